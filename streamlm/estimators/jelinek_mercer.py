"""Linear interpolation (Jelinek & Mercer, 1980): p(w|h) = λ c(hw) / C(h) + (1 − λ) p(w|h′)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamlm.estimators.base import Estimator, at_order
from streamlm.estimators.contexts import Statistics
from streamlm.native import formula

MOST_WEIGHT = 0.999999
BUCKETS = {"order": 1, "count": 24, "average": 24}
STEPS = {"order": (0, 0), "count": (2, 0), "average": (0, 4)}
_NEGLIGIBLE = 1e-100  # stands for a λ of 0
_UNTUNED = (0.9, 0.7, 0.3, 0.1)  # by order


@formula
def bucket_of(h: Any, k: np.ndarray) -> Any:
    """⌊a log2 C(h) + b log2 (C(h) / T(h))⌋, up to the last bucket. `k` ends with a and b."""
    average = h.total / np.maximum(h.types, 1)
    steps = k[-2] * np.log2(np.maximum(h.total, 1)) + k[-1] * np.log2(np.maximum(average, 1))
    return np.minimum(np.int64(steps), len(k) - 3)


@dataclass(frozen=True)
class JelinekMercer(Estimator):
    name = "jelinek-mercer"
    coupled = ("tie", "weights")
    tie: str = "order"  # contexts share a λ by their order alone, or also by C(h) or C(h) / T(h)
    weights: tuple[float, ...] | None = None  # λ for each bucket, for each order

    def __post_init__(self) -> None:
        self.require(self.tie in BUCKETS, "tie", f"one of {', '.join(BUCKETS)}")
        self.require_within("weights", 0, MOST_WEIGHT)
        whole = len(self.weights or ()) % self.bucket_count == 0
        self.require(
            whole, "weights", f"{self.bucket_count} for each order, or let `tune` fit them"
        )

    @property
    def bucket_count(self) -> int:
        return BUCKETS[self.tie]

    def weights_at(self, order: int) -> np.ndarray:
        if self.weights:
            return np.array(at_order(self.weights, order, self.bucket_count))
        return np.repeat(at_order(_UNTUNED, order), self.bucket_count)

    def constants(self, statistics: Statistics, order: int) -> np.ndarray:
        return np.append(self.weights_at(order), STEPS[self.tie])

    @staticmethod
    @formula
    def context_terms(h: Any, k: np.ndarray, v: int) -> tuple[Any, Any]:
        weight, total = np.maximum(k[bucket_of(h, k)], _NEGLIGIBLE), np.maximum(h.total, 1)
        return total / weight, 1 - weight * (h.total - h.hidden_count) / total
