"""What an estimator is: two terms for each context, and one of three ways to combine them."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from streamlm.base.errors import UsageError
from streamlm.estimators.contexts import Contexts, Statistics

INTERPOLATED = 0  # p(w|h) = share(hw) + weight(h) p(w|h′)
BACKED_OFF = 1  # p(w|h) = share(hw) if hw is stored, else weight(h) p(w|h′)
FLAT = 2  # p(w|h) = share(hw) if hw is stored, else weight(h)

PROBING = "streamlm.bloom.tier.probe:ProbingScorer"
NOTHING_LEFT = 1e-12  # of a distribution's mass


class Terms(NamedTuple):
    share: np.ndarray  # for each follower
    weight: np.ndarray  # for each context
    features: np.ndarray | None = None  # [contexts, Estimator.feature_count], for use in a trace


class Range(NamedTuple):
    """Where `tune` looks for a parameter's positive value, or values, at one order."""

    start: float | tuple[float, ...]
    low: float
    high: float | tuple[float, ...]


@dataclass(frozen=True)
class Estimator:
    """Subclass it as a frozen dataclass with a `name`. Its fields are its parameters."""

    name: ClassVar[str]
    feature_count: ClassVar[int] = 0
    # Parameters that `tune` picks from a list.
    choices: ClassVar[dict[str, tuple]] = {}
    # Parameters whose tuned values make sense only together: changing one drops all that is tuned.
    coupled: ClassVar[tuple[str, ...]] = ()

    @property
    def form(self) -> int:
        return INTERPOLATED

    @property
    def caveat(self) -> str | None:
        """Why its perplexity is not a true one, if it is not."""
        return None

    @property
    def scorer(self) -> str | None:
        """The `module:class` that scores with it, if it needs more than the stored n-grams."""
        return PROBING if getattr(self, "probe", False) else None

    def terms(self, contexts: Contexts) -> Terms:
        raise NotImplementedError

    def unseen_weight(self, statistics: Statistics) -> float:
        """weight(h) of a context that the model lacks."""
        return 1.0

    def ranges(self, statistics: Statistics, order: int) -> dict[str, Range]:
        """The parameters that `tune` fits by likelihood. Each is a tuple that `at_order` reads."""
        return {}

    def require(self, condition: object, parameter: str, expectation: str) -> None:
        """For `__post_init__`: refuse a parameter's value."""
        if not condition:
            value = getattr(self, parameter)
            if isinstance(value, tuple):
                value = "/".join(f"{each:g}" for each in value)
            raise UsageError(f"{self.name}:{parameter} is {value}; give {expectation}")

    def require_within(self, parameter: str, low: float, high: float) -> None:
        """Refuse a tuple with any value outside these bounds."""
        inside = all(low <= each <= high for each in getattr(self, parameter) or ())
        self.require(inside, parameter, f"numbers from {low:g} to {high:g}, one for each order")


@dataclass(frozen=True)
class FlatEstimator(Estimator):
    """It uses the longest context alone. After an unseen one, all words are equally likely."""

    @property
    def form(self) -> int:
        return FLAT

    def unseen_weight(self, statistics: Statistics) -> float:
        return 1 / statistics.vocabulary_size


def at_order(values: tuple[float, ...], order: int, size: int = 1) -> tuple[float, ...]:
    """One order's part of a parameter that has `size` values for each. The last part repeats."""
    return values[: order * size][-size:]


def interpolated(contexts: Contexts, share: np.ndarray) -> Terms:
    """The weight that makes an INTERPOLATED estimator sum to 1: all that the shares leave."""
    return Terms(share, 1 - contexts.sum(share))


def flat(contexts: Contexts, kept: np.ndarray, rest: np.ndarray) -> Terms:
    """FLAT terms in proportion to each follower's `kept` count and each context's `rest`, which
    the words that are not stored divide equally.
    """
    others = contexts.statistics.vocabulary_size - contexts.stored_types
    rest = np.where(others > 0, rest, 0)
    whole = contexts.sum(kept) + rest
    empty = whole <= 0
    weight = (rest + empty) / (whole + empty) / np.maximum(others, 1)
    return Terms(kept / contexts.spread(whole), weight)


def backed_off(contexts: Contexts, share: np.ndarray) -> Terms:
    """The weight that makes a BACKED_OFF estimator sum to 1.

    α(h) = (1 − Σ p(w|h)) / (1 − Σ p(w|h′)), over the stored followers. Where no word is left to
    back off to, the shares are scaled up instead.
    """
    taken, left_below = contexts.sum(share), 1 - contexts.sum(contexts.lower)
    full = (contexts.stored_types >= contexts.statistics.vocabulary_size) | (
        left_below < NOTHING_LEFT
    )
    if full.any():
        share = share / contexts.spread(np.where(full, taken, 1))
    return Terms(share, np.where(full, 1, np.maximum(1 - taken, 0) / np.where(full, 1, left_below)))
