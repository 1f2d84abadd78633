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
UNTUNED = sorted(estimator_classes().keys() - {"mkn", "kn", "katz", "stupid", "adaptive"})
CASES = [
    *((name, {}) for name in UNTUNED),
    ("lidstone", {"k": 0.2}),
    ("good-turing", {"k": 3}),
    ("held-out", {"k": 2, "counts": (0.01, 0.4, 1.3)}),
    ("deleted", {"k": 2}),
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


def spec_of(name, parameters):
    settings = (f"{k}={'/'.join(map(str, np.atleast_1d(v)))}" for k, v in parameters.items())
    return f"{name}:{','.join(settings)}"


def assert_all_match(path, oracle, queries):
    for name, parameters in CASES:
        formula = getattr(oracle, name.replace("-", "_"))
        with Model(path, spec_of(name, parameters)) as model:
            for line in queries:
                expected = [formula(*token, **parameters) for token in oracle.tokens(line)]
                found = [10**score for score, _, _ in model.full_scores(line)]
                assert found == pytest.approx(expected, rel=1e-9), (name, parameters)


def assert_all_sum_to_one(path, contexts):
    specs = [spec_of(*case) for case in CASES if case[0] != "mle"]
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
        ("laplace:k=2", "it takes none"),
        ("mkn:discounts=0.5/1", "is 0.5/1; give three for each order"),
        ("mkn:discounts=0.5/2.5/1", r"each D_k in \(0, k\]"),
        ("kn:discount=0.5/1.5", "is 0.5/1.5"),
        ("absolute:discount=1", "is 1;"),
        ("good-turing:k=254", "from 1 to 253"),
        ("held-out:k=2,counts=1/2", "3 positive numbers"),
        ("jelinek-mercer:tie=size", "one of order, count, average"),
        ("jelinek-mercer:tie=count,weights=0.5", "24 for each order"),
        ("mkn:tuned=maybe", "true or false"),
    ],
)
def test_bad_parameters_are_refused(spec, message):
    with pytest.raises(UsageError, match=message):
        parse_estimator(spec)
