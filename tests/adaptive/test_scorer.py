"""`adaptive` against its formulas, worked out over dictionaries."""

import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given

from streamlm import Model, UsageError
from streamlm.adaptive import caches
from streamlm.adaptive.defaults import DEFAULTS
from streamlm.estimators.adaptive import SHAPES
from tests.oracle import Oracle
from tests.support import corpora, zipf_lines

SHIFTS, GATES, CACHE_WEIGHTS = (np.reshape(DEFAULTS[name], SHAPES[name]) for name in SHAPES)


class AdaptiveOracle(Oracle):
    def document(self, lines, cache):
        """Each token's probability."""
        read, probabilities = [], []
        for line in lines:
            read.append("<s>")
            for word, context in self.tokens(line):
                p, inputs = self._gated(word, context)
                probabilities.append(self._cached(p, inputs, word, read) if cache else p)
                read.append(word)
        return probabilities

    def _gated(self, word, context):
        suffixes = [context[at:] for at in range(len(context), -1, -1)]
        stored = [each for each in suffixes if each in self.followers]
        features = [self._features(each) for each in stored] + [[0] * 4]
        p, to_unigrams = 1 / len(self.vocabulary), 1
        for depth, h in enumerate(stored):
            row = 4 if 0 < depth == self.order - 1 else min(depth, 3)
            longer = len(stored) - 1 - depth
            neighbours = [*features[depth], *features[depth - 1], *features[depth + 1]]
            inputs = [1, *neighbours, longer or h[:1] == ("<s>",)]
            boost = math.exp(GATES[row, int(not longer)] @ inputs)
            u = self._shares(h, SHIFTS[row])
            gamma = 1 - sum(u.values())
            p = (u.get(word, 0) + boost * gamma * p) / (1 - gamma + boost * gamma)
            to_unigrams *= boost * gamma / (1 - gamma + boost * gamma) if depth else 1
        return p, [1, math.log(to_unigrams + 1e-9), min(len(stored) - 1, 4), *features[1]]

    def _shares(self, h, shifts):
        estimated = self._three_discounts(self.counts_of_counts(len(h) + 1, self.adjusted))
        parts = np.minimum(np.divide(estimated, [1, 2, 3]), 0.999)
        discounts = [1, 2, 3] / (1 + (1 / parts - 1) * np.exp(-shifts))
        a = {w: self.adjusted[(*h, w)] for w in self.followers[h]}
        total = sum(a.values())
        return {w: (count - discounts[min(count, 3) - 1]) / total for w, count in a.items()}

    def _features(self, h):
        a = [self.adjusted[(*h, w)] for w in self.followers[h]]
        features = np.log(sum(a)), np.log(len(a)), a.count(1) / len(a)
        return [*features, np.log(self.total(h) / sum(a))] if h else [0] * 4

    def _cached(self, p, inputs, word, read):
        short, long, pairs, new = Counter(), Counter(), Counter(), 0
        for at, past in enumerate(read):
            if past not in ("<s>", "<unk>"):
                age = len(read) - at
                short[past] += math.exp(-age / 150) / 150
                long[past] += math.exp(-age / 2000) / 2000
                if read[at - 1] == read[-1]:
                    new += math.exp(-age / 5000) * (past not in pairs)
                    pairs[past] += math.exp(-age / 5000)
        followed = pairs.total()
        odds = np.exp(CACHE_WEIGHTS @ [*inputs, math.log1p(followed), (1 + new) / (1 + followed)])
        tables = short, long, pairs
        return (p + odds @ [t[word] for t in tables]) / (1 + odds @ [t.total() for t in tables])


@pytest.mark.parametrize("cache", [True, False])
@pytest.mark.parametrize("order", [1, 2, 3, 6])
def test_lines_and_documents_follow_the_formulas(trained, order, cache):
    lines, test = zipf_lines(60, words=30), zipf_lines(12, seed=1, words=40)
    oracle = AdaptiveOracle(lines, order)
    model = trained(lines, order, estimator=f"adaptive:cache={cache}")
    alone = [np.log10(oracle.document([line], cache)).sum() for line in test]
    assert model.score_batch(test) == pytest.approx(alone, abs=1e-9)
    together = np.log10(oracle.document(test, cache)).sum()
    assert model.evaluate(test).log10_prob == pytest.approx(together, abs=1e-9)
    assert model.evaluate(test).matched_orders == Model(model.path).evaluate(test).matched_orders


def assert_scored_distribution_sums_to_one(model, context):
    distribution = model.distribution(context)
    assert distribution.sum() == pytest.approx(1, abs=1e-9) and distribution.min() > 0
    scored = [10 ** model.logprob(word, context) for word in model.vocabulary()[:12]]
    assert distribution[:12] == pytest.approx(scored, rel=1e-9)


@pytest.mark.parametrize("options", [{"order": 3}, {"order": 20}, {"order": 2, "unbroken": True}])
@given(corpus=corpora)
def test_the_distribution_is_the_one_that_is_scored(trained, options, corpus):
    model = trained(corpus, estimator="adaptive", **options)
    for context in ("", "<s> a b a b a", "c zebra"):
        assert_scored_distribution_sums_to_one(model, context)


def test_a_pruned_model_sums_to_one(trained, new_path):
    trained(zipf_lines(500), 4).prune(path := new_path(), min_count="1,2,3")
    for context in ("<s> w1", "w1 w1 w1", "w2 w7 w2"):
        assert_scored_distribution_sums_to_one(Model(path, "adaptive"), context)


def test_a_context_longer_than_a_block_sums_to_one(trained):
    model = trained(zipf_lines(300), estimator="adaptive")
    words = " ".join(zipf_lines(8000, seed=1)).split()
    for size in (caches.BLOCK - 2, caches.BLOCK - 1, caches.BLOCK + 500):
        distribution = model.distribution(words[:size])
        assert distribution.sum() == pytest.approx(1, abs=1e-9)
        expected = distribution[model.vocabulary().index("w1")]
        assert 10 ** model.logprob("w1", words[:size]) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("unbroken", [False, True])
def test_memory_threads_and_word_ids_change_nothing(trained, unbroken):
    """With 1M the model is never loaded whole, and the text comes in many parts."""
    lines, test = zipf_lines(6000), zipf_lines(18000, seed=1)
    path = trained(lines, 4, unbroken=unbroken).path
    expected = Model(path, "adaptive", threads=1).evaluate(test)
    assert expected.tokens > 2 * caches.BLOCK
    others = [Model(path, "adaptive", memory="1M"), Model(path, "adaptive", threads=3)]
    if not unbroken:
        others.append(trained(lines[::-1], 4, estimator="adaptive"))
    for model in others:
        assert model.evaluate(test).log10_prob == pytest.approx(expected.log10_prob, rel=1e-11)


def test_the_caches_reward_known_words_that_return_but_not_unknown_ones(trained):
    model = trained([*zipf_lines(300), "heron"], estimator="adaptive")
    assert model.logprob("heron", "heron w1 w1 w1") > model.logprob("heron", "w2 w1 w1 w1")
    fresh = model.logprob("egret", "w1 w1 w1")
    assert model.logprob("egret", "egret w1 w1 w1") == pytest.approx(fresh, abs=1e-12)


def test_each_file_starts_with_empty_caches(trained, tmp_path):
    model, file = trained(zipf_lines(300), estimator="adaptive"), tmp_path / "test.txt"
    file.write_text("\n".join(zipf_lines(50, seed=1)))
    once, twice = model.evaluate_files(file), model.evaluate_files([file, file])
    assert twice.log10_prob == pytest.approx(2 * once.log10_prob)


def test_blank_input_and_sampling(trained):
    model = trained(["a b c", "a c"], estimator="adaptive")
    assert len(model.score_batch([])) == 0
    assert model.score("", bos=False, eos=False) == 0
    assert model.score("") == pytest.approx(model.logprob("</s>", "<s>"))
    assert set(model.generate(seed=1).split()) <= {"a", "b", "c", "<unk>"}


def test_what_it_cannot_do_is_refused(trained, new_path):
    model = trained(zipf_lines(50), estimator="adaptive")
    with pytest.raises(UsageError, match="140 numbers"):
        Model(model.path, "adaptive:gates=1/2")
    with pytest.raises(UsageError, match="mkn"):
        model.prune(new_path(), entropy=1e-5)
