import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from streamlm import InputError, Model, ModelError, StreamlmWarning, UsageError
from streamlm.base.resources import Resources
from streamlm.estimators.registry import estimator_classes, parse_estimator
from streamlm.store.snapshot import read_model
from streamlm.tuning import evidence
from streamlm.tuning.rescorer import Rescorer
from tests.estimators.textbook_oracle import TextbookOracle
from tests.support import AUSTEN_TRAINING, austen, run, run_json, zipf_lines

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TRAINING, HELD_OUT = zipf_lines(500, words=150), zipf_lines(150, seed=1, words=170)
FIXED = {"mle", "laplace", "ele", "ristad", "stupid", "church-gale", "maxent"}
TUNABLE = [
    *sorted(estimator_classes().keys() - FIXED - {"adaptive", "class"}),
    "absolute:interpolate=false",
    "absolute:interpolate=false,singleton=0.4",
    "absolute:flat=true",
    "absolute:flat=true,joint=true",
    "held-out:joint=true",
    "kn:interpolate=false",
    "witten-bell:interpolate=false",
    "jelinek-mercer:tie=count",
    "jelinek-mercer:tie=average",
]


def perplexity(path, spec):
    with Model(path, spec) as model:
        return model.evaluate(HELD_OUT).perplexity


@pytest.fixture(params=["exact", "pruned"])
def path(request, trained):
    model = trained(TRAINING, 3)
    if request.param == "pruned":
        model.prune(min_count="1,2,3", in_place=True)
    return model.path


@pytest.mark.parametrize("order, unbroken", [(1, False), (4, False), (4, True), (25, False)])
def test_evidence_gives_the_scorers_probabilities(trained, monkeypatch, order, unbroken):
    monkeypatch.setattr(evidence, "_TOKENS_PER_PART", 300)
    model, resources = trained(TRAINING, order, unbroken=unbroken), Resources.of("1M")
    model.prune(min_count=[1, 1, 2][:order], in_place=True)
    with read_model(model.path) as snapshot:
        rescorer = Rescorer(snapshot, [["\n".join([*HELD_OUT[:60], ""]).encode()]], Resources.of())
        for spec in ("mkn", "katz", "linear", "one-count", "lidstone", "good-turing"):
            (total, texts), estimator = rescorer.score(spec), parse_estimator(spec)
            found = evidence.Evidence(snapshot, texts, estimator.normalised, resources)
            assert len(found.parts) > 1
            nats = [found.cross_entropy(estimator)]
            if not estimator.choices:  # the others are replayed
                nats.append(
                    -sum(part.gains(estimator, [])[0] for part in found.parts) / found.tokens
                )
            assert np.exp(nats) == pytest.approx(total.perplexity, rel=1e-9), spec


@pytest.mark.parametrize("spec", TUNABLE)
def test_tuned_parameters_are_stored_used_and_dropped(path, spec):
    name, before = spec.partition(":")[0], perplexity(path, spec)
    model = Model(path, spec)
    tuned = model.tune(HELD_OUT)
    assert tuned.perplexity_before == before and model.info()["tuned"] == [name]
    assert tuned.perplexity_after == perplexity(path, name) == perplexity(path, spec)
    assert tuned.perplexity_after <= before or name == "held-out"  # which does not use likelihood
    assert model.distribution("w1 w2").sum() == pytest.approx(1, abs=1e-9)
    assert model.tune(HELD_OUT).parameters == tuned.parameters
    assert perplexity(path, f"{spec}{',' if ':' in spec else ':'}tuned=false") == before
    assert model.untune() and not model.untune()
    assert perplexity(path, spec) == before


@pytest.mark.parametrize(
    "name, parameter",
    [("lidstone", "k"), ("linear", "discount"), ("kn", "discount"), ("jelinek-mercer", "weights")],
)
def test_no_nearby_parameters_are_better(path, name, parameter):
    tuned = Model(path, name).tune(HELD_OUT)
    values = np.array(tuned.parameters[parameter])
    for change in np.concatenate([np.eye(3), -np.eye(3)]):
        nearby = values * (1 + 0.2 * change)
        if name == "lidstone" or nearby.max() < 1:
            spec = f"{name}:{parameter}={'/'.join(map(str, nearby))}"
            assert perplexity(path, spec) > tuned.perplexity_after * (1 - 1e-4)


def test_held_out_counts_are_mean_counts_in_the_held_out_text(trained):
    tuned = trained(TRAINING, 2, estimator="held-out:k=3").tune(HELD_OUT)
    oracle = TextbookOracle(TRAINING, 2)
    tokens = [token for line in HELD_OUT for token in oracle.tokens(line)]
    met = Counter(oracle.counts[(*h, w)] for w, h in tokens if h in oracle.followers)
    n, scale = {0: oracle.unseen(2), **oracle.n(2)}, oracle.occurrences(2) / len(tokens)
    expected = [scale * met[r] / n[r] for r in range(4)]
    assert tuned.parameters["counts"][4:] == pytest.approx(expected, rel=1e-5)


def test_given_parameters_stay_fixed(trained):
    parameters = trained(TRAINING, estimator="one-count:beta=2").tune(HELD_OUT).parameters
    assert parameters["beta"] == [2] and len(set(parameters["gamma"])) == 3


def test_a_spec_overrides_a_tuned_value_even_with_none():
    tuned = {"good-turing": {"k": 5}}
    specs = ("good-turing", "good-turing:k=2", "good-turing:k=none")
    assert [parse_estimator(spec, tuned).k for spec in specs] == [5, 2, None]


def test_a_switch_keeps_only_the_values_that_were_tuned_under_it(trained):
    tuned = {"kn": {"discount": [0.4]}}
    specs = ("kn:interpolate=true", "kn:interpolate=false", "kn:loo=true")
    assert [parse_estimator(spec, tuned).discount for spec in specs] == [(0.4,), None, None]
    assert list(trained(TRAINING).tune(HELD_OUT).parameters) == ["discounts"]


def test_changing_a_coupled_parameter_drops_the_tuned_ones():
    tuned = {"jelinek-mercer": {"tie": "count", "weights": [0.5] * 24}}
    default = parse_estimator("jelinek-mercer")
    assert parse_estimator("jelinek-mercer:tie=count", tuned).weights == (0.5,) * 24
    assert parse_estimator("jelinek-mercer:tie=average", tuned) == replace(default, tie="average")
    assert parse_estimator("jelinek-mercer:weights=0.2", tuned) == replace(default, weights=(0.2,))


@pytest.mark.parametrize(
    "lines, order, held_out",
    [(["a b c"], 20, "a b c"), (["a"], 1, "unseen"), (["a b"] * 300, 3, "b a")],
)
def test_tiny_texts_tune_to_proper_distributions(trained, lines, order, held_out):
    path = trained(lines, order).path
    for spec in TUNABLE:
        with Model(path, spec) as model:
            assert math.isfinite(model.tune([held_out]).perplexity_after), spec
            distribution = model.distribution("<s> a")
            assert distribution.min() > 0, spec
            assert distribution.sum() == pytest.approx(1, abs=1e-9), spec


def test_tuning_outlasts_further_text(trained):
    model = trained(TRAINING)
    discounts = "/".join(map(str, model.tune(HELD_OUT).parameters["discounts"]))
    model.ingest(zipf_lines(50, seed=2))
    assert perplexity(model.path, None) == perplexity(model.path, f"mkn:discounts={discounts}")


def test_what_cannot_be_tuned_is_explained_and_stores_nothing(trained):
    model = trained(TRAINING, estimator="laplace")
    with pytest.warns(StreamlmWarning, match="laplace has no parameters to fit"):
        assert model.tune(HELD_OUT).parameters == {}
    with pytest.raises(InputError, match="no words"):
        Model(model.path).tune(["", " "])
    with pytest.raises(ModelError, match="no text yet"):
        trained([]).tune(HELD_OUT)
    with pytest.raises(UsageError, match="tune without normalize=false"):
        Model(model.path, "lidstone:joint=true,normalize=false").tune(HELD_OUT)
    assert model.info()["tuned"] == []


def test_tuning_on_training_text_warns(trained):
    with pytest.warns(StreamlmWarning, match="tune on text that was not ingested"):
        trained(TRAINING, estimator="kn").tune(TRAINING[:50])


def test_adaptive_is_tuned_by_its_own_method(trained):
    model = trained(TRAINING, estimator="adaptive")
    tuned = model.tune(HELD_OUT)
    assert perplexity(model.path, "adaptive") == tuned.perplexity_after < tuned.perplexity_before


def test_command(trained):
    path, text = trained(TRAINING).path, "\n".join(HELD_OUT)
    tuned = run_json("tune", path, "-e", "lidstone", stdin=text)
    assert tuned["perplexity_after"] == perplexity(path, "lidstone") < tuned["perplexity_before"]
    assert "leave out dev.txt" in run("tune", path, "dev.txt", "--reset", code=2).stderr
    assert run_json("tune", path, "-e", "lidstone", "--reset") == {"reset": True}
    assert perplexity(path, "lidstone") == tuned["perplexity_before"]


def test_tuned_mkn_on_austen(trained):
    model = trained(austen(*(each for each in AUSTEN_TRAINING if each != "northanger_abbey")), 5)
    assert model.evaluate(austen("persuasion")).perplexity == pytest.approx(134.83, abs=0.005)
    model.tune(austen("northanger_abbey"))
    assert model.evaluate(austen("persuasion")).perplexity <= 131.5
