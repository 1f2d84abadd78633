"""Church-Gale, successive abstraction, Rosenfeld-Huang and maximum entropy."""

import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamlm import Model, ModelError, StreamlmWarning, UsageError
from streamlm.base.resources import Resources
from streamlm.estimators.registry import parse_estimator
from streamlm.kinds import open_scorer
from streamlm.store.snapshot import read_model
from tests.estimators.test_textbook_estimators import spec_of
from tests.estimators.whole_model_oracle import WholeModelOracle, capped
from tests.formats.arpa.oracle import assert_scores_as_listed, read_arpa, scores_of
from tests.support import corpora, sentences, zipf_lines

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CASES = [
    ("successive-abstraction", {}),
    ("successive-abstraction", {"scale": 5}),
    ("rosenfeld-huang", {}),
    ("rosenfeld-huang", {"confidence": 0.3, "fraction": 0.5}),
    ("church-gale", {}),
    ("church-gale", {"buckets": 1, "method": "deleted"}),
]
NAMES = ["successive-abstraction", "rosenfeld-huang", "church-gale", "maxent"]
TRAINING, TEST = zipf_lines(150, words=40), zipf_lines(8, seed=1, words=50)


def assert_all_match(path, oracle, queries, cases=CASES):
    for name, parameters in cases:
        formula = getattr(oracle, name.replace("-", "_"))
        with Model(path, spec_of(name, parameters)) as model:
            for line in queries:
                expected = [formula(h, **parameters)[w] for w, h in oracle.tokens(line)]
                scores = model.full_scores(line)
                assert [10 ** s[0] for s in scores] == pytest.approx(expected, rel=1e-9), name
                assert [s[1:] for s in scores] == [s[1:] for s in Model(path).full_scores(line)]
            _, context = oracle.tokens(queries[0])[-1]
            found = dict(zip(model.vocabulary(), model.distribution(context), strict=True))
            assert found == pytest.approx(formula(context, **parameters), rel=1e-9), name


@settings(max_examples=12)
@given(lines=corpora, order=st.integers(1, 5), query=sentences)
def test_scores_equal_the_oracles(trained, lines, order, query):
    queries = [lines[-1], f"{lines[0]} unseen {query}"]
    assert_all_match(trained(lines, order).path, WholeModelOracle(lines, order), queries)


def test_scores_equal_the_oracles_in_a_larger_model_of_two_segments(trained):
    model = trained(TRAINING[:120], 3)
    model.ingest(TRAINING[120:])
    assert_all_match(model.path, WholeModelOracle(TRAINING, 3), TEST)


def test_pruned_ngrams_count_as_unseen_but_stay_in_the_totals(trained, new_path):
    trained(TRAINING, 3).prune(pruned := new_path(), min_count="1,2")
    assert_all_match(pruned, WholeModelOracle(TRAINING, 3, min_count=2), TEST, CASES[:4])


@pytest.mark.parametrize("options", [{"l1": 0}, {"l1": 0.3}, {"l1": 0, "unbroken": True}])
def test_maxent_is_the_optimum_of_its_penalised_likelihood(trained, options):
    """There c − E = θ / variance + l1 sign θ for each feature, or |c − E| ≤ l1 if θ is 0."""
    l1, unbroken, variances = options["l1"], options.get("unbroken", False), (2, 3, 1)
    lines = zipf_lines(12, words=6)
    model = trained(
        lines, 3, unbroken=unbroken, estimator=f"maxent:variance=2/3/1,l1={l1},steps=900"
    )
    texts = [" ".join(lines).split()] if unbroken else [["<s>", *s.split(), "</s>"] for s in lines]
    tokens = [
        (tuple(text[max(at - 2, 0) : at]), word)
        for text in texts
        for at, word in enumerate(text)
        if word != "<s>"
    ]
    words, surplus, stored = model.vocabulary(), Counter(), set()
    for h, word in tokens:
        for start in range(len(h) + 1):
            stored.add((*h[start:], word))
            for w, p in zip(words, model.distribution(h), strict=True):
                surplus[(*h[start:], w)] += (w == word) - p
    theta = {
        ngram: variances[len(ngram) - 1] * math.copysign(max(abs(gap) - l1, 0), gap)
        for ngram, gap in surplus.items()
        if ngram in stored or len(ngram) == 1
    }
    for h in {h for h, _ in tokens} | {(), ("<unk>", "w1")}:
        e = np.exp([sum(theta.get((*h[i:], w), 0) for i in range(len(h) + 1)) for w in words])
        assert model.distribution(h) == pytest.approx(e / e.sum(), rel=2e-3)


def test_maxent_recovers_from_a_step_that_overflows(trained):
    model = trained(["a b c d"] * 200_000 + ["b a"], 5, estimator="maxent:variance=100,steps=2000")
    assert 10 ** model.logprob("b", "<s>") == pytest.approx(1 / 200_001, rel=0.05)
    assert model.distribution("<s> a b c").sum() == pytest.approx(1, abs=1e-9)


def test_sam(sam):
    assert 10 ** sam("successive-abstraction").logprob("am", "I") == pytest.approx(0.300075, 1e-5)
    maxent = sam("maxent:variance=2", 3)
    found = [10 ** maxent.logprob("I", "<s>"), 10 ** maxent.logprob("Sam", "I am")]
    assert found == pytest.approx([0.3968, 0.2944], abs=5e-5)


def test_the_oracles_capping():
    found = capped(dict(enumerate([0.5, 0.2, 0.1, 0.1, 0.1])), 0.06, 0.8 * (1 - 0.8**0.1))
    assert list(found.values()) == pytest.approx([0.017654, 0.016938, *[0.008469] * 3], abs=1e-6)


@pytest.mark.parametrize(
    "spec, order, expected",
    [
        ("church-gale", 2, (152.96, 119.57)),
        ("successive-abstraction", 3, (198.38, 156.04)),
        ("successive-abstraction:scale=5", 3, (154.17, 116.60)),
        ("rosenfeld-huang", 3, (146.80, 111.39)),
    ],
)
def test_austen(on_austen, spec, order, expected):
    assert on_austen(spec, order) == pytest.approx(expected, abs=0.005)


def test_maxent_on_austen(on_austen):
    assert on_austen("maxent") == pytest.approx((130.73, 100.23), rel=0.01)


def test_a_bucket_of_austens_bigrams(four_novels):
    with read_model(four_novels(2)) as snapshot:
        bigrams = open_scorer(snapshot, "church-gale", Resources.of()).estimates[1]
    assert bigrams.tallies[15, :3].tolist() == [152_214, 12_549, 3_616]
    assert bigrams.unseen[15] == pytest.approx(0.082443, abs=1e-6)
    assert np.isclose(bigrams.seen, 0.576301, rtol=0, atol=1e-6).sum() == 12_549


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "lines, order, options",
    [
        (["a b c"], 20, {}),
        (["a a", "a <unk>", "a"], 2, {}),
        (["a b"] * 3000, 3, {}),
        (["a"], 3, {"unbroken": True}),
        (["a b", "c a"], 3, {"vocab": ["a", "never"]}),
    ],
)
def test_degenerate_corpora_give_proper_distributions(trained, name, lines, order, options):
    model = trained(lines, order, estimator=name, **options)
    for context in ("", "a", "unseen", "<s> a", lines[0]):
        distribution = model.distribution(context)
        assert distribution.sum() == pytest.approx(1, abs=1e-9) and distribution.min() > 0


@pytest.mark.parametrize("name", NAMES)
def test_it_follows_learning_and_forgetting(trained, name):
    model = trained(["x y z", *TRAINING[:20]], estimator=name)
    model.score("w1")
    model.ingest(TRAINING[20:40])
    model.forget(["x y z"])
    fresh = trained(TRAINING[:40], estimator=name)
    assert model.score_batch(TEST) == pytest.approx(fresh.score_batch(TEST), rel=1e-4)


@pytest.mark.parametrize(
    "name, pruning",
    [
        ("maxent", {}),
        ("rosenfeld-huang", {}),
        ("rosenfeld-huang", {"min_count": "1,2,3"}),
        ("successive-abstraction", {"entropy": 3e-4}),
    ],
)
def test_arpa_files_score_as_the_model(trained, new_path, name, pruning):
    model = trained(TRAINING, 4)
    if pruning:
        Model(model.path, "katz").prune(in_place=True, **pruning)
    model = Model(model.path, name)
    model.export(output := new_path(".arpa"))
    assert_scores_as_listed(model, read_arpa(output), TEST + TRAINING[:20])
    kenlm = pytest.importorskip("kenlm").Model(str(output))
    assert scores_of(kenlm, TEST) == pytest.approx(scores_of(model, TEST), abs=1e-4)


def test_an_export_for_nemo_has_unknown_words_only_as_a_unigram(trained, new_path):
    model = trained(["1 2 3", "1 <unk> 2"], tokenizer="ids", estimator="successive-abstraction")
    with pytest.warns(StreamlmWarning, match="left out 5 n-gram"):
        model.export(output := new_path(".arpa"), "nemo")
    assert output.read_text(encoding="utf-8").count("<unk>") == 1


def test_what_they_cannot_do_is_refused_by_name(trained, new_path):
    path = trained(TRAINING).path
    Model(path).prune(pruned := new_path(), min_count="1,2")
    for name in ("church-gale", "maxent"):
        for inexact in (pruned, trained(TRAINING, bloom=True).path):
            with pytest.raises(ModelError, match=f"{name} needs every n-gram's count"):
                Model(inexact, name).score("w1")
    with pytest.raises(UsageError, match="church-gale has no ARPA form"):
        Model(path, "church-gale").export(new_path(".arpa"))
    with pytest.raises(UsageError, match="maxent cannot guide entropy pruning"):
        Model(path, "maxent").prune(new_path(), entropy=1e-4)
    with pytest.raises(ModelError, match="maxent holds all of .* raise --memory"):
        Model(trained(zipf_lines(400)).path, "maxent", memory="1M").score("w1")
    with pytest.raises(ModelError, match="no text yet"):
        trained([], estimator="rosenfeld-huang").score("w1")


@pytest.mark.parametrize(
    "spec",
    [
        "church-gale:buckets=0",
        "church-gale:method=held-out",
        "successive-abstraction:scale=0",
        "rosenfeld-huang:confidence=1",
        "rosenfeld-huang:fraction=0",
        "maxent:variance=2/0",
        "maxent:l1=-1",
        "maxent:steps=0",
    ],
)
def test_bad_parameters_are_refused(spec):
    with pytest.raises(UsageError, match=f"{spec.partition('=')[0]} is .*; give"):
        parse_estimator(spec)
