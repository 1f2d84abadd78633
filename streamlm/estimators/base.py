"""What an estimator is: two formulas, and one of three ways to combine what they give.

An n-gram's share is kept(hw) / whole(h). The formulas run on numbers in the compiled walk and on
arrays in passes over a whole model, so they do arithmetic and do not branch.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from streamlm.base.errors import UsageError
from streamlm.estimators.contexts import Contexts, Statistics
from streamlm.native import formula

INTERPOLATED = 0  # p(w|h) = share(hw) + weight(h) p(w|h′)
BACKED_OFF = 1  # p(w|h) = share(hw) if hw is stored, else weight(h) p(w|h′)
FLAT = 2  # p(w|h) = share(hw) if hw is stored, else weight(h)

PROBING = "streamlm.bloom.tier.probe:ProbingScorer"
NOTHING_LEFT = 1e-12  # of a distribution's mass


class Terms(NamedTuple):
    share: np.ndarray  # for each follower
    weight: np.ndarray  # for each context


class Range(NamedTuple):
    """Where `tune` looks for a parameter's positive value, or values, at one order."""

    start: float | tuple[float, ...]
    low: float
    high: float | tuple[float, ...]


@dataclass(frozen=True)
class Estimator:
    """Subclass it as a frozen dataclass with a `name`. Its fields are its parameters."""

    name: ClassVar[str]
    reads_adjusted: ClassVar[bool] = False  # `kept` is given a(hw), and not c(hw)
    # `context_terms` reads `all_kept`. That takes a pass over the context's followers.
    sums_kept: ClassVar[bool] = False
    # Parameters that `tune` picks from a list.
    choices: ClassVar[dict[str, tuple]] = {}
    # Parameters whose tuned values make sense only together: changing one drops all that is tuned.
    coupled: ClassVar[tuple[str, ...]] = ()
    # The same, but stored with the tuned values only when they are not at their defaults.
    switches: ClassVar[tuple[str, ...]] = ()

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

    @property
    def needs_classes(self) -> bool:
        """It reads the word classes that `tune` learns."""
        return False

    @property
    def why_no_arpa(self) -> str | None:
        """Why it cannot be written as a back-off model, if it cannot."""
        if self.scorer == PROBING:
            return "the n-grams in Bloom filters cannot be listed"
        if self.form == FLAT:
            return "it never backs off to a shorter context"
        return self.scorer and "its probabilities depend on more than the n-gram"

    @property
    def normalised(self) -> bool:
        """Its weights are those that make it sum to 1, whatever `context_terms` gives. An n-gram
        that keeps nothing is then backed off from, as if it were not stored.
        """
        return self.form == BACKED_OFF

    @property
    def follows_from_totals(self) -> bool:
        """A context's terms need only its totals, so that `tune` need not read the model again."""
        return not (self.sums_kept or (self.normalised and self.reads_adjusted))

    def resolved(self) -> "Estimator":
        """The estimator whose formulas do the work, if a parameter calls for other ones."""
        return self

    def constants(self, statistics: Statistics, order: int) -> Sequence[float] | np.ndarray:
        """What its formulas get as `k` at this order. There are as many for each order."""
        return (0.0,)

    @staticmethod
    @formula
    def kept(r: Any, k: np.ndarray) -> Any:
        """What is left of a stored n-gram's count r."""
        return r

    @staticmethod
    @formula
    def context_terms(h: Any, k: np.ndarray, v: int) -> tuple[Any, Any]:
        """whole(h) and weight(h). `h` has the totals that `Contexts` names, and v is V."""
        return h.total, 1.0

    def table_of_constants(self, statistics: Statistics) -> np.ndarray:
        """float64[depth, constant]"""
        orders = range(1, statistics.top_order + 1)
        return np.array([self.constants(statistics, order) for order in orders], np.float64)

    def terms(self, contexts: Contexts) -> Terms:
        """Its formulas, for contexts with all their followers."""
        k = np.array(self.constants(contexts.statistics, contexts.order), np.float64)
        kept = self.kept(contexts.adjusted if self.reads_adjusted else contexts.counts, k)
        if self.sums_kept or self.normalised:
            contexts.all_kept = contexts.sum(kept)
        v = contexts.statistics.vocabulary_size
        whole, weight = self.context_terms(contexts, k, v)
        ones = np.ones(len(contexts.keys))
        if not self.normalised:
            return Terms(kept / contexts.spread(whole * ones), weight * ones)
        stored = kept > 0
        h = SimpleNamespace(all_kept=contexts.all_kept, stored_types=contexts.sum(stored))
        whole, weight = backed_off(h, whole, contexts.sum(contexts.lower * stored), v)
        share = kept / contexts.spread(whole)
        if not stored.all():
            share = np.where(stored, share, contexts.spread(weight) * contexts.lower)
        return Terms(share, weight)

    def unseen_weight(self, statistics: Statistics) -> float:
        """weight(h) of a context that the model lacks."""
        return 1 / statistics.vocabulary_size if self.form == FLAT else 1.0

    def ranges(self, statistics: Statistics, order: int) -> dict[str, Range]:
        """The parameters that `tune` fits by likelihood. Each is a tuple that `at_order` reads."""
        return {}

    def require(self, condition: object, parameter: str, expectation: str) -> None:
        """For `__post_init__`: refuse a parameter's value."""
        if not condition:
            value = getattr(self, parameter)
            if isinstance(value, tuple):
                value = "/".join(f"{each:g}" for each in value)
            elif isinstance(value, bool):
                value = str(value).lower()
            raise UsageError(f"{self.name}:{parameter} is {value}; give {expectation}")

    def require_within(self, parameter: str, low: float, high: float) -> None:
        """Refuse a tuple with any value outside these bounds."""
        inside = all(low <= each <= high for each in getattr(self, parameter) or ())
        self.require(inside, parameter, f"numbers from {low:g} to {high:g}, one for each order")


def at_order(values: tuple[float, ...], order: int, size: int = 1) -> tuple[float, ...]:
    """One order's part of a parameter that has `size` values for each. The last part repeats."""
    return values[: order * size][-size:]


@formula
def lengthened(form: int, share: Any, is_stored: Any, weight: Any, below: Any) -> Any:
    """p(w|h) from p(w|h′): the one step of the recursion. `share` is 0 unless hw is stored."""
    passes_on = (form == INTERPOLATED) | (is_stored == 0)
    return share + passes_on * weight * (1.0 if form == FLAT else below)


@formula
def by_count(k: np.ndarray, r: Any) -> Any:
    """k[r]; the last one serves all higher counts."""
    return k[np.minimum(np.maximum(r, 0), len(k) - 1)]


@formula
def backed_off(h: Any, whole: Any, taken_below: Any, v: int) -> tuple[Any, Any]:
    """The terms that make a BACKED_OFF estimator sum to 1.

    α(h) = (1 − Σ p(w|h)) / (1 − Σ p(w|h′)), over the stored followers. If they would leave nothing,
    the whole grows by one. Where no word is left to back off to, the shares are scaled up instead.
    """
    whole = whole + (h.all_kept >= whole)
    full = (h.stored_types >= v) | (1 - taken_below < NOTHING_LEFT)
    weight = np.maximum(1 - h.all_kept / whole, 0) / np.maximum(1 - taken_below, NOTHING_LEFT)
    return whole * (1 - full) + h.all_kept * full, weight * (1 - full) + full
