"""An estimator's probabilities for every stored n-gram, worked out a chunk at a time.

A context's suffixes follow it closely in key order, so no cache of the model is needed.
"""

from functools import cached_property, partial

import numpy as np

from streamlm.base.ids import PAD
from streamlm.counting.counts import Counts
from streamlm.estimators.base import INTERPOLATED, Estimator, Terms, lengthened
from streamlm.estimators.contexts import Contexts, Statistics
from streamlm.native import kernel
from streamlm.store.segments import SegmentSum


class Level:
    """Contexts of one depth, with the level that holds their suffixes. The root has none.

    Only the first `own` contexts are the chunk's; one more may be there as a suffix of those.
    """

    def __init__(
        self,
        stored: Counts,
        estimator: Estimator,
        statistics: Statistics,
        below: "Level | None",
        suffixes: np.ndarray,
        own: int,
    ) -> None:
        self.stored, self.own = stored, own
        self.below, self.suffixes = below, suffixes  # for each context, its suffix's row below
        self.contexts = Contexts(stored, statistics, partial(_lower_order, below, suffixes))
        self._estimator = estimator

    @cached_property
    def terms(self) -> Terms:
        return self._estimator.terms(self.contexts)

    @cached_property
    def probabilities(self) -> np.ndarray:
        """p(w|h) for each follower."""
        (share, weight), contexts = self.terms, self.contexts
        if self._estimator.form != INTERPOLATED:
            return share
        return lengthened(INTERPOLATED, share, 1, contexts.spread(weight), contexts.lower)

    def places_of(self, rows: np.ndarray, words: np.ndarray) -> np.ndarray:
        """Where each word is among the followers of the context in that row; -1 if nowhere."""
        places = np.empty(len(words), np.int64)
        _search_followers(self.contexts.starts, self.contexts.words, rows, words, places)
        return places

    def probabilities_of(self, rows: np.ndarray, words: np.ndarray) -> np.ndarray:
        """p(w|h) of any words, each after the context in that row."""
        assert self.below
        places = self.places_of(rows, words)
        result = np.append(self.probabilities, 0).take(places)
        if len(absent := np.flatnonzero(places < 0)):
            lower = self.below.probabilities_of(self.suffixes[rows[absent]], words[absent])
            result[absent] = self.terms.weight[rows[absent]] * lower
        return result


class Root(Level):
    """The empty context of a model that has text, and the way to all other levels.

    Of a FLAT estimator, only the `terms` mean anything.
    """

    def __init__(self, counts: SegmentSum, estimator: Estimator, statistics: Statistics) -> None:
        if not len((root := counts.root()).keys):
            raise counts.segments[0].database.damaged("it has no unigrams")
        super().__init__(root, estimator, statistics, None, np.zeros(1, np.int64), 1)
        self._counts = counts
        self.unigrams = np.full(counts.id_limit, self.terms.weight[0] / statistics.vocabulary_size)
        self.unigrams[self.contexts.words] = self.probabilities

    def probabilities_of(self, rows: np.ndarray, words: np.ndarray) -> np.ndarray:
        return self.unigrams.take(words)

    def levels_of(self, chunk: Counts, deepest: int) -> list[Level]:
        """The levels of a chunk of the model, from depth 1 to at most `deepest`."""
        outside = self._suffixes_of_last(chunk)
        levels: list[Level] = [self]
        rows_below = np.empty(0, np.int64)
        for depth in range(1, deepest + 1):
            rows = np.flatnonzero(chunk.depths == depth)
            parts = [chunk.take(rows), outside.take(np.flatnonzero(outside.depths == depth))]
            if not (parts := [part for part in parts if len(part.keys)]):
                break
            stored = Counts.concatenate(parts)
            # In post-order, a context's suffix is the next context that is one word shorter.
            suffixes = np.full(len(stored.keys), len(rows_below))
            suffixes[: len(rows)] = np.searchsorted(rows_below, rows)
            statistics = self.contexts.statistics
            levels.append(
                Level(stored, self._estimator, statistics, levels[-1], suffixes, len(rows))
            )
            rows_below = rows
        return levels[1:]

    def _suffixes_of_last(self, chunk: Counts) -> Counts:
        """The only suffixes, the root apart, that the chunk's contexts have outside it."""
        depths = np.arange(int(chunk.depths[-1]) - 1, 0, -1)
        keys = np.where(np.arange(chunk.width) < depths[:, None], chunk.keys[-1], np.uint32(PAD))
        return self._counts.fetch(keys)


def _lower_order(below: Level | None, suffixes: np.ndarray, contexts: Contexts) -> np.ndarray:
    assert below
    return below.probabilities_of(contexts.spread(suffixes), contexts.words)


@kernel
def _search_followers(
    starts: np.ndarray, words: np.ndarray, rows: np.ndarray, wanted: np.ndarray, places: np.ndarray
) -> None:
    """The binary searches of `Level.places_of`."""
    for index in range(len(wanted)):
        low, size = starts[rows[index]], starts[rows[index] + 1] - starts[rows[index]]
        while size > 1:
            half = size >> 1
            low += half * (words[np.uint64(low + half)] <= wanted[index])
            size -= half
        places[index] = low if size and words[np.uint64(low)] == wanted[index] else -1
