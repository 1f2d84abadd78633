import math
import pickle
from collections import defaultdict

import numpy as np
import pytest

from streamlm import Mixture, Model, ModelError, UsageError
from streamlm.compat import kenlm, saved_models
from streamlm.mixture import history
from streamlm.mixture.weightings import MergedCounts, Totals
from tests.estimators.textbook_oracle import TextbookOracle
from tests.formats.arpa.oracle import read_arpa
from tests.support import austen, reference_data, run, run_json, zipf_lines

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TEXTS = zipf_lines(60, words=25), zipf_lines(120, seed=1, words=35)
ORACLES = TextbookOracle(TEXTS[0], 3), TextbookOracle(TEXTS[1], 2)
DEV = zipf_lines(25, seed=2, words=40)


@pytest.fixture
def paths(trained):
    return [trained(text, oracle.order).path for text, oracle in zip(TEXTS, ORACLES, strict=True)]


def evidence(line):
    """For each token and model: p_i(w|h), C_i(h) and T_i(h)."""
    by_model = zip(*(oracle.tokens(line) for oracle in ORACLES), strict=True)
    for word, tokens in zip([*line.split(), "</s>"], by_model, strict=True):
        known = any(word in oracle.vocabulary for oracle in ORACLES)
        yield [
            (o.mkn(w, h) * (w == word or not known), o.total(h), len(o.seen(h)))
            for o, (w, h) in zip(ORACLES, tokens, strict=True)
        ]


def bin_of(tie, total, types):
    if not total:
        return 24
    return min((total**2 if tie == "count" else total**4 // types**4).bit_length() - 1, 23)


def probabilities(mixture, lines):
    return [10**score for line in lines for score, _, _ in mixture.full_scores(line)]


def test_the_worked_example_of_count_merging():
    weights = MergedCounts().weights(np.array([3, 1]), Totals(np.array([[10], [40]]), None))[:, 0]
    assert [weights[0], weights @ [0.5, 0.1]] == pytest.approx([0.445946, 0.278378], abs=1e-6)


def test_merged_counts_equal_the_oracles(paths, monkeypatch):
    monkeypatch.setattr(history, "_TRACED_AT_ONCE", 7)
    expected = [
        (3 * (c + 1) * p + (d + 1) * q) / (3 * (c + 1) + d + 1)
        for line in DEV
        for (p, c, _), (q, d, _) in evidence(line)
    ]
    mixture = Mixture(paths, [3, 1], merge_counts=True)
    assert probabilities(mixture, DEV) == pytest.approx(expected, rel=1e-9)
    assert mixture.evaluate(DEV).log10_prob == pytest.approx(np.log10(expected).sum())


def test_no_nearby_factors_merge_counts_better(paths):
    mixture = Mixture(paths, merge_counts=True)
    (first, second), best = mixture.fit(DEV), mixture.evaluate(DEV).perplexity
    for factor in (0.9, 1.1):
        mixture.weights = [first * factor, second]
        assert mixture.evaluate(DEV).perplexity > best


@pytest.mark.parametrize("tie", ["count", "average"])
def test_tied_weights_are_the_fixed_point_of_their_update(paths, tie):
    plain, mixture = Mixture(paths), Mixture(paths, tie=tie)
    assert mixture.bin_weights is None and mixture.score(DEV[0]) == pytest.approx(
        plain.score(DEV[0])
    )
    constant = mixture.fit(DEV)
    assert constant == pytest.approx(plain.fit(DEV))
    chosen, expected = defaultdict(list), []
    for (p, *counts), (q, _, _) in (token for line in DEV for token in evidence(line)):
        first, second = mixture.bin_weights[bin_of(tie, *counts)]
        expected.append(first * p + second * q)
        chosen[bin_of(tie, *counts)].append(first * p / expected[-1])
    assert probabilities(mixture, DEV) == pytest.approx(expected, rel=1e-9)
    updated = [(sum(chosen[b]) + 10 * constant[0]) / (len(chosen[b]) + 10) for b in range(25)]
    assert [first for first, _ in mixture.bin_weights] == pytest.approx(updated, abs=1e-6)
    assert mixture.evaluate(DEV).perplexity < plain.evaluate(DEV).perplexity
    mixture.weights = constant
    assert mixture.bin_weights is None and mixture.score(DEV[0]) == pytest.approx(
        plain.score(DEV[0])
    )


@pytest.mark.parametrize("how", [{"tie": "count"}, {"merge_counts": True}])
def test_every_way_to_ask_agrees(paths, new_path, how):
    mixture = Mixture(paths, **how)
    mixture.fit(DEV)
    for context in ("<s>", "w1 w2", "unseen w1", ""):
        scores = [mixture.logprob(word, context) for word in mixture.vocabulary()]
        assert mixture.distribution(context) == pytest.approx(np.power(10, scores))
        assert mixture.next_scores([context])[0] == pytest.approx(scores, abs=1e-5)
        assert np.power(10, scores).sum() == pytest.approx(1)
    assert pickle.loads(pickle.dumps(mixture)).score(DEV[0]) == mixture.score(DEV[0])

    decoder, state, total = kenlm.Model(mixture), kenlm.State(), 0
    decoder.BeginSentenceWrite(state)
    for word in (words := [*" ".join(DEV[:4]).split(), "</s>"]):
        total += decoder.BaseScore(state, word, state := kenlm.State())
    assert total == pytest.approx(mixture.score(words[:-1]), abs=1e-4)

    mixture.export(output := new_path(".arpa"))
    for ngram, (log10_prob, _) in list(read_arpa(output).items())[::9]:
        if ngram != ("<s>",):
            assert log10_prob == pytest.approx(mixture.logprob(ngram[-1], ngram[:-1]), abs=1e-6)
    assert Model(output).distribution("w1 w2").sum() == pytest.approx(1, abs=1e-5)


def test_merged_counts_follow_commits(paths):
    mixture = Mixture(paths, merge_counts=True)
    before = mixture.score("w1 w2 w3")
    mixture.models[0].ingest(["w1 w2 w3"] * 50)
    mixture.refresh()
    assert before < mixture.score("w1 w2 w3") == Mixture(paths, merge_counts=True).score("w1 w2 w3")


def test_refusals(paths, new_path, tmp_path):
    Model(paths[1]).export(arpa := new_path(".arpa"))
    with pytest.raises(ModelError, match="has no counts to weigh a context by"):
        Mixture([paths[0], arpa], merge_counts=True)
    with pytest.raises(ModelError, match="has no counts to weigh a context by"):
        Mixture([arpa, paths[0]], tie="count")
    assert math.isfinite(Mixture([paths[0], arpa], [0, 1], tie="count").score("w1"))
    with pytest.raises(UsageError, match="tie is 'order'"):
        Mixture(paths, tie="order")
    with pytest.raises(UsageError, match="give one of them"):
        Mixture(paths, tie="count", merge_counts=True)
    with pytest.raises(UsageError, match="export it"):
        saved_models.save(tmp_path / "saved", Mixture(paths, merge_counts=True), [], {}, "utf-8")


def test_the_commands(paths):
    text, mixture = "\n".join(DEV), Mixture(paths, tie="average")
    mixture.fit(DEV)
    fitted = run_json("mix", *paths, "--tie", "average", "--dev", "-", stdin=text)
    assert fitted["bin_weights"] == mixture.bin_weights
    assert "--tie needs --dev" in run("mix", *paths, "--tie", "count", "-o", "-", code=2).stderr
    found = run_json("ppl", paths[0], "--mix", paths[1], "--merge-counts", stdin=text)
    assert found["perplexity"] == Mixture(paths, merge_counts=True).evaluate(DEV).perplexity


def test_austen_with_other_books(four_novels, new_path):
    (books := Model.create(new_path(), 3)).ingest_files(reference_data("books/dev.txt.xz"))
    found = []
    for how in ({}, {"tie": "count"}, {"merge_counts": True}):
        mixture = Mixture([four_novels(3), books], **how)
        mixture.fit(austen("northanger_abbey"))
        found.append(mixture.evaluate(austen("persuasion")).perplexity)
    assert found == pytest.approx([130.57, 130.55, 132.52], abs=0.01)
