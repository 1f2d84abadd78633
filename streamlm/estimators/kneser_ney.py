"""Interpolated Kneser-Ney, with three discounts per order or with one."""

from dataclasses import dataclass

import numpy as np

from streamlm.estimators.base import Estimator, Terms
from streamlm.estimators.contexts import Contexts, Statistics

FALLBACK_DISCOUNTS = (0.5, 1.0, 1.5)


def estimated_discounts(statistics: Statistics, order: int) -> tuple[float, ...] | None:
    """D_k = k − (k+1) Y t_(k+1) / t_k for k = 1, 2, 3, or None where the counts give none."""
    t = statistics.counts_of_counts(order, adjusted=True)[:5].tolist()
    if min(t[1:4]) <= 0:
        return None
    y = t[1] / (t[1] + 2 * t[2])
    discounts = tuple(k - (k + 1) * y * t[k + 1] / t[k] for k in (1, 2, 3))
    return discounts if all(0 < d <= k for k, d in enumerate(discounts, 1)) else None


def discounted_terms(contexts: Contexts, discounts: tuple[float, ...]) -> Terms:
    """u(w|h) = (a(hw) − D(a(hw))) / S(h) and γ(h) = 1 − Σ u(w|h); the last D serves higher a."""
    kept = contexts.adjusted - np.array([0, *discounts]).take(contexts.adjusted, mode="clip")
    share = kept / contexts.spread(np.maximum(contexts.adjusted_total, 1))
    return Terms(share, 1 - contexts.sum(share))


@dataclass(frozen=True)
class ModifiedKneserNey(Estimator):
    name = "mkn"
    probe: bool = False  # on a tiered model, also ask the Bloom filters

    def terms(self, contexts: Contexts) -> Terms:
        discounts = estimated_discounts(contexts.statistics, contexts.order)
        return discounted_terms(contexts, discounts or FALLBACK_DISCOUNTS)


@dataclass(frozen=True)
class KneserNey(Estimator):
    name = "kn"
    discount: float | None = None  # by default Y = t_1 / (t_1 + 2 t_2), for each order

    def __post_init__(self) -> None:
        self.require(self.discount is None or 0 < self.discount <= 1, "discount", "one in (0, 1]")

    def terms(self, contexts: Contexts) -> Terms:
        t = contexts.statistics.counts_of_counts(contexts.order, adjusted=True)
        estimated = t[1] / (t[1] + 2 * t[2]) if t[1] > 0 and t[2] > 0 else FALLBACK_DISCOUNTS[0]
        return discounted_terms(contexts, (self.discount or estimated,))
