"""Worked examples from Jurafsky & Martin and from Manning & Schütze."""

import json
import lzma
import re
from itertools import product

import numpy as np
import pytest

from streamlm import Model
from streamlm.comparison.standings import t_test
from streamlm.counting.adjuster import RAW, no_tallies
from streamlm.estimators.contexts import Statistics
from streamlm.estimators.good_turing import turing_counts
from streamlm.estimators.held_out import deleted_counts, held_out_counts
from tests.support import AUSTEN_TRAINING, austen, reference_data, run_json


def bigram_statistics(n, tokens=0, vocabulary=10):
    tallies = no_tallies(2)
    tallies[RAW, 0, 1], tallies[RAW, 1, 1 : len(n) + 1] = vocabulary, n
    return Statistics(2, vocabulary, tallies, tokens)


AP_BIGRAMS = bigram_statistics([2_018_046, 449_721, 188_933], 22_000_000, 273_266)


def test_bigram_mle(trained):
    lines = ["I am Sam", "Sam I am", "I do not like green eggs and ham"]
    model = trained(lines, 2, estimator="mle")
    pairs = [("I", "<s>"), ("Sam", "am"), ("do", "I"), ("</s>", "Sam")]
    assert [10 ** model.logprob(*p) for p in pairs] == pytest.approx([2 / 3, 1 / 2, 1 / 3, 1 / 2])


@pytest.mark.parametrize(
    "name, total, size, exact, printed",
    [("laplace", 927, 1446, 609 / 2373, 0.26), ("ele", 9409, 14585, 608.5 / 16701.5, 0.036)],
)
def test_additive_smoothing(trained, name, total, size, exact, printed):
    others = [f"w{number}" for number in range(size - 4)]  # with want, to, </s> and <unk>
    lines = ["want to"] * 608 + ["want"] * (total - 608) + others
    model = trained(lines, 2, estimator=name)
    probability = 10 ** model.logprob("to", "want")
    assert probability == pytest.approx(exact) and float(f"{probability:.2g}") == printed
    assert model.adjusted_count("want to") == pytest.approx(exact * total)
    if name == "laplace":
        found = run_json("count", model.path, "want to", "-e", name)
        assert [round(each, 2) for each in found.values()] == [608, 237.9, 0.39]


def test_adjusted_counts_share_out_the_contexts_whole_count(trained):
    model = trained(["a b", "a b", "a c"], 2)
    model.prune(min_count="1,2", in_place=True)
    assert sum(model.adjusted_count(["a", w]) for w in model.vocabulary()) == pytest.approx(3)
    assert model.adjusted_count("unseen a") == model.adjusted_count("<s>") == 0


def test_good_turing_adjusted_counts():
    assert turing_counts(AP_BIGRAMS.counts_of_counts(2))[1:3] == pytest.approx([0.446, 1.26], 1e-3)


def test_held_out_adjusted_counts():
    adjusted = held_out_counts(AP_BIGRAMS, 2, np.array([0, 903_206, 564_153]), 22_000_000)
    assert (round(adjusted[1], 3), round(adjusted[2], 2)) == (0.448, 1.25)


@pytest.mark.parametrize("spec", ["good-turing", "good-turing:k=2"])
def test_good_turing_unseen_mass(trained, spec):
    catch = "carp " * 10 + "perch " * 3 + "whitefish " * 2 + "trout salmon eel"
    model = trained([catch], 1, unbroken=True, estimator=spec)
    assert 1 - sum(10 ** model.logprob(fish) for fish in set(catch.split())) == pytest.approx(
        3 / 18
    )


def test_deleted_estimation_pools_every_way_to_halve_the_text():
    statistics = bigram_statistics([2, 1, 0, 1])
    occurrences = np.array([0, 1, 2, 2, 3, 3, 3, 3])  # four bigrams, of the 10 × 10 possible
    ngrams, elsewhere = np.zeros((2, 5))
    for sides in product([0, 1], repeat=len(occurrences)):
        one, other = (np.bincount(occurrences[np.equal(sides, s)], minlength=100) for s in (0, 1))
        ngrams += np.bincount(one, minlength=5)
        elsewhere += np.bincount(one, other, minlength=5)
    found = deleted_counts(statistics.counts_of_counts(2), statistics.unseen_ngrams(2))
    assert found[:5] == pytest.approx(elsewhere / ngrams)


def test_pooled_t_test():
    first = [71, 61, 55, 60, 68, 49, 42, 72, 76, 55, 64]
    second = [42, 55, 75, 45, 54, 51, 55, 36, 58, 55, 67]
    t, p_value = t_test(first, second, paired=False)
    assert round(t, 2) == 1.60 and p_value / 2 > 0.05  # it misses the one-sided 1.725 too


def test_witten_bell_on_austen(austen_model):
    expected = json.loads(reference_data("austen/expected.json").read_text())["witten-bell order 3"]
    found = Model(austen_model(3), "witten-bell").evaluate(austen("persuasion"))
    assert found.perplexity_excluding_oov == pytest.approx(
        expected["perplexity_excluding_oov"], abs=6e-4
    )


def as_one_sequence(*novels):
    words = []
    for novel in novels:
        text = lzma.decompress(reference_data(f"austen/raw/{novel}.txt.xz").read_bytes())
        body = re.search(rb"\*\*\* START OF.*?\n(.*)End of the Project Gutenberg", text, re.S)[1]
        words += re.findall(rb"[A-Za-z0-9]+(?:'[A-Za-z0-9]+)*", body)
    return [b" ".join(words).decode()]


def test_manning_and_schuetzes_austen_experiment(trained):
    training, test = as_one_sequence(*AUSTEN_TRAINING), as_one_sequence("persuasion")
    models = (trained(training, order, unbroken=True, estimator="katz:k=6") for order in (2, 3, 4))
    bigram, trigram, fourgram = found = [m.evaluate(test).perplexity_excluding_oov for m in models]
    assert found == pytest.approx([252.3, 239.1, 247.0], rel=0.03)
    assert trigram < fourgram < bigram
