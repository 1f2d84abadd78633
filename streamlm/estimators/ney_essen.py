"""Absolute and linear discounting (Ney, Essen & Kneser, 1994)."""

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
from streamlm.estimators.good_turing import unseen_mass
from streamlm.estimators.kneser_ney import single_discount
from streamlm.native import formula

_LEAST, _MOST = 1e-6, 0.999999  # neither the unseen nor the singletons may be left with nothing


@dataclass(frozen=True)
class AbsoluteDiscounting(Estimator):
    """share(hw) = (c(hw) − D) / C(h)"""

    name = "absolute"
    coupled = ("interpolate",)
    discount: tuple[float, ...] | None = None  # by default n_1 / (n_1 + 2 n_2)
    interpolate: bool = True

    def __post_init__(self) -> None:
        self.require_within("discount", _LEAST, _MOST)

    @property
    def form(self) -> int:
        return INTERPOLATED if self.interpolate else BACKED_OFF

    def discount_at(self, statistics: Statistics, order: int) -> float:
        estimated = single_discount(statistics.counts_of_counts(order))
        return at_order(self.discount or (estimated,), order)[0]

    def constants(self, statistics: Statistics, order: int) -> tuple[float, ...]:
        return (self.discount_at(statistics, order),)

    @staticmethod
    @formula
    def kept(r: Any, k: np.ndarray) -> Any:
        return r - k[0]

    @staticmethod
    @formula
    def context_terms(h: Any, k: np.ndarray, v: int) -> tuple[Any, Any]:
        return h.total, (h.hidden_count + k[0] * h.stored_types) / h.total

    def ranges(self, statistics: Statistics, order: int) -> dict[str, Range]:
        return {"discount": Range(self.discount_at(statistics, order), 0.01, 0.999)}


@dataclass(frozen=True)
class LinearDiscounting(Estimator):
    """share(hw) = (1 − D) c(hw) / C(h)"""

    name = "linear"
    discount: tuple[float, ...] | None = None  # by default n_1 / N

    def __post_init__(self) -> None:
        self.require_within("discount", _LEAST, _MOST)

    @property
    def form(self) -> int:
        return BACKED_OFF

    def discount_at(self, statistics: Statistics, order: int) -> float:
        estimated = float(np.clip(unseen_mass(statistics, order), _LEAST, _MOST))
        return at_order(self.discount or (estimated,), order)[0]

    def constants(self, statistics: Statistics, order: int) -> tuple[float, ...]:
        return (self.discount_at(statistics, order),)

    @staticmethod
    @formula
    def kept(r: Any, k: np.ndarray) -> Any:
        return r * (1 - k[0])

    def ranges(self, statistics: Statistics, order: int) -> dict[str, Range]:
        return {"discount": Range(self.discount_at(statistics, order), 0.001, 0.999)}
