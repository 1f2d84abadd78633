"""Absolute and linear discounting (Ney, Essen & Kneser, 1994)."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamlm.estimators.base import BACKED_OFF, FLAT, INTERPOLATED, Range, at_order
from streamlm.estimators.contexts import Statistics
from streamlm.estimators.flat import FlatEstimator
from streamlm.estimators.good_turing import unseen_mass
from streamlm.estimators.kneser_ney import single_discount
from streamlm.native import formula

_LEAST, _MOST = 1e-6, 0.999999  # neither the unseen nor the singletons may be left with nothing


@dataclass(frozen=True)
class NeyEssen(FlatEstimator):
    """share(hw) = ((1 − L) c(hw) − D) / C(h). `k` is L, D for c = 1, D for the rest, and `flat`.

    What that frees goes to the lower order, or with `flat`, equally to the words not stored.
    """

    discount: tuple[float, ...] | None = None
    flat: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        self.require_within("discount", _LEAST, _MOST)

    @property
    def scorer(self) -> str | None:
        return "streamlm.query.full_contexts:FullContextScorer" if self.flat else None

    def discounts(self, statistics: Statistics, order: int) -> tuple[float, float, float]:
        raise NotImplementedError

    def constants(self, statistics: Statistics, order: int) -> tuple[float, ...]:
        every_word_seen = statistics.counts_of_counts(1)[1:].sum() >= statistics.vocabulary_size
        if self.flat and order == 1 and every_word_seen:
            return 0, 0, 0, self.flat
        return *self.discounts(statistics, order), self.flat

    @staticmethod
    @formula
    def kept(r: Any, k: np.ndarray) -> Any:
        return r * (1 - k[0]) - k[2] - (r == 1) * (k[1] - k[2])

    @staticmethod
    @formula
    def context_terms(h: Any, k: np.ndarray, v: int) -> tuple[Any, Any]:
        freed = h.hidden_count + k[0] * (h.total - h.hidden_count)
        freed = freed + k[2] * h.stored_types + (k[1] - k[2]) * h.singletons
        return h.total, freed / h.total / np.maximum(k[3] * (v - h.stored_types), 1)


@dataclass(frozen=True)
class AbsoluteDiscounting(NeyEssen):
    """share(hw) = (c(hw) − D) / C(h). By default D is n_1 / (n_1 + 2 n_2)."""

    name = "absolute"
    coupled = ("interpolate",)
    switches = ("flat", "joint", "loo", "singleton")
    interpolate: bool = True
    loo: bool = False  # the default D is that of leaving one out
    singleton: tuple[float, ...] | None = None  # D for a count of 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_within("singleton", _LEAST, _MOST)

    @property
    def form(self) -> int:
        return FLAT if self.flat else INTERPOLATED if self.interpolate else BACKED_OFF

    @property
    def follows_from_totals(self) -> bool:
        return super().follows_from_totals and not (self.normalised and self.singleton)

    def discounts(self, statistics: Statistics, order: int) -> tuple[float, float, float]:
        n = statistics.counts_of_counts(order)
        discount = at_order(self.discount or (single_discount(n, self.loo),), order)
        return 0, at_order(self.singleton or discount, order)[0], discount[0]

    def ranges(self, statistics: Statistics, order: int) -> dict[str, Range]:
        return {"discount": Range(self.discounts(statistics, order)[2], 0.01, 0.999)}


@dataclass(frozen=True)
class LinearDiscounting(NeyEssen):
    """share(hw) = (1 − D) c(hw) / C(h). By default D is n_1 / N."""

    name = "linear"
    switches = ("flat", "joint")

    @property
    def form(self) -> int:
        return FLAT if self.flat else BACKED_OFF

    def discounts(self, statistics: Statistics, order: int) -> tuple[float, float, float]:
        estimated = float(np.clip(unseen_mass(statistics, order), _LEAST, _MOST))
        return at_order(self.discount or (estimated,), order)[0], 0, 0

    def ranges(self, statistics: Statistics, order: int) -> dict[str, Range]:
        return {"discount": Range(self.discounts(statistics, order)[0], 0.001, 0.999)}
