"""Stupid backoff (Brants et al., 2007)."""

from dataclasses import dataclass

import numpy as np

from streamlm.estimators.base import BACKED_OFF, Estimator, Terms
from streamlm.estimators.contexts import Contexts, Statistics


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

    def terms(self, contexts: Contexts) -> Terms:
        share = contexts.counts / contexts.spread(contexts.total)
        if contexts.order == 1:
            return Terms(share, contexts.statistics.vocabulary_size / contexts.total)
        return Terms(share, np.full(len(contexts.keys), self.alpha))

    def unseen_weight(self, statistics: Statistics) -> float:
        return self.alpha
