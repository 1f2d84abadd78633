"""Our models of a text, and our reading of KenLM's files, against what KenLM gave for them."""

import json
import tarfile

import numpy as np
import pytest

from streamlm import Model, StreamlmWarning
from streamlm.compat import kenlm
from tests.formats.arpa.oracle import assert_scores_as_listed, read_arpa
from tests.formats.kenlm.binaries import ARPA, OPTIONS, SENTENCES, sample
from tests.parity.recording import ARCHIVE, HELD_OUT, MODELS, ODD_BINARIES, STRUCTURES, walk


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """The folder of KenLM's files."""
    folder = tmp_path_factory.mktemp("recorded")
    with tarfile.open(ARCHIVE) as archive:
        for member in archive:
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder


@pytest.fixture(scope="module")
def assert_as_kenlm(recorded):
    """Compares all the ways to score with what KenLM gave for its file of that name."""
    expected = json.loads((recorded / "expected.json").read_text())

    def compare(path, name):
        theirs, ours, model = expected["steps"][name], walk(kenlm, path), Model(path)
        whole = [
            s for bos in (True, False) for line in HELD_OUT for s in model.full_scores(line, bos)
        ]
        for steps in (ours, whole):
            assert [s[0] for s in steps] == pytest.approx([s[0] for s in theirs], abs=1e-5)
            assert [tuple(s[1:3]) for s in steps] == [tuple(s[1:3]) for s in theirs]
        # KenLM merges more states than we do, but we must merge none that it keeps apart.
        pairs = {(one[3], other[3]) for one, other in zip(ours, theirs, strict=True)}
        assert len(pairs) == len(dict(pairs)) < len(ours) / 2
        if totals := expected["totals"].get(name.removesuffix(".arpa")):
            found = model.evaluate(HELD_OUT)
            figures = [found.perplexity, found.perplexity_excluding_oov, found.oov, found.tokens]
            assert figures == pytest.approx(totals, rel=1e-5)

    return compare


@pytest.mark.filterwarnings("ignore:.*discounts")
@pytest.mark.parametrize("name", MODELS)
def test_a_model_scores_and_exports_as_kenlms(name, recorded, assert_as_kenlm, trained, new_path):
    order, lines, least = MODELS[name]
    model = trained(lines[::2], order)
    model.ingest(lines[1::2])
    if least:
        model.prune(min_count=least, in_place=True)
    assert_as_kenlm(model.path, f"{name}.arpa")

    model.export(output := new_path(".arpa"))
    ours, theirs = read_arpa(output), read_arpa(recorded / f"{name}.arpa")
    assert ours.keys() == theirs.keys()
    ours["<s>",] = 0, ours["<s>",][1]  # it is never predicted; we write -99, and lmplz 0
    assert max(abs(ours[g][column] - theirs[g][column]) for g in ours for column in (0, 1)) < 1e-5


@pytest.mark.parametrize("name", MODELS)
def test_kenlms_arpa_file_scores_as_it_does_there(name, recorded, assert_as_kenlm):
    assert_as_kenlm(recorded / f"{name}.arpa", f"{name}.arpa")
    assert Model(recorded / f"{name}.arpa").order == MODELS[name][0]


@pytest.mark.parametrize("name", OPTIONS)
def test_each_type_scores_as_in_kenlm(name, assert_as_kenlm):
    assert_as_kenlm(sample(name), sample(name).name)


@pytest.mark.parametrize("name", ODD_BINARIES)
def test_missing_suffixes_and_words_listed_twice(name, recorded, assert_as_kenlm, new_path):
    assert_as_kenlm(recorded / name, name)
    model = Model(recorded / name)
    assert sorted(model.vocabulary()) == sorted(Model(ARPA).vocabulary())
    model.check()
    contexts, words = [line.split()[:3] for line in SENTENCES[:20]], model.vocabulary()
    expected = [[model.logprob(word, context) for word in words] for context in contexts]
    assert model.next_scores(contexts) == pytest.approx(np.array(expected), abs=1e-5)
    if name.endswith("trie"):
        model.export(output := new_path(".arpa"))
        assert_scores_as_listed(model, read_arpa(output), HELD_OUT)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("memory", ["1M", "1G"])
def test_words_that_text_cannot_hold_are_spelled_out(structure, memory, recorded):
    with pytest.warns(StreamlmWarning, match="not UTF-8"):
        model = Model(recorded / f"odd_words.{structure}", memory=memory)
    spelled = ["caf\\xe9\\", "caf\\xe9", "form\\x0cfeed", "é"]
    assert [model.logprob(word) for word in spelled] == pytest.approx([-4, -5, -6, -7])
    assert set(model.vocabulary()) == {"<unk>", "</s>", *spelled}
