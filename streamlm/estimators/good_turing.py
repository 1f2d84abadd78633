"""Good-Turing estimation: plain up to a cut-off, or Simple Good-Turing (Gale & Sampson, 1995).

Adjusted counts are arrays r*[r], parallel to the counts-of-counts n[r].
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamlm.counting.adjuster import TALLIED
from streamlm.estimators.base import by_count
from streamlm.estimators.contexts import COUNTS, Statistics
from streamlm.estimators.flat import FlatEstimator, flat
from streamlm.native import formula

MOST_TALLIED = TALLIED - 2  # the highest r whose n[r] is known
_SIGMAS = 1.96


def turing_counts(n: np.ndarray) -> np.ndarray:
    """r* = (r+1) n_(r+1) / n_r; NaN where either is 0 or not known."""
    r = COUNTS[1:MOST_TALLIED]
    r = r[(n[r] > 0) & (n[r + 1] > 0)]
    adjusted = np.full(TALLIED, np.nan)
    adjusted[r] = (r + 1) * n[r + 1] / n[r]
    return adjusted


def simple_counts(n: np.ndarray, sigmas: float = _SIGMAS) -> np.ndarray:
    """Turing's r* while it is `sigmas` deviations or more from a power law's, then the law's."""
    adjusted = np.full(TALLIED, np.nan)
    seen = np.flatnonzero(n[1:-1] > 0) + 1
    if len(seen) < 2:
        return adjusted
    neighbours = np.concatenate([[0], seen, [2 * seen[-1] - seen[-2]]])
    density = 2 * n[seen] / (neighbours[2:] - neighbours[:-2])
    x = np.log(seen) - np.log(seen).mean()
    slope = x @ np.log(density) / (x @ x)
    r = COUNTS[1:-1]
    law, turing = r * (1 + 1 / r) ** (slope + 1), turing_counts(n)[r]
    deviation = turing * np.sqrt(1 / np.maximum(n[r], 1) + 1 / np.maximum(n[r + 1], 1))
    differs = np.logical_and.accumulate(abs(turing - law) > sigmas * deviation)
    adjusted[r] = np.where(differs, turing, law)
    return adjusted


def trusted_above(k: int, adjusted: np.ndarray) -> np.ndarray:
    """Counts above k, and those with no positive estimate, stay as they are."""
    return np.where((k >= COUNTS) & (adjusted > 0), adjusted, COUNTS)


def unseen_mass(statistics: Statistics, order: int) -> float:
    """n_1 / N, or 1 / (N + 1) where that would be nothing or everything."""
    singletons, total = int(statistics.counts_of_counts(order)[1]), statistics.occurrences(order)
    return singletons / total if 0 < singletons < total else 1 / (max(total, 1) + 1)


def good_turing_counts(
    statistics: Statistics, order: int, k: int | None = None, sigmas: float = _SIGMAS
) -> np.ndarray:
    """r*, scaled so that the unseen n-grams hold `unseen_mass` of N and the seen ones the rest."""
    n, total = statistics.counts_of_counts(order), max(statistics.occurrences(order), 1)
    estimates = turing_counts(n) if k else simple_counts(n, sigmas)
    adjusted = trusted_above(k or MOST_TALLIED, estimates)
    unseen = unseen_mass(statistics, order) * total
    adjusted *= (total - unseen) / (total + n @ (adjusted - COUNTS))
    adjusted[0] = unseen / statistics.unseen_ngrams(order)
    return adjusted


@dataclass(frozen=True)
class Reestimated(FlatEstimator):
    """p(w|h) = r*(hw) / Σ r*(hw′) over the vocabulary.

    `k` is r*/r for each count r, and r* for 0. Higher counts keep the last ratio.
    """

    sums_kept = True

    def adjusted_counts(self, statistics: Statistics, order: int) -> np.ndarray:
        raise NotImplementedError

    def constants(self, statistics: Statistics, order: int) -> np.ndarray:
        return self.adjusted_counts(statistics, order) / np.maximum(COUNTS, 1)

    @staticmethod
    @formula
    def kept(r: Any, k: np.ndarray) -> Any:
        return r * by_count(k, r)

    @staticmethod
    @formula
    def context_terms(h: Any, k: np.ndarray, v: int) -> tuple[Any, Any]:
        hidden = h.hidden_count * by_count(k, h.hidden_count // np.maximum(h.hidden_types, 1))
        return flat(h, h.all_kept, hidden + np.maximum(v - h.types, 0) * k[0], v)


@dataclass(frozen=True)
class GoodTuring(Reestimated):
    name = "good-turing"
    choices = {"k": (None, 1, 2, 3, 5, 7, 10)}
    k: int | None = None  # with it, plain Good-Turing: counts above k are not adjusted
    sigmas: float = _SIGMAS  # of Simple Good-Turing's switch to the power law

    def __post_init__(self) -> None:
        valid = self.k is None or 1 <= self.k < MOST_TALLIED
        self.require(valid, "k", f"a count from 1 to {MOST_TALLIED - 1}")
        self.require(self.sigmas > 0, "sigmas", "a positive number, such as 1.65")

    def adjusted_counts(self, statistics: Statistics, order: int) -> np.ndarray:
        return good_turing_counts(statistics, order, self.k, self.sigmas)
