"""Katz back-off with confidence-interval capping (Rosenfeld & Huang, 1992).

A word that never followed a common context cannot be likely there. So if hw is not stored,
p(w|h) = min(α(h) p(w|h′), cap(h)),  where cap(h) = fraction (1 − confidence^(1/C(h)))
"""

from dataclasses import dataclass

import numpy as np

from streamlm.estimators.base import NOTHING_LEFT
from streamlm.estimators.katz import Katz
from streamlm.estimators.likeliest import Ranking
from streamlm.estimators.whole_model import (
    BackOff,
    Order,
    WholeModelEstimator,
    codes_of,
    pairs_of,
    places_among,
)

_CONTEXTS_AT_ONCE = 1 << 12
_MARGIN = 1 + 1e-9  # capping must leave some word under the cap, rounding or not


@dataclass(frozen=True)
class RosenfeldHuang(WholeModelEstimator):
    name = "rosenfeld-huang"
    bytes_per_ngram = 300
    choices = {"confidence": (0.2, 0.4, 0.6, 0.7, 0.8, 0.9)}
    confidence: float = 0.8
    fraction: float = 0.8

    def __post_init__(self) -> None:
        self.require(0 < self.confidence < 1, "confidence", "a chance between 0 and 1")
        self.require(0 < self.fraction <= 1, "fraction", "a factor in (0, 1]")

    def estimate(self, orders: list[Order], vocabulary: np.ndarray) -> list[BackOff]:
        estimates, ranking = [BackOff.of_unigrams(Katz(), orders[0], vocabulary)], None
        for order in orders[1:]:
            h, ranking = order.h, Ranking(estimates[-1], ranking)
            h.lower = order.lower(estimates[-1])
            share, weight = Katz().terms(h)
            left = 1 - h.sum(share)
            cap = self.fraction * (1 - self.confidence ** (1 / np.maximum(h.total, 1)))
            fits = (len(vocabulary) - h.stored_types) * cap > left * _MARGIN
            rows = np.flatnonzero(fits & (left > cap))
            parts = np.array_split(rows, len(rows) // _CONTEXTS_AT_ONCE + 1)
            capped = np.concatenate([_cap(order, ranking, p, cap, left, weight) for p in parts])
            codes = np.append(order.codes, capped)
            by_code = np.argsort(codes)
            p = np.append(share, cap[pairs_of(capped)[0]])[by_code]
            estimates.append(BackOff(order, codes[by_code], p, weight, estimates[-1]))
        return estimates


def _cap(
    order: Order,
    below: Ranking,
    rows: np.ndarray,
    cap: np.ndarray,
    left: np.ndarray,
    weight: np.ndarray,
) -> np.ndarray:
    """The codes of the capped n-grams of these contexts, whose α it raises in `weight`.

    It fixes the words over the cap, and solves for α on the rest, until no more pass it.
    """
    capped, fixed = [np.empty(0, np.int64)], np.zeros(len(rows), np.int64)
    lower_left = left[rows] / weight[rows]
    while len(rows):
        askers, words, lower = below.above(order.suffixes[rows], cap[rows] / weight[rows])
        unseen = places_among(order.codes, rows[askers], words) < 0
        over = np.bincount(askers[unseen], minlength=len(rows))
        rest = lower_left - np.bincount(askers, lower * unseen, len(rows))
        more = over > fixed
        settled = unseen & ~more[askers]
        capped.append(codes_of(rows[askers[settled]], words[settled]))
        rows, fixed, lower_left = rows[more], over[more], lower_left[more]
        weight[rows] = (left[rows] - fixed * cap[rows]) / np.maximum(rest[more], NOTHING_LEFT)
    return np.concatenate(capped)
