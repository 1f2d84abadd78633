from collections import Counter

import numpy as np
import pytest

from streamlm import InputError, Model, ModelError
from streamlm.operations import held_out_table
from tests.estimators.test_textbook_values import AP_BIGRAMS
from tests.estimators.textbook_oracle import TextbookOracle
from tests.support import reference_data, run, zipf_lines

TRAINING, HELD_OUT = zipf_lines(200, words=80), zipf_lines(50, seed=1, words=100)


@pytest.fixture
def held_out(tmp_path):
    (path := tmp_path / "held-out.txt").write_text("\n".join(HELD_OUT))
    return path


def test_rows_equal_the_oracles(trained, held_out, monkeypatch):
    monkeypatch.setattr(held_out_table, "_TOKENS_AT_ONCE", 100)
    oracle, model = TextbookOracle(TRAINING, 3), trained(TRAINING, 3)
    tokens = [(*h, w) for line in HELD_OUT for w, h in oracle.tokens(line)]
    entries = zip(model.counts_of_counts(held_out), model.counts_of_counts(), strict=True)
    for order, (entry, plain) in enumerate(entries, 1):
        met = Counter(oracle.counts[ngram[-order:]] for ngram in tokens if len(ngram) >= order)
        possible, total = oracle.size**order, oracle.occurrences(order)
        n = oracle.n(order) + Counter({0: possible - oracle.n(order).total()})
        for r, row in enumerate(entry["counts"][:10]):
            assert (row["count"], row["ngrams"], row["held_out"]) == (r, n[r], met[r])
            expected = [None] * 3
            if n[r]:
                empirical = met[r] / n[r] * total / met.total()
                deleted = oracle.deleted_count(order, r, n[0])
                expected = [empirical, (r + 1) * total / (total + possible), deleted]
            assert [row["empirical"], row["laplace"], row["deleted"]] == pytest.approx(expected)
        assert entry["counts"][10:] == [row for row in plain["counts"] if row["count"] >= 10]


def test_manning_and_schuetzes_table():
    met = np.zeros(11, np.int64)
    met[[0, 1, 10]] = 2_019_187, 903_206, 22_000_000 - 2_019_187 - 903_206
    rows = held_out_table.held_out_rows(AP_BIGRAMS, 2, met)
    found = [row[name] for row in rows[:2] for name in ("empirical", "laplace", "good_turing")]
    assert found == pytest.approx([0.000027, 0.000295, 0.000027, 0.448, 0.000589, 0.446], rel=2e-3)


def test_austens_bigrams(four_novels):
    held_out = reference_data("austen/northanger_abbey.txt.xz")
    row = Model(four_novels(2)).counts_of_counts(held_out)[1]["counts"][1]
    assert (row["ngrams"], row["held_out"], round(row["empirical"], 6)) == (100_837, 5977, 0.432313)


def test_the_command_leaves_cells_blank(trained):
    shown = run("info", trained(["a b", "a c"], 2).path, "--held-out", "-", stdin="a b b").stdout
    heading, *rows = shown.partition("order 2: unseen")[2].splitlines()[1:]
    assert heading.split()[:4] == ["count", "n-grams", "held-out", "empirical"]
    assert rows[0].split()[:4] == ["0", "20", "1", "0.075"]  # 1 / 20 × 6 / 4
    assert rows[3].split() == ["3", "0", "0", *"-----"]


def test_refusals(trained, held_out):
    model = trained(TRAINING)
    model.prune(min_count="1,2", in_place=True)
    with pytest.raises(ModelError, match="not exact"):
        model.counts_of_counts(held_out)
    held_out.write_text("\n")
    with pytest.raises(InputError, match="no words"):
        trained(TRAINING).counts_of_counts(held_out)
