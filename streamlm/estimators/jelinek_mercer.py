"""Linear interpolation (Jelinek & Mercer, 1980): p(w|h) = λ c(hw) / C(h) + (1 − λ) p(w|h′)."""

from dataclasses import dataclass

import numpy as np

from streamlm.estimators.base import Estimator, Terms, at_order, interpolated
from streamlm.estimators.contexts import Contexts

MOST_WEIGHT = 0.999999
_BUCKETS = {"order": 1, "count": 24, "average": 24}
_UNTUNED = (0.9, 0.7, 0.3, 0.1)  # by order


@dataclass(frozen=True)
class JelinekMercer(Estimator):
    name = "jelinek-mercer"
    coupled = ("tie", "weights")
    tie: str = "order"  # contexts share a λ by their order alone, or also by C(h) or C(h) / T(h)
    weights: tuple[float, ...] | None = None  # λ for each bucket, for each order

    def __post_init__(self) -> None:
        self.require(self.tie in _BUCKETS, "tie", f"one of {', '.join(_BUCKETS)}")
        self.require_within("weights", 0, MOST_WEIGHT)
        whole = len(self.weights or ()) % self.bucket_count == 0
        self.require(
            whole, "weights", f"{self.bucket_count} for each order, or let `tune` fit them"
        )

    @property
    def bucket_count(self) -> int:
        return _BUCKETS[self.tie]

    def buckets(self, contexts: Contexts) -> np.ndarray:
        """For each context: ⌊2 log2 C(h)⌋ or ⌊4 log2 (C(h) / T(h))⌋, up to the last bucket."""
        if self.tie == "order":
            return np.zeros(len(contexts.keys), np.int64)
        size, steps = contexts.total, 2
        if self.tie == "average":
            size, steps = contexts.total / np.maximum(contexts.types, 1), 4
        buckets = (steps * np.log2(np.maximum(size, 1))).astype(np.int64)
        return np.minimum(buckets, self.bucket_count - 1)

    def weights_at(self, order: int) -> np.ndarray:
        if self.weights:
            return np.array(at_order(self.weights, order, self.bucket_count))
        return np.repeat(at_order(_UNTUNED, order), self.bucket_count)

    def terms(self, contexts: Contexts) -> Terms:
        weight = self.weights_at(contexts.order)[self.buckets(contexts)]
        share = contexts.counts * contexts.spread(weight / np.maximum(contexts.total, 1))
        return interpolated(contexts, share)
