"""What the scorers of the two compact forms have in common."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamlm.base.ids import BOS, GAP
from streamlm.compact.codebooks import decoding, stored_codebooks
from streamlm.query.recursion import TokenScores
from streamlm.query.scorer import Scorer
from streamlm.store.snapshot import Snapshot

_POSITIONS_AT_ONCE = 1 << 17


class Found(NamedTuple):
    """The stored n-grams of one order among some that were asked for."""

    places: np.ndarray
    probabilities: np.ndarray  # codes
    backoffs: np.ndarray


class CompactScorer(Scorer):
    """Backs off order by order. An n-gram is asked for only if its prefix was found."""

    forgets_unmatched_words = True

    def __init__(self, snapshot: Snapshot) -> None:
        self.order, self.books = snapshot.state.settings.order, stored_codebooks(snapshot)
        self._database = snapshot.database

    def ngrams_in(self, ids: np.ndarray) -> Iterator[Found]:
        """For each order from 1 up, by the places at which they end."""
        raise NotImplementedError

    def score(self, ids: np.ndarray, first: int = 0) -> TokenScores:
        out = TokenScores.blank(len(ids))
        for start in range(first, len(ids), _POSITIONS_AT_ONCE):
            lead, stop = min(start, self.order - 1), start + _POSITIONS_AT_ONCE
            with decoding(self._database):
                scores = self._score_all(ids[start - lead : stop])
            for column, values in zip(out, scores, strict=True):
                column[start:stop] = values[lead:]
        return out

    def distribution(self, context: np.ndarray) -> np.ndarray:
        with decoding(self._database):
            return self._distribution(context)

    def _distribution(self, context: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _score_all(self, ids: np.ndarray) -> TokenScores:
        probabilities, orders = np.ones(len(ids) + 1), np.zeros(len(ids), np.uint8)
        contexts, weights = np.empty(0, np.intp), np.empty(0)
        for order, found in enumerate(self.ngrams_in(ids), 1):
            book = self.books[order]
            probabilities[contexts + 1] *= weights
            probabilities[found.places] = book.probabilities[found.probabilities]
            orders[found.places] = order
            contexts, weights = found.places, book.backoffs[found.backoffs]
        predicted = (ids != BOS) & (ids != GAP)
        return TokenScores(np.where(predicted, probabilities[:-1], 1), orders * predicted)
