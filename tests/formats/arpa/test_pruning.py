"""Pruning models that hold probabilities, and the tries that they come in."""

import lzma

import pytest

from streamlm import Model, ModelError, UsageError
from tests.formats.arpa.oracle import assert_scores_as_listed, read_arpa
from tests.formats.kenlm.binaries import ARPA, SENTENCES, sample
from tests.support import reference_data


def exported(source, output, **pruning):
    Model(source).export(output, **pruning)
    return read_arpa(output)


def assert_same_entries(ours, theirs, tolerance):
    assert ours.keys() == theirs.keys()
    gaps = [abs(ours[g][0] - theirs[g][0]) for g in theirs if g != ("<s>",)]
    assert max(*gaps, *(abs(ours[g][1] - theirs[g][1]) for g in theirs)) < tolerance


@pytest.mark.filterwarnings("ignore:.*has no <unk>")
def test_entropy_pruning_gives_srilms_model(new_path):
    source = reference_data("republic/srilm_katz3.arpa.gz")
    ours = exported(source, new_path(".arpa"), entropy=1e-5)
    del ours["<unk>",]
    theirs = read_arpa(reference_data("republic/srilm_katz3_entropy_pruned.arpa.gz"))
    assert_same_entries(ours, theirs, 1e-4)


@pytest.mark.parametrize("name", ["trie", "array"])
def test_a_trie_turns_back_into_its_arpa_file(name, new_path):
    assert_same_entries(exported(sample(name), new_path(".arpa")), read_arpa(ARPA), 1e-6)


def test_quantised_tries_and_blanks_export_their_own_scores(new_path):
    sources = {sample("quantised"): SENTENCES, sample("quantised_array"): SENTENCES}
    for source, sentences in sources.items():
        assert_scores_as_listed(Model(source), exported(source, new_path(".arpa")), sentences)
    folder = reference_data("kenlm_binary")
    packed = (folder / "blanks_trie_a255_q10_b6.bin.xz").read_bytes()
    (source := new_path(".bin")).write_bytes(lzma.decompress(packed))
    sentences = (folder / "sentences.txt").read_text().split("\n")[:50]
    assert_scores_as_listed(Model(source), exported(source, new_path(".arpa")), sentences)


@pytest.mark.parametrize("source", [ARPA, sample("trie")], ids=["arpa", "trie"])
def test_a_lower_order_keeps_the_shorter_lines(source, new_path):
    lines = read_arpa(ARPA).items()
    expected = {g: (p, backoff * (len(g) < 3)) for g, (p, backoff) in lines if len(g) <= 3}
    assert_same_entries(exported(source, new_path(".arpa"), order=3), expected, 1e-6)


@pytest.mark.parametrize("pruning", [{"entropy": 1e-3}, {"entropy": 1e-3, "order": 3}])
def test_survivors_keep_their_probabilities_and_contexts_sum_to_one(pruning, new_path):
    whole, ours = read_arpa(ARPA), exported(ARPA, output := new_path(".arpa"), **pruning)
    assert len(whole) / 20 < len(ours) < len(whole) / 2
    assert_same_entries(exported(sample("array"), new_path(".arpa"), **pruning), ours, 1e-5)
    result = Model(sample("trie")).prune(pruned := new_path(), **pruning)
    assert result.before == Model(ARPA).info()["ngrams"]
    Model(pruned).check()
    assert_scores_as_listed(Model(pruned), ours, SENTENCES)
    changed = [g for g in ours if len(g) > 1 and abs(ours[g][0] - whole[g][0]) > 1e-6]
    assert len(changed) == len(ours) - sum(result.after)  # the suffixes that KenLM needs
    model = Model(output)
    for context in {ngram[:-1] for ngram in whole}:
        assert model.distribution(context).sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("source", [ARPA, sample("quantised")], ids=["arpa", "trie"])
def test_a_target_size_bounds_the_file(source, new_path):
    written = Model(source).export(output := new_path(".arpa"), target_size=8000)
    assert 7000 < written["bytes"] == output.stat().st_size <= 8000


def test_a_trie_can_be_imported(new_path):
    assert_scores_as_listed(
        Model.import_files(new_path(), sample("trie")), read_arpa(ARPA), SENTENCES
    )


def test_what_cannot_be_done_writes_nothing(tmp_path):
    output = tmp_path / "out"
    for error, message, attempt in [
        (ModelError, "only the hashes", lambda: Model(sample("probing")).export(output)),
        (ModelError, "only the hashes", lambda: Model(sample("rest")).prune(output, order=2)),
        (ModelError, "only the hashes", lambda: Model.import_files(output, sample("probing"))),
        (ModelError, "spellings", lambda: Model(sample("unspelled_trie")).export(output)),
        (ModelError, "no counts", lambda: Model(sample("trie")).export(output, "counts")),
        (ModelError, "by entropy", lambda: Model(ARPA).export(output, min_count="1,2")),
        (ModelError, "only its unigrams", lambda: Model(ARPA).export(output, target_size=100)),
        (ModelError, "ARPA", lambda: Model(ARPA).prune(entropy=1e-3, in_place=True)),
        (ModelError, "KenLM binary", lambda: Model(sample("trie")).prune(order=2, in_place=True)),
        (UsageError, "has order 4", lambda: Model(sample("trie")).export(output, order=5)),
    ]:
        with pytest.raises(error, match=message):
            attempt()
    assert not list(tmp_path.iterdir())
