"""Enhanced Good-Turing and deleted estimation (Church & Gale, 1991).

N-grams are grouped by how likely they would be if h and w were independent, and each bucket has
its own adjusted counts:

b(hw) = ⌊buckets log10(C(h) c(w))⌋,  p(w|h) = r*_b(c(hw)) / Σ_v r*_b(hv)(c(hv))
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamlm.counting.adjuster import TALLIED
from streamlm.estimators.good_turing import MOST_TALLIED, simple_counts, trusted_above
from streamlm.estimators.held_out import Deleted, deleted_counts
from streamlm.estimators.katz import Katz
from streamlm.estimators.whole_model import BackOff, Order, WholeModelEstimator, places_among

_MOST_BUCKETS = 100
_METHODS = {
    "good-turing": lambda n: trusted_above(MOST_TALLIED, simple_counts(n)),
    "deleted": lambda n: trusted_above(Deleted.k, deleted_counts(n)),
}


class Bucketed(NamedTuple):
    """The `Estimate` of one order."""

    order: Order
    estimator: "ChurchGale"
    word_counts: np.ndarray  # c(w) by id, at least 1
    tallies: np.ndarray  # [bucket, r]: n_r, from n_0
    unseen: np.ndarray  # r*(0) for each bucket
    seen: np.ndarray  # r* for each follower
    wholes: np.ndarray  # Σ r* for each context

    def probabilities_of(self, rows: np.ndarray, words: np.ndarray) -> np.ndarray:
        buckets = self.estimator.bucket_of(self.order.h.total[rows], self.word_counts[words])
        places = places_among(self.order.codes, rows, words)
        return np.where(places < 0, self.unseen[buckets], self.seen[places]) / self.wholes[rows]


@dataclass(frozen=True)
class ChurchGale(WholeModelEstimator):
    name = "church-gale"
    bytes_per_ngram = 160
    needs_every_ngram = True
    buckets: int = 3  # to a factor of ten
    method: str = "good-turing"

    def __post_init__(self) -> None:
        self.require(1 <= self.buckets <= _MOST_BUCKETS, "buckets", f"from 1 to {_MOST_BUCKETS}")
        self.require(self.method in _METHODS, "method", " or ".join(_METHODS))

    @property
    def why_no_arpa(self) -> str:
        return "its unseen words do not keep the proportions of a shorter context"

    def bucket_of(self, totals: np.ndarray, word_counts: np.ndarray) -> np.ndarray:
        return (self.buckets * np.log10(totals * word_counts) + 1e-9).astype(np.intp)

    def estimate(self, orders: list[Order], vocabulary: np.ndarray) -> list:
        word_counts = np.ones(orders[0].id_limit)
        word_counts[orders[0].h.words] = orders[0].h.counts
        higher = [self._of_order(order, word_counts, vocabulary) for order in orders[1:]]
        return [BackOff.of_unigrams(Katz(), orders[0], vocabulary), *higher]

    def _of_order(self, order: Order, word_counts: np.ndarray, vocabulary: np.ndarray) -> Bucketed:
        h = order.h
        # All pairs of a context and a word, by the distinct values of C(h) and of c(w).
        totals, of_context, contexts = np.unique(h.total, return_inverse=True, return_counts=True)
        counts, words = np.unique(word_counts[vocabulary], return_counts=True)
        grid = self.bucket_of(totals[:, None], counts)
        pairs = np.bincount(grid.ravel(), np.outer(contexts, words).ravel())

        buckets = self.bucket_of(h.spread(h.total), word_counts[h.words])
        cells = buckets * TALLIED + np.minimum(h.counts, TALLIED - 1)
        n = np.bincount(cells, minlength=len(pairs) * TALLIED).reshape(-1, TALLIED)
        adjusted = np.array([_METHODS[self.method](row) for row in n])
        seen = np.where(h.counts > MOST_TALLIED, h.counts, adjusted.take(cells))
        n[:, 0] = pairs - n.sum(axis=1)
        unseen = np.maximum(n[:, 1], 1) / np.maximum(n[:, 0], 1)
        wholes = (unseen[grid] @ words)[of_context] + h.sum(seen - unseen[buckets])
        return Bucketed(order, self, word_counts, n, unseen, seen, wholes)
