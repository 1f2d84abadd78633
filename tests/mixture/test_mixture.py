import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given

from streamlm import InputError, Mixture, Model, ModelError, UsageError
from tests.oracle import Oracle
from tests.support import corpora, run, run_json, zipf_lines

PETS, FARM = ["the cat sat", "the dog sat", "a cat ran"], ["the cow sat down", "a hen ran"]


@pytest.fixture
def pair(trained):
    return [trained(PETS, 3).path, trained(FARM, 2).path]


@given(one=corpora, other=corpora)
def test_it_is_the_weighted_sum_and_sums_to_one(trained, one, other):
    oracles = Oracle(one, 3), Oracle(other, 2)
    mixture = Mixture([trained(one, 3), trained(other, 2)], [3, 1])
    words = mixture.vocabulary()
    assert sorted(words) == sorted(oracles[0].vocabulary | oracles[1].vocabulary)
    for context in ("", "a", "b é", "zebra c"):
        expected = np.zeros(len(words))
        for weight, oracle in zip((0.75, 0.25), oracles, strict=True):
            _, own = oracle.tokens(context)[-1]
            expected += [weight * oracle.mkn(w, own) * (w in oracle.vocabulary) for w in words]
        assert mixture.distribution(f"<s> {context}") == pytest.approx(expected)
        assert [10 ** mixture.logprob(w, f"<s> {context}") for w in words] == pytest.approx(
            expected
        )
        assert mixture.distribution(context).sum() == pytest.approx(1, abs=1e-9)


def test_a_word_is_unknown_only_if_no_model_knows_it(pair):
    mixture = Mixture(pair)
    found = [(order, oov) for _, order, oov in mixture.full_scores("the cat cow yak")]
    assert found == [(2, False), (3, False), (1, False), (1, True), (1, False)]
    assert mixture.order == 3 and "hen" in mixture and "yak" not in mixture
    assert {word for word, _ in mixture.predict("the", prefix="c")} == {"cat", "cow"}


def test_a_weight_of_zero_leaves_a_model_out(pair):
    assert Mixture(pair, [1, 0]).score("the cow sat") == Model(pair[0]).score("the cow sat")


def test_an_arpa_file_mixes_like_its_model_and_ignores_the_estimator(trained, new_path):
    pets, farm = trained(PETS, lowercase=True), trained(FARM, lowercase=True, estimator="kn")
    farm.export(arpa := new_path(".arpa"))
    expected = Mixture([farm, Model(pets.path, "katz")]).score("the cow ran")
    assert Mixture([farm, pets], estimator="katz").score("the cow ran") == expected
    with_arpa = Mixture([arpa, pets.path], estimator="katz")
    assert with_arpa.score("The Cow ran") == pytest.approx(expected, abs=1e-5)


def test_adaptive_models_keep_their_caches_through_a_text(trained):
    model, test = trained(zipf_lines(200), estimator="adaptive"), zipf_lines(50, seed=1)
    twice = Mixture([model, model.path], estimator="adaptive")
    assert twice.evaluate(test).log10_prob == pytest.approx(model.evaluate(test).log10_prob)


def test_fitting_finds_the_likeliest_weights(trained):
    kinds = zipf_lines(900), [line.replace("w1", "v") for line in zipf_lines(900, seed=1)]
    mixture = Mixture([trained(lines[:500]) for lines in kinds], [1, 0])
    dev = kinds[0][500:] + kinds[1][800:]
    weights = mixture.fit(dev)
    assert weights == mixture.weights and sum(weights) == pytest.approx(1) and weights[0] > 0.6
    best = mixture.evaluate(dev).perplexity
    for change in (-0.005, 0.005):
        mixture.weights = [weights[0] + change, weights[1] - change]
        assert mixture.evaluate(dev).perplexity > best
    with pytest.raises(InputError, match="no words"):
        mixture.fit([" "])


def test_it_follows_commits_and_pickles(pair):
    mixture = Mixture(pair, [0.2, 0.8], estimator="witten-bell")
    assert "yak" not in mixture
    run("ingest", pair[1], stdin="the yak sat\n")
    assert "yak" in mixture
    assert pickle.loads(pickle.dumps(mixture)).score("the yak") == mixture.score("the yak")


def test_threads_may_share_models_between_mixtures(pair):
    models = [Model(path) for path in pair]
    mixtures = [Mixture(models), Mixture(models[::-1])] * 100
    with ThreadPoolExecutor(4) as pool:
        scores = list(pool.map(lambda mixture: mixture.score("the hen sat"), mixtures))
    assert scores == pytest.approx([scores[0]] * 200)


@pytest.mark.parametrize("weights", [[1], [1, -1], [0, 0], [1, np.nan], [1, np.inf], "12", 0.5])
def test_bad_weights_are_refused(pair, weights):
    with pytest.raises(UsageError, match="each of the 2 models"):
        Mixture(pair, weights)


def test_bad_models_are_refused(pair, trained):
    for models in ([], pair[0], [1]):
        with pytest.raises(UsageError, match="list of paths"):
            Mixture(models)
    with pytest.raises(UsageError, match="unbroken"):
        Mixture([pair[0], trained(FARM, unbroken=True)])
    with pytest.raises(ModelError, match="no text"):
        Mixture([trained([]), trained([])]).score("the cat")


def test_the_command_fits_and_exports(pair, new_path):
    arpa, dev = new_path(".arpa"), "the cat sat\na dog ran\nthe hen sat\n"
    fitted = run_json("mix", *pair, "--dev", "-", "-o", arpa, stdin=dev)
    assert fitted["weights"] == pytest.approx(Mixture(pair).fit(dev.splitlines()))
    assert fitted["bytes"] == arpa.stat().st_size
    weights = ",".join(map(str, fitted["weights"]))
    mixed = run_json("ppl", pair[0], "--mix", pair[1], "--weights", weights, stdin=dev)
    assert mixed["perplexity"] < Mixture(pair).evaluate(dev.splitlines()).perplexity
    assert run("mix", *pair, "--weights", weights, "-o", "-").stdout == arpa.read_text()
    assert "--dev" in run("mix", *pair, code=2).stderr
    assert "being mixed" in run("mix", *pair, "-o", pair[1], "--force", code=2).stderr
