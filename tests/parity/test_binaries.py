"""Our reading of KenLM's binaries against its own."""

import pytest

from streamlm import Model, StreamlmWarning
from tests.formats.arpa.oracle import assert_scores_as_listed, read_arpa
from tests.formats.kenlm.binaries import ARPA, OPTIONS, sample
from tests.parity.recording import HELD_OUT, ODD_BINARIES, STRUCTURES


@pytest.mark.parametrize("name", OPTIONS)
def test_each_type_scores_as_in_kenlm(name, assert_as_kenlm):
    assert_as_kenlm(sample(name), sample(name).name)


@pytest.mark.parametrize("name", ODD_BINARIES)
def test_missing_suffixes_and_words_listed_twice(name, recorded, assert_as_kenlm, new_path):
    assert_as_kenlm(recorded / name, name)
    model = Model(recorded / name)
    assert sorted(model.vocabulary()) == sorted(Model(ARPA).vocabulary())
    model.check()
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
