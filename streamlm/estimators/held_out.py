"""Held-out and deleted estimation (Jelinek & Mercer, 1985): r* is the mean count, in other text,
of the n-grams that have count r.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from streamlm.counting.adjuster import TALLIED
from streamlm.estimators.base import at_order
from streamlm.estimators.contexts import COUNTS, Statistics
from streamlm.estimators.good_turing import Reestimated, good_turing_counts, trusted_above

_HIGHEST_K = 50  # a count past the counts-of-counts hardly ever splits into a half this small


def held_out_counts(
    statistics: Statistics, order: int, met: np.ndarray, held_out_ngrams: int
) -> np.ndarray:
    """r* = T_r / n_r, scaled to the size of the training text; Good-Turing's where T_r is 0.

    `met[r]` is T_r: how many of the `held_out_ngrams` have the training count r.
    """
    n = np.append(statistics.unseen_ngrams(order), statistics.counts_of_counts(order)[1 : len(met)])
    scale = statistics.occurrences(order) / max(held_out_ngrams, 1)
    otherwise = good_turing_counts(statistics, order)[: len(met)]
    return np.where(met > 0, scale * met / np.maximum(n, 1), otherwise)


def deleted_counts(n: np.ndarray, unseen: float = 1) -> np.ndarray:
    """r* = (T_r⁰¹ + T_r¹⁰) / (n_r⁰ + n_r¹), each its mean over all ways to halve the text.

    `unseen` is n_0, which only r*(0) depends on.
    """
    n = n * (COUNTS > 0)
    in_one_half = n @ _halving_chances()
    in_the_other = (n * COUNTS) @ _halving_chances() - COUNTS * in_one_half
    in_one_half[0] += unseen
    possible = np.flatnonzero(n).max(initial=0) > COUNTS
    return np.divide(in_the_other, in_one_half, out=np.zeros(TALLIED), where=possible)


@cache
def _halving_chances() -> np.ndarray:
    """[c, r]: the binomial chance that r of c occurrences fall in the first half."""
    chances = np.zeros((TALLIED, TALLIED))
    chances[0, 0] = 1
    for count in range(1, TALLIED):
        chances[count] = (chances[count - 1] + np.roll(chances[count - 1], 1)) / 2
    return chances


@dataclass(frozen=True)
class HeldOut(Reestimated):
    """Until `tune` has shown it held-out text, it is Simple Good-Turing."""

    name = "held-out"
    coupled = ("k", "counts")
    switches = ("joint",)
    k: int = 10  # counts above it are not adjusted
    counts: tuple[float, ...] | None = None  # r* for r from 0 to k, for each order

    def __post_init__(self) -> None:
        self.require(1 <= self.k <= _HIGHEST_K, "k", f"a count from 1 to {_HIGHEST_K}")
        given = self.counts or ()
        valid = len(given) % (self.k + 1) == 0 and all(0 < each < 1e18 for each in given)
        self.require(valid, "counts", f"k + 1 = {self.k + 1} positive numbers for each order")

    def adjusted_counts(self, statistics: Statistics, order: int) -> np.ndarray:
        if not self.counts:
            return good_turing_counts(statistics, order)
        return np.append(at_order(self.counts, order, self.k + 1), COUNTS[self.k + 1 :])


@dataclass(frozen=True)
class Deleted(Reestimated):
    name = "deleted"
    choices = {"k": (1, 2, 3, 5, 10, 20, _HIGHEST_K)}
    k: int = 10  # counts above it are not adjusted

    def __post_init__(self) -> None:
        self.require(1 <= self.k <= _HIGHEST_K, "k", f"a count from 1 to {_HIGHEST_K}")

    def adjusted_counts(self, statistics: Statistics, order: int) -> np.ndarray:
        n, unseen = statistics.counts_of_counts(order), statistics.unseen_ngrams(order)
        return trusted_above(self.k, deleted_counts(n, unseen))
