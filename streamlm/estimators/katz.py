"""Katz back-off with Good-Turing discounts, as SRILM's default."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamlm.counting.adjuster import TALLIED
from streamlm.estimators.base import BACKED_OFF, Estimator, at_order, by_count
from streamlm.estimators.contexts import Statistics
from streamlm.native import formula


def discount_ratios(n: np.ndarray, k: int) -> np.ndarray:
    """d[r] = ((r+1) n_(r+1) / (r n_r) − A) / (1 − A), A = (k+1) n_(k+1) / n_1; 1 from r = k+1."""
    while k > 0 and n[k + 1] <= 0:
        k -= 1
    r = np.arange(1, k + 1)
    with np.errstate(all="ignore"):
        a = (k + 1) * n[k + 1] / n[1]
        d = ((r + 1) * n[r + 1] / (r * n[r]) - a) / (1 - a)
    return np.concatenate([[1], np.where((d > 0) & (d <= 1), d, 1), [1]])


@dataclass(frozen=True)
class Katz(Estimator):
    name = "katz"
    choices = {"k": (1, 2, 3, 5, 7, 10, 15, 20, 30, 50)}
    k: int = 7  # counts above it are trusted as they are
    cutoff: tuple[float, ...] = (0,)  # n-grams with counts up to it are treated as not stored

    def __post_init__(self) -> None:
        self.require(0 <= self.k < TALLIED - 2, "k", f"a count from 0 to {TALLIED - 3}")
        valid = all(0 <= each < TALLIED - 2 and each == int(each) for each in self.cutoff)
        self.require(valid, "cutoff", f"counts from 0 to {TALLIED - 3}, one for each order")

    @property
    def form(self) -> int:
        return BACKED_OFF

    def constants(self, statistics: Statistics, order: int) -> np.ndarray:
        d = discount_ratios(statistics.counts_of_counts(order), self.k if order > 1 else 0)
        d = np.append(d, np.ones(max(self.k, int(max(self.cutoff))) + 2 - len(d)))
        if order > 1:
            d[1 : int(at_order(self.cutoff, order)[0]) + 1] = 0
        return d

    @staticmethod
    @formula
    def kept(r: Any, k: np.ndarray) -> Any:
        return r * by_count(k, r)
