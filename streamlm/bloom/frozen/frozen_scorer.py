"""Stupid backoff from a frozen log-frequency filter."""

import numpy as np

from streamlm.base.errors import UsageError
from streamlm.base.ids import BOS, GAP, HIDDEN_TYPES, UNK
from streamlm.base.resources import Resources
from streamlm.bloom.filter_scorer import FilterScorer
from streamlm.bloom.frozen.freezer import levels_of
from streamlm.bloom.keys import STEP, before, keys_of, sums_in_text
from streamlm.estimators.base import Estimator
from streamlm.estimators.stupid import StupidBackoff
from streamlm.query.recursion import TokenScores
from streamlm.store.paged_filter import open_filters
from streamlm.store.snapshot import Snapshot


class FrozenScorer(FilterScorer):
    """Sub-sequence filtering: an n-gram's count is at most its prefix's, and its suffix's."""

    def __init__(self, snapshot: Snapshot, estimator: Estimator, resources: Resources) -> None:
        if not isinstance(estimator, StupidBackoff):
            raise UsageError(
                f"{snapshot.path} is a frozen Bloom filter, which has no counts for "
                f"`{estimator.name}`; use `stupid`, or the model that it was exported from"
            )
        super().__init__(snapshot)
        self.caveat, self._alpha = estimator.caveat, estimator.alpha
        frozen, root = snapshot.state.frozen, snapshot.counts.root()
        assert frozen
        opened = open_filters(snapshot.database, frozen.filters, resources.memory * 3 // 4)
        self._filters = {each.info.order: each for each in opened}
        self._has_suffixes, starts = frozen.has_suffixes, np.array(frozen.level_starts, float)
        middles = np.sqrt(starts[:-1] * (starts[1:] - 1))  # geometric, of each level's counts
        self._counts_by_level = np.concatenate([[0], middles, starts[-1:]])

        self._word_counts = np.zeros(len(self.hashes))
        self._word_counts[root.words] = root.counts
        self._word_counts[:UNK], self._word_counts[BOS] = 0, frozen.sentence_starts
        self._word_levels = levels_of(frozen, self._word_counts)
        tokens = root.counts[root.words != HIDDEN_TYPES].sum()
        self._unigrams = np.maximum(self._word_counts, 1) / tokens

    def score_part(self, ids: np.ndarray) -> TokenScores:
        predicted = (ids != BOS) & (ids != GAP)
        scores, orders = np.where(predicted, self._unigrams[ids], 1), predicted.astype(np.uint8)
        counts, levels = self._word_counts[ids], self._word_levels[ids]
        for order, whole, sums in sums_in_text(ids, self.hashes, range(2, self.order + 1)):
            most = np.minimum(before(levels), levels) if self._has_suffixes else before(levels)
            asked, levels = np.flatnonzero(whole & (most > 0)), np.zeros(len(ids), np.uint8)
            if order in self._filters:
                levels[asked] = self._filters[order].levels(keys_of(sums[asked]), most[asked])
            found, totals = np.flatnonzero(levels), before(counts)
            counts = self._counts_by_level[levels]
            scores[whole] *= self._alpha
            scores[found], orders[found] = np.minimum(counts[found] / totals[found], 1), order
        return TokenScores(scores, orders)

    def followers(self, word: int) -> tuple[np.ndarray, np.ndarray]:
        found = np.zeros(len(self.hashes), np.uint8)
        if 2 in self._filters:
            found = self._filters[2].levels(keys_of(self.hashes + STEP * self.hashes[[word]]))
        found[:UNK] = found[BOS] = 0
        return np.flatnonzero(found), self._unigrams
