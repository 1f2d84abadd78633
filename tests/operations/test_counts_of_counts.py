import pytest

from tests.estimators.textbook_oracle import TextbookOracle
from tests.support import run, run_json, zipf_lines


def test_figures_equal_the_oracles(trained):
    lines = zipf_lines(400, words=300)
    oracle, orders = TextbookOracle(lines, 3), trained(lines, 3).counts_of_counts()
    assert [entry["order"] for entry in orders] == [1, 2, 3]
    for order, entry in enumerate(orders, 1):
        n = oracle.n(order)
        assert entry["unseen_mass"] == pytest.approx(n[1] / oracle.occurrences(order))
        assert entry["higher"] == sum(n[r] for r in n if r > 254)
        assert entry["counts"] == [
            {
                "count": r,
                "ngrams": n[r],
                "good_turing": (r + 1) * n[r + 1] / n[r] or None,
                "simple_good_turing": pytest.approx(oracle.good_turing_count(order, r, None)),
            }
            for r in sorted(n)
            if r <= 254
        ]


def test_an_empty_model_has_none(trained):
    assert trained([]).counts_of_counts() == []


def test_info_shows_and_draws_them(trained, tmp_path):
    pytest.importorskip("matplotlib")
    model, picture = trained(["a b a c", "a b d"], 2), tmp_path / "counts.png"
    shown = run("info", model.path, "--counts-of-counts", "--plot", picture).stdout
    assert "order 1: unseen mass 0.2222" in shown  # c and d, of 9 tokens
    assert picture.read_bytes().startswith(b"\x89PNG")
    found = run_json("info", model.path, "--counts-of-counts")
    assert found == model.info() | {"counts_of_counts": model.counts_of_counts()}
