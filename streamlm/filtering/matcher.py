"""Finds the n-grams that a model has seen, in its tables and in its Bloom filters."""

import weakref
from functools import cached_property

import numpy as np

from streamlm.base.errors import UsageError
from streamlm.base.ids import BOS, EOS, FIRST_WORD, GAP
from streamlm.base.resources import Resources
from streamlm.bloom.keys import before, hashes_by_id, keys_of, ngrams_ending, suffix_sums
from streamlm.bloom.tier.growth import false_positive_rate
from streamlm.bloom.tier.sightings import Sightings
from streamlm.estimators.stupid import StupidBackoff
from streamlm.kinds import Need, has, open_scorer, require
from streamlm.query.recursion import TokenScores
from streamlm.query.scorer import Scorer
from streamlm.query.tree_scorer import TreeScorer
from streamlm.query.view import View
from streamlm.store.paged_filter import open_filters
from streamlm.store.snapshot import Snapshot
from streamlm.store.state import FROZEN, TIERED, State

_TOKENS_PER_PART = 1 << 16


class Recollection:
    """All that one commit holds of the n-grams that it took in."""

    def __init__(self, snapshot: Snapshot, resources: Resources) -> None:
        self.snapshot, state = snapshot, snapshot.state
        self._state = state
        self.has_filters = bool(state.frozen or state.tier)
        memory = resources.memory * 3 // 4 if state.frozen else resources.memory // 3
        self._sightings = Sightings(snapshot, memory)
        frozen = open_filters(
            snapshot.database, state.frozen.filters if state.frozen else (), memory
        )
        self._frozen = {each.info.order: each for each in frozen}
        self.tables: Scorer | None = None
        if has(state, Need.COUNTS):  # any estimator finds the same, and this one costs the least
            left = Resources(resources.memory - memory * self.has_filters, resources.threads)
            self.tables = TreeScorer(snapshot, StupidBackoff(), left)
        elif not state.frozen:
            require(snapshot, Need.LISTED_NGRAMS, "find overlap", "use the model it was made from")
            self.tables = open_scorer(snapshot, None, resources)
        self.is_exact = state.exact
        self.caveat = _why_it_may_miss(state)
        # A tier stores every bigram, and a frozen copy of a pruned model may lack suffixes.
        self.first_filtered_order = 3 if state.tier and not self.caveat else 2
        self.has_suffixes = not state.frozen or state.frozen.has_suffixes

    @cached_property
    def hashes(self) -> np.ndarray:
        return hashes_by_id(self.snapshot.words)

    @cached_property
    def is_seen_word(self) -> np.ndarray:
        """By id. A closed vocabulary may have words that the text lacked."""
        if not (self._state.frozen or has(self._state, Need.COUNTS)):
            return np.arange(self._state.id_limit) >= FIRST_WORD
        root, seen = self.snapshot.counts.root(), np.zeros(self._state.id_limit, bool)
        seen[root.words] = root.counts > 0
        return seen

    def reported(self, ngrams: np.ndarray) -> np.ndarray:
        """For each row of word hashes, whether the filters report it."""
        if frozen := self._frozen.get(order := ngrams.shape[1]):
            return frozen.has(keys_of(suffix_sums(ngrams)[order]))
        return self._sightings.has(ngrams)

    def false_positive_rate(self, n: int) -> float:
        if n in self._frozen:
            return self._frozen[n].info.false_positive_rate()
        asks_tier = n >= self.first_filtered_order
        return false_positive_rate(self._sightings.tier, n) if asks_tier else 0.0


_recollections: "weakref.WeakKeyDictionary[View, Recollection]" = weakref.WeakKeyDictionary()


def recollection_of(view: View) -> Recollection:
    if view.snapshot is None:
        raise UsageError("a mixture has no n-grams of its own; ask each model for its overlap")
    if view not in _recollections:
        _recollections[view] = Recollection(view.snapshot, view.resources)
    return _recollections[view]


class Matcher(Scorer):
    """Its `orders` are at least `n` where the n-gram that ends there was seen."""

    def __init__(self, recollection: Recollection, n: int) -> None:
        self._known, self._n = recollection, n
        self._asks_filters = recollection.has_filters and n >= recollection.first_filtered_order
        self._is_seen_word = recollection.is_seen_word if n == 1 else None
        self._refused = 0  # n-grams that the filters of order n were asked for, and lacked

    @property
    def warm(self) -> bool:
        tables = self._known.tables
        return self._n == 1 or bool(tables and tables.warm and not self._asks_filters)

    def expect(self, tokens: int) -> None:
        if self._known.tables:
            self._known.tables.expect(tokens)

    @property
    def expected_false(self) -> float:
        """Of the unseen n-grams that are asked for, the filters pass p and refuse 1 − p."""
        rate = self._known.false_positive_rate(self._n)
        return self._refused * rate / (1 - rate) if self._refused else 0.0

    def score(self, ids: np.ndarray, first: int = 0) -> TokenScores:
        """`ids` are whole lines."""
        if self._is_seen_word is not None:
            return TokenScores(np.empty(0), self._is_seen_word[ids].view(np.uint8))
        tables = self._known.tables
        if isinstance(tables, TreeScorer) and tables.warm and self._known.is_exact:
            return TokenScores(np.empty(0), _sampled_orders(tables, ids, self._n))
        orders = tables.score(ids).orders if tables else np.zeros(len(ids), np.uint8)
        for start in range(0, len(ids) * self._asks_filters, _TOKENS_PER_PART):
            lead = min(start, self._n - 1)
            span = slice(start - lead, start + _TOKENS_PER_PART)
            found = self._found(ids[span], orders[span])[lead:]
            orders[start : span.stop][found] = self._n
        return TokenScores(np.empty(0), orders)

    def _found(self, ids: np.ndarray, stored: np.ndarray) -> np.ndarray:
        """A filter is asked only for an n-gram whose shorter parts have been found, as they would
        be had it been seen. That stops nearly all false positives.
        """
        known = self._known
        found = (ids != GAP) & (ids != BOS) & (ids != EOS)
        is_word = found
        hashes = known.hashes[ids]
        for order in range(2, self._n + 1):
            possible = before(found) & (found if known.has_suffixes else is_word)
            found = possible & (stored >= order)
            if order >= known.first_filtered_order:
                asked = np.flatnonzero(possible & ~found)
                found[asked] = known.reported(ngrams_ending(hashes, asked, order))
                if order == self._n:
                    self._refused += len(asked) - int(np.count_nonzero(found[asked]))
        return found


def _sampled_orders(tables: TreeScorer, ids: np.ndarray, n: int) -> np.ndarray:
    """Asks at every so many words first, and then between them only where that leaves a chance.

    An exact model has every part of each n-gram. So if only m words match at one position, no
    n-gram can end before n − m more have come.
    """
    orders, positions = np.zeros(len(ids), np.uint8), np.arange(len(ids))
    is_marker = (ids == GAP) | (ids == BOS) | (ids == EOS)
    left = np.flatnonzero(positions - np.maximum.accumulate(positions * is_marker) >= n)
    stride = 1 << (2 * n // 3).bit_length() - 1
    while len(left):
        is_due = left & stride - 1 == 0
        asked, left, stride = left[is_due], left[~is_due], stride // 2
        if len(asked):
            ngrams = np.lib.stride_tricks.sliding_window_view(ids, n)[asked - (n - 1)]
            orders[asked] = tables.score_last(ngrams).orders
            next_chance = np.append(0, asked + n - orders[asked])
            left = left[left >= next_chance[np.searchsorted(asked, left)]]
    return orders


def _why_it_may_miss(state: State) -> str | None:
    """Why it may not find an n-gram that it took in, if it may not."""
    if not (state.frozen or has(state, Need.COUNTS)):
        return "the model comes from another toolkit, which may have pruned it"
    if others := [reason for reason in state.approximations if reason not in (TIERED, FROZEN)]:
        return f"the model has been {' and '.join(others)}"
    if state.tier and state.tier.retired_keys:
        return "the model has retired some of its Bloom filters"
    if TIERED in state.approximations and not state.tier:
        return "the model lacks its Bloom tier, which held the n-grams that were seen once"
    return None
