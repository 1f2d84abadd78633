"""Verifies a model from its bytes up to the invariants of its counts."""

from pkgutil import resolve_name

import numpy as np

from streamlm.ageing import window
from streamlm.base import progress
from streamlm.base.ids import FIRST_WORD, UNK
from streamlm.bloom.verification import verify_filters
from streamlm.counting.adjuster import Adjuster
from streamlm.counting.counts import Counts
from streamlm.counting.profiles import with_profiles
from streamlm.kinds import Need, has, kind_of
from streamlm.store.classes import class_models
from streamlm.store.database import FORMAT_VERSION
from streamlm.store.segments import SegmentSum
from streamlm.store.snapshot import Snapshot
from streamlm.store.sources import stored_sources


def check_model(snapshot: Snapshot) -> None:
    """Raises DamagedModelError at the first fault."""
    if own := kind_of(snapshot.state).check:
        resolve_name(own)(snapshot)
        return
    for database in snapshot.databases:
        database.verify()
    stored_sources(snapshot)
    snapshot.words.verify()
    window.verify(snapshot)
    verify_filters(snapshot)
    _Checker(snapshot, snapshot.words.all()[0]).check_counts()
    if of_classes := class_models(snapshot):
        from streamlm.classes.verification import verify_against_words

        for each in of_classes:
            _Checker(each, np.arange(each.state.id_limit)).check_counts()
        verify_against_words(snapshot, of_classes)


class _Checker:
    def __init__(self, snapshot: Snapshot, words: np.ndarray) -> None:
        self._snapshot, self._state = snapshot, snapshot.state
        self._order = self._state.settings.order
        self._recount = Adjuster(self._order, self._state.id_limit)
        self._stored = np.zeros(self._order, np.int64)
        self._is_word = np.arange(self._state.id_limit) < FIRST_WORD
        self._is_word[words] = True

    def check_counts(self) -> None:
        state, stored = self._state, self._snapshot.counts
        is_tree = state.format == FORMAT_VERSION
        counts = SegmentSum(stored.segments, stored.width, stored.id_limit, profiled=is_tree)
        progress.begin("checking", counts.ngrams)
        last: Counts | None = None
        for chunk in counts.in_order():
            self._check_tree(chunk if last is None else Counts.concatenate([last, chunk]))
            last = chunk.part(len(chunk.keys) - 1, len(chunk.keys))
            self._require(
                self._is_word[chunk.words].all(), "an n-gram has a word that is not stored"
            )
            if is_tree:
                implied = with_profiles(chunk, *np.zeros((2, len(chunk.words)), np.int64)).profiles
                self._require((implied == chunk.profiles).all(), "a context's totals are wrong")
            if has(state, Need.COUNTS):
                self._check_values(chunk)
            progress.advance(len(chunk.words))
        self._require(last is None or last.depths[0] == 0, "it has no unigrams")
        if has(state, Need.COUNTS):
            self._require((self._stored == state.ngrams).all(), "it has other n-grams than it says")
        if state.exact:
            self._require(
                (self._recount.tallies == state.tallies).all(), "its counts-of-counts are wrong"
            )
            tokens = 0 if last is None else last.counts.sum()
            self._require(tokens == state.tokens, "its unigrams do not add up to its tokens")

    def _check_tree(self, chunk: Counts) -> None:
        """In post-order, what follows a context is its suffix, or another extension of that."""
        suffix_columns = np.arange(chunk.width) < chunk.depths[:-1, None].astype(np.int64) - 1
        strays = (chunk.keys[:-1] != chunk.keys[1:]) & suffix_columns
        self._require(not strays.any(), "a context is stored without its suffix")
        self._require(chunk.depths.max() < self._order, "a context is too long")

    def _check_values(self, chunk: Counts) -> None:
        real = chunk.words >= UNK
        self._require((chunk.counts[real] > 0).all(), "an n-gram's count is not positive")
        self._stored += chunk.ngrams_by_order(self._order)
        if self._state.exact:
            recounted = chunk._replace(adjusted=chunk.adjusted.copy())
            self._recount.adjust(recounted, None)
            self._require(
                (recounted.adjusted == chunk.adjusted).all(), "a continuation count is wrong"
            )

    def _require(self, holds: object, fault: str) -> None:
        if not holds:
            raise self._snapshot.database.damaged(fault)
