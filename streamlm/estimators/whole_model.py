"""Estimators that are more than two formulas, and so work on all of a model's counts in memory."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from streamlm.base.errors import UsageError
from streamlm.counting.counts import Counts
from streamlm.estimators.base import INTERPOLATED, Estimator
from streamlm.estimators.contexts import Contexts, Statistics

_WORD_BITS = 31


def codes_of(rows: np.ndarray, words: np.ndarray) -> np.ndarray:
    """One int64 for each pair of a context's row and a word. They sort as the pairs do."""
    return rows.astype(np.int64) << _WORD_BITS | words.astype(np.int64)


def pairs_of(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return codes >> _WORD_BITS, codes & (1 << _WORD_BITS) - 1


def places_among(codes: np.ndarray, rows: np.ndarray, words: np.ndarray) -> np.ndarray:
    """Where each pair is among these sorted codes; -1 if nowhere."""
    wanted = codes_of(rows, words)
    if not len(codes):
        return np.full(len(wanted), -1)
    places = np.minimum(np.searchsorted(codes, wanted), len(codes) - 1)
    return np.where(codes[places] == wanted, places, -1)


class Order:
    """All the contexts of one order. A context's row is its place among them."""

    def __init__(
        self, stored: Counts, statistics: Statistics, id_limit: int, shorter: list["Order"]
    ) -> None:
        self.id_limit = id_limit
        self.h = h = Contexts(stored, statistics, None)
        self.owners = h.spread(np.arange(len(h.keys)))  # each follower's context
        self.codes = codes_of(self.owners, h.words)
        self.suffixes = np.zeros(len(h.keys), np.int64)  # the row of each h′, an order below
        for column, order in enumerate(shorter[1:]):
            self.suffixes = order.rows_of(self.suffixes, h.keys[:, column])
        self._context_codes = codes_of(self.suffixes, h.keys[:, max(h.order - 2, 0)])

    def rows_of(self, suffixes: np.ndarray, words: np.ndarray) -> np.ndarray:
        """Of the contexts that put these words before those of the order below; -1 if unseen."""
        return places_among(self._context_codes, suffixes, words)

    def lower(self, below: "Estimate") -> np.ndarray:
        """p(w|h′) for each follower."""
        return below.probabilities_of(self.suffixes[self.owners], self.h.words)


class Estimate(Protocol):
    """What an estimator makes of one order."""

    def probabilities_of(self, rows: np.ndarray, words: np.ndarray) -> np.ndarray:
        """p(w|h) of any words, each after the context in that row."""


class BackOff(NamedTuple):
    """An `Estimate` as in an ARPA file: p(w|h) is listed, or else it is weight(h) p(w|h′)."""

    order: Order
    codes: np.ndarray  # sorted; of unigrams, every word's
    probabilities: np.ndarray  # for each code
    weights: np.ndarray  # for each context
    below: "BackOff | None"

    @classmethod
    def of_unigrams(cls, estimator: Estimator, order: Order, vocabulary: np.ndarray) -> "BackOff":
        """By that estimator's formulas."""
        share, weight = estimator.terms(order.h)
        probabilities = np.full(len(vocabulary), weight[0] / len(vocabulary))
        seen = np.searchsorted(vocabulary, order.h.words)
        probabilities[seen] = share + probabilities[seen] * (estimator.form == INTERPOLATED)
        return cls(order, vocabulary, probabilities, weight, None)

    def probabilities_of(self, rows: np.ndarray, words: np.ndarray) -> np.ndarray:
        places = places_among(self.codes, rows, words)
        result, listed = np.zeros(len(places)), places >= 0
        result[listed] = self.probabilities[places[listed]]
        if self.below:
            rows, words = rows[~listed], words[~listed]
            lower = self.below.probabilities_of(self.order.suffixes[rows], words)
            result[~listed] = self.weights[rows] * lower
        return result


@dataclass(frozen=True)
class WholeModelEstimator(Estimator):
    """It gives `estimate` in place of formulas. An unseen context passes p(w|h′) through."""

    scorer = "streamlm.query.whole_model:WholeModelScorer"
    bytes_per_ngram: ClassVar[int]  # at the peak of its work, as measured on books
    needs_every_ngram: ClassVar[bool] = False

    @property
    def why_no_arpa(self) -> str | None:
        """None promises that each `Estimate` is a `BackOff`."""
        return None

    @property
    def follows_from_totals(self) -> bool:
        return False

    def estimate(self, orders: list[Order], vocabulary: np.ndarray) -> list:
        """An `Estimate` for each order, from unigrams up. `vocabulary` has the V ids, sorted."""
        raise NotImplementedError

    def constants(self, statistics: Statistics, order: int) -> tuple[float, ...]:
        raise UsageError(
            f"{self.name} needs the whole model at once; for this, choose another estimator, "
            "such as mkn"
        )
