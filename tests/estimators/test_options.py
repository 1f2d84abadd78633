"""Worked values of the estimators' options, and the ways in which they meet other features."""

import numpy as np
import pytest

from streamlm import Model, UsageError
from streamlm.counting.adjuster import RAW, TALLIED, no_tallies
from streamlm.estimators.contexts import Statistics
from streamlm.estimators.good_turing import simple_counts
from streamlm.estimators.kneser_ney import single_discount
from streamlm.estimators.registry import parse_estimator
from tests.formats.arpa.oracle import assert_scores_as_listed, read_arpa
from tests.support import zipf_lines

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TRAINING, TEST = zipf_lines(400, words=60), zipf_lines(40, seed=1, words=70)


@pytest.mark.parametrize(
    "spec, after_i",
    [
        ("katz:cutoff=1", {"am": 2 / 3, "do": 1 / 48}),
        ("kn:interpolate=false,discount=0.75", {"am": 5 / 12, "Sam": 5 / 116}),
        ("absolute:flat=true,discount=0.75", {"am": 5 / 12, "Sam": 1 / 20}),
        ("linear:flat=true,discount=0.25", {"am": 1 / 2, "Sam": 1 / 40}),
        ("absolute:flat=true,joint=true,discount=0.75", {"am": 0.526961}),
        ("absolute:flat=true,joint=true,normalize=false,discount=0.75", {"am": 0.0735294 * 17 / 3}),
        ("absolute:interpolate=false,discount=0.75,singleton=0.5", {"do": 1 / 6, "am": 5 / 12}),
    ],
)
def test_sam(sam, spec, after_i):
    model = sam(spec)
    assert {word: 10 ** model.logprob(word, "I") for word in after_i} == pytest.approx(after_i)


@pytest.mark.parametrize(
    "spec, expected",
    [
        ("katz:cutoff=0/0/1", (154.30, 114.33)),
        ("kn:interpolate=false", (111.97, 110.91)),
        ("kn:loo=true", (147.84, 107.23)),
    ],
)
def test_austen(on_austen, spec, expected):
    assert on_austen(spec) == pytest.approx(expected, abs=0.005)


def test_leaving_one_out():
    n = np.bincount([10, 3, 2, 1, 1, 1], minlength=TALLIED)
    assert (single_discount(n), single_discount(n, True)) == pytest.approx((0.6, 0.446732))


def test_sigmas_move_the_switch_to_the_power_law():
    n = np.zeros(TALLIED, np.int64)
    n[1:6] = 100, 15, 8, 5, 3
    assert [simple_counts(n, each)[1] for each in (1.65, 1.96)] == pytest.approx([0.3, 0.46], 1e-4)


def test_manning_and_schuetzes_unseen_bigram():
    tallies = no_tallies(2)
    tallies[RAW, 1, 1:3] = 138_741, 199_252 - 138_741
    estimator = parse_estimator("good-turing:joint=true,normalize=false")
    adjusted = estimator.kept(0, estimator.constants(Statistics(2, 14_585, tallies, 617_091), 2))
    assert (f"{adjusted / 617_091:.4g}", f"{adjusted / 9_409:.2g}") == ("1.058e-09", "6.9e-08")
    assert "scores, not probabilities" in estimator.caveat


def test_a_cutoff_gives_the_probabilities_of_pruning(trained, new_path):
    model = trained(TRAINING[:300], 4, estimator="katz:cutoff=0/1/1/2")
    model.ingest(TRAINING[300:])
    model.prune(path := new_path(), min_count="1,2,2,3")
    pruned = Model(path, "katz")
    assert model.score_batch(TEST) == pytest.approx(pruned.score_batch(TEST), rel=1e-12)
    assert model.distribution("w1 w2 w1") == pytest.approx(pruned.distribution("w1 w2 w1"))


@pytest.mark.parametrize("name", ["laplace", "lidstone"])
def test_joint_leaves_additive_smoothing_as_it_is(trained, name):
    model = trained(TRAINING * 4, 2, estimator=name)
    assert model.count("w1 w1") > TALLIED
    model.prune(min_count="1,13", in_place=True)
    joint = Model(model.path, f"{name}:joint=true")
    assert joint.score_batch(TEST) == pytest.approx(model.score_batch(TEST), rel=1e-12)


@pytest.mark.parametrize("name", ["absolute", "linear"])
@pytest.mark.parametrize("order", [1, 2])
def test_flat_discounting_takes_nothing_where_every_word_was_seen(trained, name, order):
    model = trained(["a a", "a <unk>", "a"], order, estimator=f"{name}:flat=true")
    expected = [1 / 4, 1 / 2, 1 / 4] if order == 2 else [1 / 8, 3 / 8, 1 / 2]
    assert model.vocabulary() == ["<unk>", "</s>", "a"]
    assert model.distribution("a") == pytest.approx(expected)
    assert [10 ** model.logprob(w, "a") for w in model.vocabulary()] == pytest.approx(expected)


@pytest.mark.parametrize(
    "spec",
    ["katz:cutoff=0/2/1", "kn:interpolate=false", "mkn:interpolate=false,discounts=1/1/3"],
)
def test_passes_over_the_whole_model_agree_with_the_walk(trained, new_path, spec):
    model = trained(TRAINING[:300], 4, estimator=spec)
    model.ingest(TRAINING[300:])
    model.export(output := new_path(".arpa"))
    assert_scores_as_listed(model, read_arpa(output), TEST)
    contexts = ["<s>", "w1 w2", TRAINING[0], "unseen w1"]
    expected = np.log10([model.distribution(context) for context in contexts])
    assert model.next_scores(contexts) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("spec", ["linear:flat=true", "ele:joint=true"])
def test_flat_forms_have_no_arpa_form(sam, new_path, spec):
    with pytest.raises(UsageError, match=f"{spec} has no ARPA form, because it never backs off"):
        sam(spec).export(new_path(".arpa"))
