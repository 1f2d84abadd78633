"""Estimators that give the lower order m(h) pseudo-counts, and differ only in m:

p(w|h) = (c(hw) + m(h) p(w|h′)) / (C(h) + m(h))
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamlm.estimators.base import (
    BACKED_OFF,
    INTERPOLATED,
    Estimator,
    Range,
    at_order,
)
from streamlm.estimators.contexts import Statistics
from streamlm.native import formula

_LEAST, _MOST = 1e-3, 1e6


@formula
def with_pseudo_counts(h: Any, m: Any) -> tuple[Any, Any]:
    return h.total + m, (m + h.hidden_count) / (h.total + m)


@dataclass(frozen=True)
class WittenBell(Estimator):
    """m(h) = scale T(h) (Witten & Bell, 1991, method C, which has scale 1)."""

    name = "witten-bell"
    coupled = ("interpolate",)
    interpolate: bool = True
    scale: tuple[float, ...] = (1.0,)

    def __post_init__(self) -> None:
        self.require_within("scale", _LEAST, _MOST)

    @property
    def form(self) -> int:
        return INTERPOLATED if self.interpolate else BACKED_OFF

    def constants(self, statistics: Statistics, order: int) -> tuple[float, ...]:
        return at_order(self.scale, order)

    @staticmethod
    @formula
    def context_terms(h: Any, k: np.ndarray, v: int) -> tuple[Any, Any]:
        return with_pseudo_counts(h, k[0] * np.maximum(h.types, 1))

    def ranges(self, statistics: Statistics, order: int) -> dict[str, Range]:
        return {"scale": Range(at_order(self.scale, order), _LEAST, _MOST)}


@dataclass(frozen=True)
class MacKayPeto(Estimator):
    """m(h) = alpha, the strength of a Dirichlet prior (MacKay & Peto, 1995)."""

    name = "mackay-peto"
    alpha: tuple[float, ...] = (1000.0, 100.0, 30.0)

    def __post_init__(self) -> None:
        self.require_within("alpha", _LEAST, _MOST)

    def constants(self, statistics: Statistics, order: int) -> tuple[float, ...]:
        return at_order(self.alpha, order)

    @staticmethod
    @formula
    def context_terms(h: Any, k: np.ndarray, v: int) -> tuple[Any, Any]:
        return with_pseudo_counts(h, k[0])

    def ranges(self, statistics: Statistics, order: int) -> dict[str, Range]:
        return {"alpha": Range(at_order(self.alpha, order), _LEAST, _MOST)}


@dataclass(frozen=True)
class OneCount(Estimator):
    """m(h) = gamma (n_1(h) + beta), with n_1(h) followers seen once (Chen & Goodman, 1996)."""

    name = "one-count"
    beta: tuple[float, ...] = (1.0,)
    gamma: tuple[float, ...] = (4.0,)

    def __post_init__(self) -> None:
        self.require_within("beta", _LEAST, _MOST)
        self.require_within("gamma", _LEAST, _MOST)

    def constants(self, statistics: Statistics, order: int) -> tuple[float, ...]:
        return at_order(self.beta, order) + at_order(self.gamma, order)

    @staticmethod
    @formula
    def context_terms(h: Any, k: np.ndarray, v: int) -> tuple[Any, Any]:
        # The fewest that the hidden sums allow, which is exact if no hidden count exceeds 2.
        hidden_singletons = np.maximum(2 * h.hidden_types - h.hidden_count, 0)
        return with_pseudo_counts(h, k[1] * (h.singletons + hidden_singletons + k[0]))

    def ranges(self, statistics: Statistics, order: int) -> dict[str, Range]:
        return {
            "beta": Range(at_order(self.beta, order), _LEAST, _MOST),
            "gamma": Range(at_order(self.gamma, order), _LEAST, _MOST),
        }
