"""Good-Turing estimation: plain up to a cut-off, or Simple Good-Turing (Gale & Sampson, 1995).

Adjusted counts are arrays r*[r], parallel to the counts-of-counts n[r].
"""

from dataclasses import dataclass

import numpy as np

from streamlm.counting.adjuster import TALLIED
from streamlm.estimators.base import FlatEstimator, Terms, flat
from streamlm.estimators.contexts import Contexts, Statistics

COUNTS = np.arange(TALLIED)
MOST_TALLIED = TALLIED - 2  # the highest r whose n[r] is known
_STANDARD_DEVIATIONS = 1.96


def turing_counts(n: np.ndarray) -> np.ndarray:
    """r* = (r+1) n_(r+1) / n_r; NaN where either is 0 or not known."""
    r = COUNTS[1:MOST_TALLIED]
    r = r[(n[r] > 0) & (n[r + 1] > 0)]
    adjusted = np.full(TALLIED, np.nan)
    adjusted[r] = (r + 1) * n[r + 1] / n[r]
    return adjusted


def simple_counts(n: np.ndarray) -> np.ndarray:
    """Turing's r* while it differs significantly from that of a power law, and then the law's."""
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
    differs = np.logical_and.accumulate(abs(turing - law) > _STANDARD_DEVIATIONS * deviation)
    adjusted[r] = np.where(differs, turing, law)
    return adjusted


def trusted_above(k: int, adjusted: np.ndarray) -> np.ndarray:
    """Counts above k, and those with no positive estimate, stay as they are."""
    return np.where((k >= COUNTS) & (adjusted > 0), adjusted, COUNTS)


def unseen_mass(statistics: Statistics, order: int) -> float:
    """n_1 / N, or 1 / (N + 1) where that would be nothing or everything."""
    singletons, total = int(statistics.counts_of_counts(order)[1]), statistics.occurrences(order)
    return singletons / total if 0 < singletons < total else 1 / (max(total, 1) + 1)


def good_turing_counts(statistics: Statistics, order: int, k: int | None = None) -> np.ndarray:
    """r*, scaled so that the unseen n-grams hold `unseen_mass` of N and the seen ones the rest."""
    n, total = statistics.counts_of_counts(order), max(statistics.occurrences(order), 1)
    adjusted = trusted_above(k or MOST_TALLIED, turing_counts(n) if k else simple_counts(n))
    unseen = unseen_mass(statistics, order) * total
    adjusted *= (total - unseen) / (total + n @ (adjusted - COUNTS))
    adjusted[0] = unseen / statistics.unseen_ngrams(order)
    return adjusted


def adjusted_terms(contexts: Contexts, adjusted: np.ndarray) -> Terms:
    """p(w|h) = r*(hw) / Σ r*(hw′) over the vocabulary. Higher counts keep the last r*/r."""
    ratios = adjusted / np.maximum(COUNTS, 1)
    typical_hidden = contexts.hidden_count // np.maximum(contexts.hidden_types, 1)
    hidden = contexts.hidden_count * ratios.take(typical_hidden, mode="clip")
    unseen = np.maximum(contexts.statistics.vocabulary_size - contexts.types, 0) * adjusted[0]
    kept = contexts.counts * ratios.take(contexts.counts, mode="clip")
    return flat(contexts, kept, hidden + unseen)


@dataclass(frozen=True)
class GoodTuring(FlatEstimator):
    name = "good-turing"
    choices = {"k": (None, 1, 2, 3, 5, 7, 10)}
    k: int | None = None  # with it, plain Good-Turing: counts above k are not adjusted

    def __post_init__(self) -> None:
        valid = self.k is None or 1 <= self.k < MOST_TALLIED
        self.require(valid, "k", f"a count from 1 to {MOST_TALLIED - 1}")

    def terms(self, contexts: Contexts) -> Terms:
        adjusted = good_turing_counts(contexts.statistics, contexts.order, self.k)
        return adjusted_terms(contexts, adjusted)
