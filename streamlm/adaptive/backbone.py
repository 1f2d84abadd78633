"""What `adaptive` starts from: modified Kneser-Ney's terms, and each context's statistics."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamlm.adaptive.defaults import DEFAULTS
from streamlm.estimators.adaptive import SHAPES_WITH_CLASSES, Adaptive
from streamlm.estimators.contexts import Statistics
from streamlm.estimators.kneser_ney import FALLBACK_DISCOUNTS, Discounted, estimated_discounts
from streamlm.native import formula

FEATURES = 4
DISCOUNTED_COUNTS = np.array([1.0, 2.0, 3.0])
_SHARED_FROM_DEPTH, _TOP_ROW = 3, 4
_LARGEST_SHIFT = 12.0
_CLASS_EXPONENT = -1.7


def parameter(estimator: Adaptive, name: str) -> np.ndarray:
    shape = SHAPES_WITH_CLASSES[name]
    numbers = getattr(estimator, name) or DEFAULTS.get(name)
    if numbers is None:  # each class model starts with the same weight, whatever the context
        return np.full(shape, _CLASS_EXPONENT) * (np.arange(shape[-1]) == 0)
    return np.array(numbers, np.float64).reshape(shape)


def row_for(depth: int, top_order: int) -> int:
    """Which row of `discount_shifts` and of `gates` serves the contexts of so many words."""
    return _TOP_ROW if 0 < depth == top_order - 1 else min(depth, _SHARED_FROM_DEPTH)


def shifted_discounts(statistics: Statistics, depth: int, shifts: np.ndarray) -> np.ndarray:
    """The estimated D_k, with the log odds of D_k / k shifted, so that it stays inside (0, k)."""
    estimated = estimated_discounts(statistics, depth + 1) or FALLBACK_DISCOUNTS
    part = np.minimum(estimated / DISCOUNTED_COUNTS, 0.999)
    shift = shifts[row_for(depth, statistics.top_order)].clip(-_LARGEST_SHIFT, _LARGEST_SHIFT)
    odds = part / (1 - part) * np.exp(shift)
    return DISCOUNTED_COUNTS * odds / (1 + odds)


@formula
def context_features(h: Any) -> tuple[Any, Any, Any, Any]:
    """log S, log T, the share of singletons, and log C/S. The root's are taken to be 0."""
    total, types = np.maximum(h.adjusted_total, 1), np.maximum(h.types, 1)
    singletons = (h.ones + h.hidden_types) / types
    return np.log(total), np.log(types), singletons, np.log(np.maximum(h.total / total, 1))


@dataclass(frozen=True, eq=False)
class Backbone(Discounted):
    shifts: np.ndarray

    def constants(self, statistics: Statistics, order: int) -> np.ndarray:
        return np.append(0, shifted_discounts(statistics, order - 1, self.shifts))
