"""Kneser-Ney, with three discounts per order or with one."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamlm.estimators.base import BACKED_OFF, INTERPOLATED, Estimator, Range, at_order, by_count
from streamlm.estimators.contexts import COUNTS, Statistics
from streamlm.native import formula

FALLBACK_DISCOUNTS = (0.5, 1.0, 1.5)
_BISECTIONS = 50


def estimated_discounts(statistics: Statistics, order: int) -> tuple[float, ...] | None:
    """D_k = k − (k+1) Y t_(k+1) / t_k for k = 1, 2, 3, or None where the counts give none."""
    t = statistics.counts_of_counts(order, adjusted=True)[:5].tolist()
    if min(t[1:4]) <= 0:
        return None
    y = t[1] / (t[1] + 2 * t[2])
    discounts = tuple(k - (k + 1) * y * t[k + 1] / t[k] for k in (1, 2, 3))
    return discounts if all(0 < d <= k for k, d in enumerate(discounts, 1)) else None


def single_discount(n: np.ndarray, leave_one_out: bool = False) -> float:
    """n_1 / (n_1 + 2 n_2), from counts-of-counts. That is an upper bound on the D which best
    predicts each token from all the others: the root of n_1 / D = Σ r n_r / (r − 1 − D), r ≥ 2.
    """
    if n[1] <= 0 or n[2] <= 0:
        return FALLBACK_DISCOUNTS[0]
    low, high, r = 0.0, float(n[1] / (n[1] + 2 * n[2])), COUNTS[2:-1]
    for _ in range(_BISECTIONS * leave_one_out):
        d = (low + high) / 2
        too_low = n[1] / d > (r * n[r] / (r - 1 - d)).sum() + n[-1]
        low, high = (d, high) if too_low else (low, d)
    return high


@dataclass(frozen=True)
class Discounted(Estimator):
    """u(w|h) = (a(hw) − D(a(hw))) / S(h) and γ(h) = 1 − Σ u(w|h). `k` is 0, D_1, D_2 and D_3."""

    reads_adjusted = True
    interpolate: bool = field(default=True, kw_only=True)

    @property
    def form(self) -> int:
        return INTERPOLATED if self.interpolate else BACKED_OFF

    @staticmethod
    @formula
    def kept(r: Any, k: np.ndarray) -> Any:
        return r - by_count(k, r)

    @staticmethod
    @formula
    def context_terms(h: Any, k: np.ndarray, v: int) -> tuple[Any, Any]:
        whole = np.maximum(h.adjusted_total, 1)
        unclaimed = whole - h.adjusted_total + h.hidden_adjusted
        return whole, (unclaimed + k[1] * h.ones + k[2] * h.twos + k[3] * h.more) / whole


@dataclass(frozen=True)
class ModifiedKneserNey(Discounted):
    name = "mkn"
    switches = ("interpolate",)
    probe: bool = False  # on a tiered model, also ask the Bloom filters
    discounts: tuple[float, ...] | None = None  # D_1, D_2, D_3 for each order

    def __post_init__(self) -> None:
        given = self.discounts or ()
        valid = len(given) % 3 == 0 and all(0 < d <= at % 3 + 1 for at, d in enumerate(given))
        self.require(valid, "discounts", "three for each order, each D_k in (0, k]: 0.5/1/1.5")
        self.require(self.interpolate or not self.probe, "probe", "interpolate=true with it")

    def discounts_at(self, statistics: Statistics, order: int) -> tuple[float, ...]:
        if self.discounts:
            return at_order(self.discounts, order, 3)
        return estimated_discounts(statistics, order) or FALLBACK_DISCOUNTS

    def constants(self, statistics: Statistics, order: int) -> tuple[float, ...]:
        return 0, *self.discounts_at(statistics, order)

    def ranges(self, statistics: Statistics, order: int) -> dict[str, Range]:
        return {"discounts": Range(self.discounts_at(statistics, order), 0.01, (1, 2, 3))}


@dataclass(frozen=True)
class KneserNey(Discounted):
    name = "kn"
    switches = ("interpolate", "loo")
    discount: tuple[float, ...] | None = None  # by default Y = t_1 / (t_1 + 2 t_2)
    loo: bool = False  # the default is that of leaving one out

    def __post_init__(self) -> None:
        self.require_within("discount", 1e-6, 1)

    def discount_at(self, statistics: Statistics, order: int) -> tuple[float, ...]:
        t = statistics.counts_of_counts(order, adjusted=True)
        return at_order(self.discount or (single_discount(t, self.loo),), order)

    def constants(self, statistics: Statistics, order: int) -> tuple[float, ...]:
        return 0, *self.discount_at(statistics, order) * 3

    def ranges(self, statistics: Statistics, order: int) -> dict[str, Range]:
        return {"discount": Range(self.discount_at(statistics, order), 0.01, 1)}
