import csv
import json
import math
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlm import Model
from streamlm.store import arena
from tests.oracle import Oracle
from tests.support import austen, corpora, reference_data, run_json, sentences

CORE = ["mkn", "kn", "katz", "stupid"]


@pytest.fixture(params=["whole", "lazy"])
def loading(request, monkeypatch):
    if request.param == "lazy":
        monkeypatch.setattr(arena.Arena, "fits", False)


@given(lines=corpora, order=st.integers(1, 6), query=sentences)
@pytest.mark.parametrize("name", CORE)
def test_scores_equal_the_oracles(trained, loading, name, lines, order, query):
    model, oracle = trained(lines, order, estimator=name), Oracle(lines, order)
    for line in (query, f"{lines[0]} unseen {query}", lines[-1]):
        expected = [math.log10(getattr(oracle, name)(*token)) for token in oracle.tokens(line)]
        assert [score for score, _, _ in model.full_scores(line)] == pytest.approx(expected)
        assert model.score(line) == model.score_batch([line])[0] == pytest.approx(sum(expected))


@given(lines=corpora, order=st.integers(1, 5), context=sentences)
@pytest.mark.parametrize("name", CORE)
def test_distribution_is_what_is_scored(trained, loading, name, lines, order, context):
    model = trained(lines, order, estimator=name)
    for words in (context, f"<s> {lines[0]}", f"unseen {context}"):
        distribution = model.distribution(words)
        scored = [model.logprob(word, words) for word in model.vocabulary()]
        assert np.log10(distribution) == pytest.approx(scored)
        assert name == "stupid" or distribution.sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    "lines, order",
    [
        (["a b b c c c d d d e e e"], 1),
        (["red fox runs", "blue owl sleeps"] * 5, 3),
        (["oak elm ash"], 3),
        (["a b", "a c", "b c"], 2),
        (["a b c"], 20),
        (["a b c"] * 2 + ["a " * 40], 32),
        (["the <unk> sat", "<s> hi </s>"], 3),
    ],
)
@pytest.mark.parametrize("name", ["mkn", "kn", "katz"])
def test_degenerate_corpora_give_proper_distributions(trained, name, lines, order):
    model = trained(lines, order, estimator=name)
    for context in ("a", "c", "unseen", "<s>", lines[0]):
        distribution = model.distribution(context)
        assert distribution.min() > 0 and distribution.sum() == pytest.approx(1, abs=1e-9)
    assert math.isfinite(model.score("a z b"))


def test_negative_discount_falls_back_and_info_says_so(trained):
    (discounts,) = trained(["a b b c c c d d d e e e"], 1).info()["discounts"]
    assert discounts == {"order": 1, "mkn": [0.5, 1, 1.5], "fallback": True}


@pytest.mark.parametrize(
    "name, order", [*(("mkn", order) for order in range(2, 7)), ("kn", 3), ("katz", 3)]
)
def test_austen_figures(austen_model, name, order):
    expected = json.loads(reference_data("austen/expected.json").read_text())[
        f"{name} order {order}"
    ]
    model = Model(austen_model(order), name)
    result = model.evaluate(austen("persuasion"))
    for field, value in expected.items():
        found = model.info()[field] if field == "ngrams" else getattr(result, field)
        assert found == pytest.approx(value, abs=6e-4 if name != "mkn" else 1e-4)


@pytest.mark.parametrize("memory", ["1G", "4M"])
def test_each_token_equals_kenlms(austen_model, memory):
    model, lines = Model(austen_model(5), memory=memory), austen("persuasion")
    with reference_data("austen/kenlm-order5-tokens.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    for number, tokens in groupby(rows, lambda row: int(row["line"])):
        assert model.full_scores(lines[number - 1]) == [
            (
                pytest.approx(float(row["log10_prob"]), abs=1e-4),
                int(row["order"]),
                row["oov"] == "1",
            )
            for row in tokens
        ]


def test_ten_million_tokens_give_kenlms_perplexity(new_path):
    path = new_path()
    assert run_json("ingest", path, reference_data("books/train-1.txt.xz"))["tokens"] == 9_736_976
    assert sum(run_json("info", path)["ngrams"]) == 20_288_553
    result = run_json("ppl", path, reference_data("books/test.txt.xz"))
    assert result["perplexity"] == pytest.approx(169.2551, abs=1e-4)
