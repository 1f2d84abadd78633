"""Pruned models against the files and figures of SRILM and KenLM."""

import gzip
import json

import pytest

from streamlm import Model
from tests.pruning.helpers import assert_same_entries, read_arpa
from tests.support import austen, reference_data, stored_ngrams


@pytest.fixture(scope="module")
def republic(tmp_path_factory):
    path = tmp_path_factory.mktemp("republic") / "model.db"
    with Model.create(path, 3) as model:
        text = gzip.decompress(reference_data("republic/republic.txt.gz").read_bytes())
        model.ingest(text.decode().splitlines())
    return path


def reference(name):
    return read_arpa(reference_data(f"republic/{name}.arpa.gz"))


def test_katz_by_count_is_srilm(republic, new_path):
    Model(republic).prune(pruned := new_path(), min_count="1,1,2")
    assert_same_entries(pruned, "katz", reference("srilm_katz3"))


@pytest.mark.parametrize("at_once", [False, True])
def test_katz_by_entropy_is_srilm(republic, new_path, at_once):
    source, min_count = republic, "1,1,2"
    if not at_once:
        Model(republic).prune(source := new_path(), min_count=min_count)
        min_count = None
    result = Model(source, "katz").prune(pruned := new_path(), min_count=min_count, entropy=1e-5)
    assert result.after[1:] == [17_981, 3_777]
    assert_same_entries(pruned, None, reference("srilm_katz3_entropy_pruned"))
    ngrams = stored_ngrams(pruned)
    assert sum(len(ngram) == 3 and ngram[1:] not in ngrams for ngram in ngrams) == 442


def test_mkn_by_count_is_lmplz(republic, new_path):
    """lmplz counts the text's two blank lines: one more bigram, and values up to 8e-4 apart."""
    Model(republic).prune(pruned := new_path(), min_count="1,2,2")
    arpa = reference("kenlm_mkn3_prune011")
    del arpa["<s>", "</s>"]
    assert_same_entries(pruned, "mkn", arpa, tolerance=1e-3)


def test_austen_by_count_is_kenlm(austen_model, new_path):
    rows = json.loads(reference_data("austen/expected.json").read_text())
    expected = rows["mkn order 5, min-count 1,2,2,2,2"]
    result = Model(austen_model(5)).prune(pruned := new_path(), min_count="1,2")
    assert result.after == expected.pop("ngrams")
    evaluation = Model(pruned).evaluate(austen("persuasion"))
    for name, value in expected.items():
        assert getattr(evaluation, name) == pytest.approx(value, abs=1e-4)


def test_austen_by_entropy(austen_model, new_path):
    result = Model(austen_model(3), "katz").prune(pruned := new_path(), entropy=1e-6)
    assert sum(result.before) == 629_945
    # "acquaintance of eight" ranks 1.00000006e-6, so the last bit of rounding decides its fate.
    assert sum(result.after) - Model(pruned).count("acquaintance of eight") == 169_478
    evaluation = Model(pruned).evaluate(austen("persuasion"))
    assert evaluation.perplexity_excluding_oov == pytest.approx(117.75, abs=0.005)
