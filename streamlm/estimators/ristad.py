"""The natural law of succession (Ristad, 1995)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamlm.estimators.flat import FlatEstimator, flat
from streamlm.native import formula


@dataclass(frozen=True)
class NaturalLaw(FlatEstimator):
    """p(w|h) = (c + 1)(C + 1 − T) / (C² + C + 2T) for a seen hw, and the unseen words divide
    T(T + 1) / (C² + C + 2T). Once every word has followed h, it is Laplace's law.
    """

    name = "ristad"

    @staticmethod
    @formula
    def kept(r: Any, k: np.ndarray) -> Any:
        return r + 1

    @staticmethod
    @formula
    def context_terms(h: Any, k: np.ndarray, v: int) -> tuple[Any, Any]:
        unseen = (h.types < v) * (h.types + 1.0) * h.types / np.maximum(h.total + 1 - h.types, 1)
        kept = h.total - h.hidden_count + h.stored_types
        return flat(h, kept, h.hidden_count + h.hidden_types + unseen, v)
