"""Relative frequencies, as they are or with a constant added to every count."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamlm.estimators.base import Range, at_order
from streamlm.estimators.contexts import Statistics
from streamlm.estimators.flat import FlatEstimator, flat
from streamlm.native import formula

_LEAST_K, _MOST_K = 1e-9, 1e6


@dataclass(frozen=True)
class Additive(FlatEstimator):
    """p(w|h) = (c(hw) + k) / (C(h) + k V)"""

    @staticmethod
    @formula
    def kept(r: Any, k: np.ndarray) -> Any:
        return r + k[0]

    @staticmethod
    @formula
    def context_terms(h: Any, k: np.ndarray, v: int) -> tuple[Any, Any]:
        kept = h.total - h.hidden_count + k[0] * h.stored_types
        return flat(h, kept, h.hidden_count + k[0] * (v - h.stored_types), v)


@dataclass(frozen=True)
class MaximumLikelihood(Additive):
    name = "mle"

    def unseen_weight(self, statistics: Statistics) -> float:
        return 0.0


@dataclass(frozen=True)
class Laplace(Additive):
    name = "laplace"

    def constants(self, statistics: Statistics, order: int) -> tuple[float, ...]:
        return (1.0,)


@dataclass(frozen=True)
class ExpectedLikelihood(Additive):
    name = "ele"

    def constants(self, statistics: Statistics, order: int) -> tuple[float, ...]:
        return (0.5,)


@dataclass(frozen=True)
class Lidstone(Additive):
    name = "lidstone"
    k: tuple[float, ...] = (0.01,)

    def __post_init__(self) -> None:
        self.require_within("k", _LEAST_K, _MOST_K)

    def constants(self, statistics: Statistics, order: int) -> tuple[float, ...]:
        return at_order(self.k, order)

    def ranges(self, statistics: Statistics, order: int) -> dict[str, Range]:
        return {"k": Range(at_order(self.k, order), _LEAST_K, _MOST_K)}
