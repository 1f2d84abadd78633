import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamlm import Model, UsageError
from streamlm.estimators.registry import estimator_classes, parse_estimator
from tests.estimators.textbook_oracle import TextbookOracle
from tests.support import corpora, sentences, zipf_lines

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

BY_BUCKET = tuple(round(0.1 + bucket / 30, 3) for bucket in range(24))
UNTUNED = sorted(
    name
    for name, kind in estimator_classes().items()
    if name not in ("mkn", "kn", "katz", "stupid") and not kind().scorer
)
CASES = [
    *((name, {}) for name in UNTUNED),
    ("lidstone", {"k": 0.2}),
    ("good-turing", {"k": 3}),
    ("held-out", {"k": 2, "counts": (0.01, 0.4, 1.3)}),
    ("good-turing", {"sigmas": 0.3}),
    ("deleted", {"k": 2}),
    ("absolute", {"flat": True}),
    ("absolute", {"flat": True, "singleton": 0.2}),
    ("absolute", {"loo": True}),
    ("absolute", {"singleton": 0.2}),
    ("absolute", {"singleton": 0.2, "interpolate": False}),
    ("linear", {"flat": True}),
    ("absolute", {"discount": 0.75}),
    ("absolute", {"interpolate": False}),
    ("linear", {"discount": 0.3}),
    ("witten-bell", {"scale": 3}),
    ("witten-bell", {"interpolate": False}),
    ("mackay-peto", {"alpha": 2}),
    ("one-count", {"beta": 0.5, "gamma": 2}),
    ("jelinek-mercer", {"weights": (0.8, 0.5)}),
    ("jelinek-mercer", {"tie": "count", "weights": BY_BUCKET}),
    ("jelinek-mercer", {"tie": "average", "weights": BY_BUCKET}),
]


JOINT = ("absolute", "linear", "ele", "ristad", "good-turing", "deleted")
# By spec: the oracle's method and its arguments, where the spec does not spell them.
OPTIONS = {
    "kn:interpolate=false": ("kn_backed_off", {}),
    "kn:interpolate=false,loo=true": ("kn_backed_off", {"loo": True}),
    "mkn:interpolate=false": ("kn_backed_off", {"modified": True}),
    "mkn:interpolate=false,discounts=1/2/2.5": ("kn_backed_off", {"discounts": (1, 2, 2.5)}),
    "mkn:interpolate=false,discounts=0.5/2/1": ("kn_backed_off", {"discounts": (0.5, 2, 1)}),
    "katz:cutoff=1": ("cut_katz", {"cutoff": (1,)}),
    "katz:cutoff=0/9/0": ("cut_katz", {"cutoff": (0, 9, 0)}),
    **{
        f"{name}:joint=true{',flat=true' * (name in JOINT[:2])}": ("joint", {"smoother": name})
        for name in JOINT
    },
    "ele:joint=true,normalize=false": ("joint", {"smoother": "ele", "normalize": False}),
}


def spec_of(name, parameters):
    settings = (f"{k}={'/'.join(map(str, np.atleast_1d(v)))}" for k, v in parameters.items())
    return f"{name}:{','.join(settings)}"


def assert_all_match(path, oracle, queries):
    for spec, (name, parameters) in ({spec_of(*case): case for case in CASES} | OPTIONS).items():
        formula = getattr(oracle, name.replace("-", "_"))
        with Model(path, spec) as model:
            for line in queries:
                expected = [formula(*token, **parameters) for token in oracle.tokens(line)]
                found = [10**score for score, _, _ in model.full_scores(line)]
                assert found == pytest.approx(expected, rel=1e-9), spec


def assert_all_sum_to_one(path, contexts):
    specs = [spec_of(*case) for case in CASES if case[0] != "mle"]
    specs += [spec for spec in OPTIONS if "normalize" not in spec]
    for spec in [*specs, "mkn:discounts=1/2/3", "kn:discount=1/0.5", "katz"]:
        with Model(path, spec) as model:
            for context in contexts:
                distribution = model.distribution(context)
                assert distribution.sum() == pytest.approx(1, abs=1e-9), (spec, context)
                assert distribution.min() > 0, (spec, context)
            assert math.isfinite(model.score("a z b")), spec


@settings(max_examples=15)
@given(lines=corpora, order=st.integers(1, 5), query=sentences)
def test_scores_equal_the_oracles(trained, lines, order, query):
    queries = [f"{lines[0]} unseen {query}", lines[-1]]
    assert_all_match(trained(lines, order).path, TextbookOracle(lines, order), queries)


def test_scores_equal_the_oracles_where_counts_are_many_and_high(trained):
    lines = zipf_lines(250, words=60)
    assert_all_match(trained(lines, 2).path, TextbookOracle(lines, 2), zipf_lines(2, seed=1))


def test_pruned_singletons_still_count_in_every_formula(trained, new_path):
    lines, pruned = zipf_lines(60, words=12), new_path()
    trained(lines, 3).prune(pruned, min_count="1,2")
    assert_all_match(pruned, TextbookOracle(lines, 3, min_count=2), [*lines[:4], "w1 unseen w2"])


@pytest.mark.parametrize(
    "lines, order",
    [
        (["a b b c c c d d d e e e"], 1),
        (["red fox runs", "blue owl sleeps"] * 5, 3),
        (["oak elm ash"], 3),
        (["a b", "a c", "b c"], 2),
        (["a b"], 3),
        (["a b c"], 20),
        (["a b c"] * 2 + ["a " * 40], 32),
        (["the <unk> sat", "<s> hi </s>"], 3),
        (["a a", "a <unk>", "a"], 2),  # every word follows `a`
        (["a b"] * 3000, 3),  # every count is past the counts-of-counts
    ],
)
def test_degenerate_corpora_give_proper_distributions(trained, lines, order):
    contexts = ["a", "c", "unseen", "<s>", "<s> a", lines[0]]
    assert_all_sum_to_one(trained(lines, order).path, contexts)


@pytest.mark.parametrize("options", [{"unbroken": True}, {"vocab": ["w1", "w2", "never"]}])
def test_other_kinds_of_model_give_proper_distributions(trained, options):
    lines = zipf_lines(40, words=30)
    assert_all_sum_to_one(trained(lines, 3, **options).path, ["", "w1", "w2 w1", lines[0], "never"])


@pytest.mark.parametrize("how", [{"min_count": "1,2,3"}, {"min_count": "3"}, {"entropy": 1e-3}])
def test_pruned_models_give_proper_distributions(trained, new_path, how):
    lines, pruned = zipf_lines(150, words=40), new_path()
    result = trained(lines, 4).prune(pruned, **how)
    assert sum(result.after) < sum(result.before) / 2
    words = " ".join(lines[:3]).split()
    contexts = [words[start : start + size] for start in range(8) for size in (1, 2, 3)]
    assert_all_sum_to_one(pruned, ["", "<s>", "<s> w1", "unseen", *contexts])


def test_mle_sums_to_one_in_seen_contexts_and_to_nothing_in_others(trained):
    model = trained(["a b", "a c", "b c"], 2, estimator="mle")
    assert [model.distribution(context).sum() for context in ("a", "c", "unseen")] == [1, 1, 0]
    assert model.score("c a") == -math.inf and model.evaluate(["c a"]).perplexity == math.inf


@pytest.mark.parametrize("name", [name for name in UNTUNED if name != "mle"])
def test_top_two_equal_brute_force(trained, name):
    model = trained(["go north", "go north", "go south"], 2, estimator=name)
    scores = sorted((model.logprob(word, "go") for word in model.vocabulary()), reverse=True)
    assert [score for _, score in model.predict("go", k=2)] == pytest.approx(scores[:2])


@pytest.mark.parametrize(
    "spec, message",
    [
        ("lidstone:k=0", "lidstone:k is 0; give numbers from"),
        ("lidstone:k=nan", "lidstone:k is 'nan'"),
        ("laplace:k=2", "it takes joint, normalize"),
        ("mkn:discounts=0.5/1", "is 0.5/1; give three for each order"),
        ("mkn:discounts=0.5/2.5/1", r"each D_k in \(0, k\]"),
        ("kn:discount=0.5/1.5", "is 0.5/1.5"),
        ("absolute:discount=1", "is 1;"),
        ("good-turing:k=254", "from 1 to 253"),
        ("held-out:k=2,counts=1/2", "3 positive numbers"),
        ("jelinek-mercer:tie=size", "one of order, count, average"),
        ("jelinek-mercer:tie=count,weights=0.5", "24 for each order"),
        ("katz:cutoff=0/1.5", "is 0/1.5; give counts from 0 to"),
        ("good-turing:sigmas=0", "a positive number"),
        ("absolute:singleton=1", "is 1;"),
        ("absolute:joint=true", "joint is true; give flat=true with it"),
        ("laplace:normalize=false", "normalize is false; give joint=true with it"),
        ("mkn:probe=true,interpolate=false", "give interpolate=true"),
        ("mkn:tuned=maybe", "true or false"),
    ],
)
def test_bad_parameters_are_refused(spec, message):
    with pytest.raises(UsageError, match=message):
        parse_estimator(spec)
