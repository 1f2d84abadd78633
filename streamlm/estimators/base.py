"""What an estimator is: two terms for each context, and one of three ways to combine them."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from streamlm.errors import UsageError
from streamlm.estimators.contexts import Contexts, Statistics

INTERPOLATED = 0  # p(w|h) = share(hw) + weight(h) p(w|h′)
BACKED_OFF = 1  # p(w|h) = share(hw) if hw is stored, else weight(h) p(w|h′)
FLAT = 2  # p(w|h) = share(hw) if hw is stored, else weight(h)

_NOTHING_LEFT = 1e-12


class Terms(NamedTuple):
    share: np.ndarray  # for each follower
    weight: np.ndarray  # for each context
    features: np.ndarray | None = None  # [contexts, Estimator.feature_count], for use in a trace


@dataclass(frozen=True)
class Estimator:
    """Subclass it as a frozen dataclass with a `name`. Its fields are its parameters."""

    name: ClassVar[str]
    feature_count: ClassVar[int] = 0

    @property
    def form(self) -> int:
        return INTERPOLATED

    @property
    def caveat(self) -> str | None:
        """Why its perplexity is not a true one, if it is not."""
        return None

    def terms(self, contexts: Contexts) -> Terms:
        raise NotImplementedError

    def unseen_weight(self, statistics: Statistics) -> float:
        """weight(h) of a context that the model lacks."""
        return 1.0

    def require(self, condition: object, parameter: str, expectation: str) -> None:
        """For `__post_init__`: refuse a parameter's value."""
        if not condition:
            value = getattr(self, parameter)
            raise UsageError(f"{self.name}:{parameter} is {value}; give {expectation}")


def backed_off(contexts: Contexts, share: np.ndarray) -> Terms:
    """The weight that makes a BACKED_OFF estimator sum to 1.

    α(h) = (1 − Σ p(w|h)) / (1 − Σ p(w|h′)), over the stored followers. Where no word is left to
    back off to, the shares are scaled up instead.
    """
    taken, left_below = contexts.sum(share), 1 - contexts.sum(contexts.lower)
    full = (contexts.stored_types >= contexts.statistics.vocabulary_size) | (
        left_below < _NOTHING_LEFT
    )
    if full.any():
        share = share / contexts.spread(np.where(full, taken, 1))
    return Terms(share, np.where(full, 1, np.maximum(1 - taken, 0) / np.where(full, 1, left_below)))
