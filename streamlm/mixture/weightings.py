"""Mixture weights that depend on how often the models have seen the context.

Arrays are [model, token]. `h` has C(h) and T(h) in each of the models that a weighting reads.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from streamlm.base.errors import UsageError
from streamlm.estimators.jelinek_mercer import BUCKETS, STEPS, bucket_of
from streamlm.mixture.weights import best_weights

_TIES = ("count", "average")
_PRIOR_TOKENS = 10  # a bin's weights lean on the constant ones as if on so many tokens
_MOST_STEPS, _SETTLED = 1000, 1e-7
_MOST_LOG_WEIGHT = 10  # a weight of 0 would take the model's words out of the vocabulary


class Totals(NamedTuple):
    """Of each token's whole context; 0 where a model lacks it."""

    total: np.ndarray
    types: np.ndarray


@dataclass(frozen=True)
class TiedWeights:
    """Contexts share weights by the first model's counts, in the bins of `jelinek-mercer` and a
    last one for unseen contexts (Bahl et al., 1983; Chen & Goodman, 1996).
    """

    reads: ClassVar[slice] = slice(1)
    tie: str
    by_bin: tuple[tuple[float, ...], ...] = ()  # until it is fitted, the constant weights serve

    def applies_to(self, places: Collection[int]) -> bool:
        """Whether it can weigh just these models, when the others have no weight or no text."""
        return len(places) == len(self.by_bin[0]) if self.by_bin else 0 in places

    def weights(self, constant: np.ndarray, h: Totals) -> np.ndarray:
        if not self.by_bin:
            return constant[:, None].repeat(h.total.shape[1], axis=1)
        return np.array(self.by_bin)[self._bins(h)].T

    def fitted(self, probabilities: np.ndarray, h: Totals) -> tuple[np.ndarray, Self]:
        """The constant weights λ̄, and by EM, λ_i = (Σ λ_i p_i / p + 10 λ̄_i) / (tokens + 10)."""
        constant, bins, size = best_weights(probabilities), self._bins(h), BUCKETS[self.tie] + 1
        weights, tokens = constant[:, None].repeat(size, axis=1), np.bincount(bins, minlength=size)
        for _ in range(_MOST_STEPS):
            joint = weights[:, bins] * probabilities
            chosen = np.array([np.bincount(bins, z, size) for z in joint / joint.sum(axis=0)])
            last = weights
            weights = (chosen + _PRIOR_TOKENS * constant[:, None]) / (tokens + _PRIOR_TOKENS)
            if abs(weights - last).max() < _SETTLED:
                break
        return constant, replace(self, by_bin=tuple(map(tuple, weights.T.tolist())))

    def unfitted(self) -> Self:
        return replace(self, by_bin=())

    def _bins(self, h: Totals) -> np.ndarray:
        first, unseen = Totals(h.total[0], h.types[0]), BUCKETS[self.tie]
        buckets = bucket_of(first, np.append(np.zeros(unseen), STEPS[self.tie]))
        return np.where(first.total > 0, buckets, unseen)


@dataclass(frozen=True)
class MergedCounts:
    """λ_i(h) = β_i (C_i(h) + 1) / Σ β_j (C_j(h) + 1), with the constant weights as β (Bacchiani
    et al., 2006). The 1 keeps a word that only one model knows from having no probability.
    """

    reads: ClassVar[slice] = slice(None)

    def applies_to(self, places: Collection[int]) -> bool:
        return True

    def weights(self, constant: np.ndarray, h: Totals) -> np.ndarray:
        masses = constant[:, None] * (h.total + 1)
        return masses / masses.sum(axis=0)

    def fitted(self, probabilities: np.ndarray, h: Totals) -> tuple[np.ndarray, Self]:
        """By L-BFGS on ln β."""
        from scipy.optimize import minimize

        def loss_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
            prior = self.weights(np.exp(point), h)
            mixed = (prior * probabilities).sum(axis=0)
            return -np.log(mixed).mean(), (prior - prior * probabilities / mixed).mean(axis=1)

        found = minimize(
            loss_and_gradient,
            np.zeros(len(probabilities)),
            jac=True,
            method="L-BFGS-B",
            bounds=[(-_MOST_LOG_WEIGHT, _MOST_LOG_WEIGHT)] * len(probabilities),
            options={"ftol": 1e-12, "gtol": 1e-8},
        )
        return np.exp(found.x), self

    def unfitted(self) -> Self:
        return self


Weighting = TiedWeights | MergedCounts


def weighting_of(tie: str | None, merge_counts: bool) -> Weighting | None:
    if tie is not None and tie not in _TIES:
        raise UsageError(f"tie is {tie!r}; give {' or '.join(_TIES)}")
    if tie and merge_counts:
        raise UsageError("tie and merge-counts are two ways to weigh a context; give one of them")
    return TiedWeights(tie) if tie else MergedCounts() if merge_counts else None
