"""Maximum entropy (Rosenfeld, 1996) with a Gaussian prior (Chen & Rosenfeld, 2000).

Every word and every stored n-gram has a weight θ. The normalisers nest (Wu & Khudanpur, 2000):

e(hw) = e(h′w) exp θ(hw),  Z(h) = Z(h′) + Σ_stored [e(hw) − e(h′w)],  p(w|h) = e(hw) / Z(h)

An n-gram that is not stored has θ = 0, so this is a back-off model with α(h) = Z(h′) / Z(h).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamlm.estimators.base import at_order
from streamlm.estimators.descent import minimise
from streamlm.estimators.whole_model import BackOff, Order, WholeModelEstimator, places_among


class Features(NamedTuple):
    """The n-grams of one order that have weights."""

    codes: np.ndarray
    counts: np.ndarray
    owners: np.ndarray  # the row of h
    parents: np.ndarray  # the place of h′w, an order below
    suffixes: np.ndarray  # for each context, the row of h′
    tokens: np.ndarray  # L(h) for each context: the tokens that have no longer one


@dataclass(frozen=True)
class MaximumEntropy(WholeModelEstimator):
    name = "maxent"
    needs_every_ngram = True
    variance: tuple[float, ...] = (2.0, 3.0, 2.0)
    l1: float = 0.0
    steps: int = 120  # of L-BFGS

    def __post_init__(self) -> None:
        self.require_within("variance", 1e-3, 100)
        self.require(0 <= self.l1 <= 1e6, "l1", "a penalty from 0 to 1e+06, such as 0.5")
        self.require(1 <= self.steps <= 10**6, "steps", "from 1 to 1,000,000")

    @property
    def bytes_per_ngram(self) -> int:  # type: ignore[override]
        return 1100 if self.l1 else 560

    def estimate(self, orders: list[Order], vocabulary: np.ndarray) -> list[BackOff]:
        features = _features_of(orders, vocabulary)
        scores, wholes = _scores_and_wholes(features, self._train(features))
        estimates: list[BackOff] = []
        for n, (order, f) in enumerate(zip(orders, features, strict=True)):
            weights = wholes[n - 1][f.suffixes] / wholes[n] if n else np.ones(1)
            p = scores[n] / wholes[n][f.owners]
            estimates.append(BackOff(order, f.codes, p, weights, estimates[-1] if n else None))
        return estimates

    def _train(self, features: list[Features]) -> np.ndarray:
        """θ that minimises Σ L ln Z − Σ c θ + Σ θ² / (2 variance) + l1 Σ |θ|."""
        counts = np.concatenate([f.counts for f in features]).astype(np.float64)
        precisions = [1 / at_order(self.variance, n + 1)[0] for n in range(len(features))]
        precision = np.repeat(precisions, [len(f.codes) for f in features])

        def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:
            scores, wholes = _scores_and_wholes(features, theta)
            value = sum(f.tokens @ np.log(z) for f, z in zip(features, wholes, strict=True))
            value += theta @ (theta * precision / 2 - counts)
            return value, _expected_counts(features, scores, wholes) - counts + theta * precision

        start, unigrams = np.zeros(len(counts)), np.log(features[0].counts + 1)
        start[: len(unigrams)] = unigrams - unigrams.mean()
        return minimise(loss, start, np.sqrt(counts + precision), self.l1, self.steps)


def _features_of(orders: list[Order], vocabulary: np.ndarray) -> list[Features]:
    root, zeros = orders[0].h, np.zeros(len(vocabulary), np.int64)
    counts = zeros.copy()
    counts[np.searchsorted(vocabulary, root.words)] = root.counts
    features = [Features(vocabulary, counts, zeros, zeros, zeros[:1], np.zeros(1))]
    for order in orders[1:]:
        h = order.h
        parents = places_among(features[-1].codes, order.suffixes[order.owners], h.words)
        places = order.owners, parents, order.suffixes
        features.append(Features(order.codes, h.counts, *places, np.zeros(len(h.keys))))
    extended: np.ndarray = np.zeros(len(features[-1].codes))  # the counts of all xhw
    for n, f in reversed(list(enumerate(features))):
        f.tokens[:] = np.bincount(f.owners, f.counts - extended, len(f.tokens))
        if n:
            extended = np.bincount(f.parents, f.counts, len(features[n - 1].codes))
    return features


def _scores_and_wholes(features: list[Features], theta: np.ndarray) -> tuple[list, list]:
    """By order: e for each n-gram, and Z for each context."""
    factors = np.split(np.exp(theta), np.cumsum([len(f.codes) for f in features[:-1]], dtype=int))
    scores, wholes = [factors[0]], [factors[0].sum(keepdims=True)]
    for f, factor in zip(features[1:], factors[1:], strict=True):
        below = scores[-1][f.parents]
        scores.append(below * factor)
        gained = np.bincount(f.owners, scores[-1] - below, len(f.suffixes))
        wholes.append(wholes[-1][f.suffixes] + gained)
    return scores, wholes


def _expected_counts(features: list[Features], scores: list, wholes: list) -> np.ndarray:
    """From the top order down, over the stored extensions by a word x:

    m(h) = L(h) / Z(h) + Σ m(xh),  E(hw) = m(h) e(hw) + Σ [E(xhw) − m(xh) e(hw)]
    """
    expected: list[np.ndarray] = []
    m_above: np.ndarray | float = 0.0
    surplus: np.ndarray | float = 0.0
    for n, f in reversed(list(enumerate(features))):
        m = f.tokens / wholes[n] + m_above
        expected.insert(0, m[f.owners] * scores[n] + surplus)
        if n:
            excess = expected[0] - m[f.owners] * scores[n - 1][f.parents]
            surplus = np.bincount(f.parents, excess, len(scores[n - 1]))
            m_above = np.bincount(f.suffixes, m, len(wholes[n - 1]))
    return np.concatenate(expected)
