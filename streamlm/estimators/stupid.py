"""Stupid backoff (Brants et al., 2007)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamlm.estimators.base import BACKED_OFF, Estimator
from streamlm.estimators.contexts import Statistics
from streamlm.native import formula


@dataclass(frozen=True)
class StupidBackoff(Estimator):
    """S(w|h) = c(hw) / C(h) if hw was seen, else alpha S(w|h′). An unseen word scores 1/N."""

    name = "stupid"
    alpha: float = 0.4
    probe: bool = False  # on a tiered model, also ask the Bloom filters

    def __post_init__(self) -> None:
        self.require(0 < self.alpha <= 1, "alpha", "a factor in (0, 1]")

    @property
    def form(self) -> int:
        return BACKED_OFF

    @property
    def caveat(self) -> str:
        return "stupid backoff gives scores, not probabilities"

    @property
    def normalised(self) -> bool:
        return False

    def constants(self, statistics: Statistics, order: int) -> tuple[float, ...]:
        return (self.alpha, 0) if order > 1 else (0, 1)

    @staticmethod
    @formula
    def context_terms(h: Any, k: np.ndarray, v: int) -> tuple[Any, Any]:
        return h.total, k[0] + k[1] * v / h.total

    def unseen_weight(self, statistics: Statistics) -> float:
        return self.alpha
