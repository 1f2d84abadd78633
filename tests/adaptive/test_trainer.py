import numpy as np
import pytest

from streamlm import InputError, Model, StreamlmWarning, UsageError
from streamlm.adaptive import trainer
from streamlm.adaptive.defaults import DEFAULTS
from streamlm.base.resources import Resources
from streamlm.estimators.adaptive import Adaptive
from streamlm.store.snapshot import read_model
from tests.support import AUSTEN_TRAINING, austen, zipf_lines


@pytest.mark.parametrize("cache", [False, True])
@pytest.mark.parametrize(("order", "min_count"), [(1, None), (3, "1,2"), (6, None)])
def test_the_objective_is_the_scorers_and_has_its_gradient(trained, order, min_count, cache):
    model = trained(zipf_lines(400, words=50), order, estimator=f"adaptive:cache={cache}")
    if min_count:
        model.prune(min_count=min_count, in_place=True)
    dev, resources = zipf_lines(40, seed=1, words=60), Resources.of()
    with read_model(model.path) as snapshot:
        case = trainer.HeldOut.of(snapshot, [["\n".join([*dev, ""]).encode()]], resources.memory)
        if cache:
            (sample,) = trainer._cache_samples(case, Adaptive(), resources)
            point = np.array(DEFAULTS["cache_weights"])
        else:
            (sample,) = trainer._gate_samples(case, resources)
            point = np.array(DEFAULTS["discount_shifts"] + DEFAULTS["gates"])
    log_probs, gradient = sample.evaluate(point)
    assert log_probs.sum() / np.log(10) == pytest.approx(model.evaluate(dev).log10_prob)
    step = np.random.default_rng(0).normal(0, 1e-6, len(point))
    change = sample.evaluate(point + step)[0] - sample.evaluate(point - step)[0]
    assert change == pytest.approx(2 * gradient @ step, rel=1e-4, abs=1e-11)


@pytest.mark.parametrize("dev_lines", [1, 500])
def test_tuning_is_stored_and_helps(trained, dev_lines):
    model, dev = trained(zipf_lines(1000), estimator="adaptive"), zipf_lines(dev_lines, seed=1)
    before = model.evaluate(dev).perplexity
    model.tune(dev)
    assert Model(model.path, "adaptive").evaluate(dev).perplexity < before


def test_bad_tuning_is_refused_or_warned_of(trained):
    lines = zipf_lines(100)
    model = trained(lines, estimator="adaptive")
    with pytest.raises(InputError, match="no words"):
        model.tune([""])
    with pytest.raises(UsageError, match="leave out discount_shifts"):
        Model(model.path, "adaptive:discount_shifts=" + "/".join("0" * 15)).tune(["w1"])
    with pytest.warns(StreamlmWarning, match="not ingested"):
        model.tune(lines)


def test_it_beats_modified_kneser_ney_on_austen(trained):
    novels = [novel for novel in AUSTEN_TRAINING if novel != "northanger_abbey"]
    model, test = trained(austen(*novels), 5, estimator="adaptive"), austen("persuasion")
    untuned = model.evaluate(test)
    model.tune(austen("northanger_abbey"))
    mkn, gated, cached = (
        Model(model.path, spec).evaluate(test)
        for spec in ("mkn", "adaptive:cache=false", "adaptive")
    )
    assert mkn.perplexity == pytest.approx(134.83, abs=0.005)
    assert gated.perplexity <= 127.5 and cached.perplexity <= 117
    assert untuned.perplexity < mkn.perplexity
    known = [each.perplexity_excluding_oov for each in (cached, gated, mkn)]
    assert known == sorted(known)
