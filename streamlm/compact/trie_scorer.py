"""Back-off probabilities from a quantised model."""

from collections.abc import Iterator

import numpy as np

from streamlm.base.ids import BOS, GAP
from streamlm.base.resources import Resources
from streamlm.compact.scorer import CompactScorer, Found
from streamlm.compact.trie import ABSENT, Trie, matches_of_words
from streamlm.estimators.base import Estimator
from streamlm.formats.arpa.stored_probabilities import QUANTISED_CAVEAT
from streamlm.store.snapshot import Snapshot


class TrieScorer(CompactScorer):
    caveat = QUANTISED_CAVEAT

    def __init__(self, snapshot: Snapshot, estimator: Estimator, resources: Resources) -> None:
        super().__init__(snapshot)
        self._trie = Trie.of(snapshot, self.books, resources.memory * 3 // 4)
        self._expected = 0

    @property
    def warm(self) -> bool:
        return all(pages.complete for pages in self._trie.pages.values())

    def expect(self, tokens: int) -> None:
        self._expected += tokens
        for pages in self._trie.pages.values():
            if pages.fits and self._expected > pages.count:
                pages.read_all()

    def ngrams_in(self, ids: np.ndarray) -> Iterator[Found]:
        for length, matches in enumerate(self._matches_in(ids)):
            (stored,) = (matches["index"] != ABSENT).nonzero()
            yield Found(stored + length, matches["probability"][stored], matches["backoff"][stored])

    def _distribution(self, context: np.ndarray) -> np.ndarray:
        context, out = context[-self.order :], self.books[1].probabilities.copy()
        ends = [matches[-1:] for matches in self._matches_in(context)][: self.order - 1]
        for length, (words, matches) in enumerate(self._trie.followers(ends), 1):
            if (end := ends[length - 1][0])["index"] != ABSENT:
                out *= self.books[length].backoffs[end["backoff"]]
                out[words] = self.books[length + 1].probabilities[matches["probability"]]
        return out

    def _matches_in(self, ids: np.ndarray) -> Iterator[np.ndarray]:
        """For each order from 1 up that the ids are enough for: MATCH by where n-grams start."""
        matches, is_wall = matches_of_words(ids), (ids == BOS) | (ids == GAP)
        matches["index"][ids == GAP] = ABSENT
        yield matches
        for order in range(2, min(self.order, len(ids)) + 1):
            matches = self._trie.lengthened(order, matches[:-1], matches[1:], ids[order - 1 :])
            matches["index"][is_wall[order - 1 :]] = ABSENT
            yield matches
