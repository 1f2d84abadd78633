import pytest

from streamlm import Model, ModelError, UsageError
from streamlm.store import segments
from tests.oracle import Oracle
from tests.support import run, run_json, zipf_lines

LINES = [*zipf_lines(1500, words=300), "é Z a-b", "é Z a"]


@pytest.mark.parametrize("k", [1, 700, 10**6])
def test_it_equals_sorting_every_ngram(trained, monkeypatch, k):
    monkeypatch.setattr(segments, "CHUNK_NGRAMS", 500)
    model, counts = trained(LINES[:1200], 3), Oracle(LINES, 3).counts
    model.ingest(LINES[1200:])
    for order in (1, 2, 3):
        ranked = sorted((-n, ngram) for ngram, n in counts.items() if len(ngram) == order)
        assert model.top(order, k) == [(" ".join(ngram), -n) for n, ngram in ranked[:k]]


def test_pruned_mass_is_no_ngram(trained):
    model = trained(LINES, 2)
    expected = [pair for pair in model.top(k=10**6) if pair[1] >= 3]
    model.prune(min_count="1,3", in_place=True)
    assert model.top(k=10**6) == expected


def test_empty_models_and_refusals(trained, new_path):
    assert trained([]).top() == trained([], 1).top() == trained(["a"], 5).top(5) == []
    model = trained(["a b"], 2)
    with pytest.raises(UsageError, match="order is 3; .* from 1 to 2"):
        model.top(3)
    with pytest.raises(UsageError, match="k is 0"):
        model.top(k=0)
    model.export(arpa := new_path(".arpa"))
    with pytest.raises(ModelError, match="no counts to rank"):
        Model(arpa).top()


def test_austen_by_the_command(four_novels):
    assert run("top", four_novels(2), "-k", 3).stdout == '. </s>\t21328\n<s> "\t9037\n, and\t7648\n'


def test_json(trained):
    found = run_json("top", trained(["a b a"]).path, "--order", 1, "-k", 1)
    assert found == {"ngrams": [{"ngram": "a", "count": 2}]}
