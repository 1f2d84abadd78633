"""Scores with an estimator, keeping in a `Table` the contexts that queries have needed.

At first only those contexts are read. Once that has cost about as much as reading everything, and
if everything fits, the whole model is loaded and the file is left alone.
"""

from typing import NamedTuple

import numpy as np

from streamlm.base.errors import ModelError
from streamlm.base.ids import EOS, GAP, PAD
from streamlm.base.resources import Resources
from streamlm.counting.counts import Counts
from streamlm.counting.radix_sort import row_order
from streamlm.estimators.base import FLAT, INTERPOLATED, Estimator
from streamlm.estimators.contexts import Contexts, Statistics
from streamlm.native import kernel
from streamlm.query.scorer import Scorer
from streamlm.query.table import CELL_BYTES, MOST_CELLS, SLOT_BYTES, Locks, Table
from streamlm.query.walk import (
    NO_STEPS,
    UNRESOLVED,
    Group,
    Rule,
    Steps,
    TokenScores,
    context_length,
    next_word_probabilities,
    walk,
)
from streamlm.store.snapshot import Snapshot

# What a miss costs, in n-grams that a full load gets through in the same time.
COST_PER_FETCH, COST_PER_TOKEN = 50_000, 150
_FULLEST, _ROOMIEST = 0.85, 0.55  # the share of slots in use
_KEY_CELLS_PER_FETCH = 1 << 19
_EVERY_POSITION = np.empty(0, np.int64)


class Trace(NamedTuple):
    """The terms behind each [position, depth]. An unseen context has share 0 and weight 1."""

    seen: np.ndarray  # bool
    shares: np.ndarray
    weights: np.ndarray
    features: np.ndarray  # [position, depth, feature]; 0 where unseen


def statistics_of(snapshot: Snapshot) -> Statistics:
    state = snapshot.state
    return Statistics(
        state.settings.order, state.vocabulary_size, state.tallies, state.tokens, state.sentences
    )


class CachedScorer(Scorer):
    def __init__(self, snapshot: Snapshot, estimator: Estimator, resources: Resources) -> None:
        self.snapshot, self.estimator, self.caveat = snapshot, estimator, estimator.caveat
        self._resources, self._statistics = resources, statistics_of(snapshot)
        unseen_weight = float(estimator.unseen_weight(self._statistics))
        self.forgets_unmatched_words = estimator.form != FLAT and unseen_weight == 1
        self.rule = Rule(
            self._statistics.top_order - 1,
            estimator.form,
            unseen_weight,
            1 + estimator.feature_count,
            complete=False,
            nested=self.forgets_unmatched_words and snapshot.state.exact,
        )
        self._load_root()
        self._spent = 0
        self._may_fit = self._slots_for_all() > 0
        self._start_afresh()

    @property
    def warm(self) -> bool:
        return self.rule.complete

    def score(self, ids: np.ndarray, first: int = 0) -> TokenScores:
        return self._resolve(ids, first, _EVERY_POSITION)

    def score_followers(self, contexts: Contexts, depth: int) -> np.ndarray:
        """For each follower, its probability after the last `depth` words of its context."""
        ids, chosen = _as_sentences(contexts, depth)
        return self._resolve(ids, len(ids), chosen).probabilities[chosen]

    def trace(self, ids: np.ndarray) -> Trace:
        """What `score` combines. Rows of positions that are not predicted mean nothing."""
        shape = (len(ids), self.rule.max_depth + 1)
        headers = np.zeros((*shape, self.rule.header))
        headers[:, :, 0], headers[:, 0] = 1, self._root_header
        steps = Steps(np.zeros(shape, np.int64), np.zeros(shape))
        steps.shares[:, 0] = self._root_shares[ids]
        self._resolve(ids, 0, _EVERY_POSITION, (steps, headers))
        seen = steps.offsets > 0
        seen[:, 0] = True
        return Trace(seen, steps.shares, headers[:, :, 0], headers[:, :, 1:])

    def distribution(self, context: np.ndarray) -> np.ndarray:
        if not self.warm:
            self.score(np.append(context, np.uint32(EOS)), len(context))
        out = np.empty(len(self.table.unigrams))
        next_word_probabilities(self.table, self.rule, context, out)
        return out

    def contexts_of(self, stored: Counts) -> Contexts:
        """The estimator's view of stored contexts, all of one depth, whether cached or not."""
        return Contexts(stored, self._statistics, lambda c: self.score_followers(c, c.order - 2))

    def load_all(self) -> bool:
        """Cache the whole model, if it fits."""
        if self.warm or not self._may_fit:
            return self.warm
        counts, slots = self.snapshot.counts, self._slots_for_all()
        self.table = self._new_table(slots, self._resources.memory - slots * SLOT_BYTES)
        locks = Locks()

        def load(families: range) -> bool:
            return all(self._cache(each, locks) for each in counts.chunks(families, backwards=True))

        self._may_fit = False
        try:
            self._may_fit = all(self._resources.map(load, counts.family_ranges()))
        finally:
            self.rule = self.rule._replace(complete=self._may_fit)
            if not self.warm:
                self._start_afresh()
        return self.warm

    def _load_root(self) -> None:
        root = self.snapshot.counts.root()
        if not len(root.keys):
            raise ModelError(f"{self.snapshot.path} has no text yet; ingest some first")
        contexts = self.contexts_of(root)
        share, weight, features = self.estimator.terms(contexts)
        self._root_header = np.append(weight, [] if features is None else features)
        self._root_shares = np.zeros(self.snapshot.state.id_limit)
        self._root_shares[contexts.words] = share
        passed_on = weight[0] / (1 if self.rule.form == FLAT else self._statistics.vocabulary_size)
        self._unigrams = np.full(len(self._root_shares), passed_on)
        self._unigrams[contexts.words] = share + passed_on * (self.rule.form == INTERPOLATED)

    def _slots_for_all(self) -> int:
        """How many slots to give the whole model, or 0 if it seems too large."""
        counts = self.snapshot.counts
        cells = 1.85 * (counts.ngrams - counts.contexts)
        if self.rule.form != INTERPOLATED or self.rule.header > 1:
            cells += 0.2 * counts.contexts * (self.rule.header + 1)
        affordable = int(self._resources.memory - cells * CELL_BYTES) // SLOT_BYTES
        slots = min(affordable, int(counts.contexts / _ROOMIEST) + 1)
        return slots if slots * _FULLEST >= counts.contexts else 0

    def _new_table(self, slots: int, cell_bytes: int) -> Table:
        counts = self.snapshot.counts
        enough = 2 * counts.ngrams + self.rule.header * counts.contexts
        cells = min(cell_bytes // CELL_BYTES, enough, MOST_CELLS - self.rule.header - 1)
        return Table.empty(slots, cells, self._unigrams, self._root_header)

    def _start_afresh(self, least_cell_bytes: int = 0) -> None:
        self.table = self._new_table(1 << 10, max(self._resources.memory // 2, least_cell_bytes))

    def _resolve(
        self,
        ids: np.ndarray,
        first: int,
        wanted: np.ndarray,
        traced: tuple[Steps, np.ndarray] | None = None,
    ) -> TokenScores:
        out = TokenScores.blank(len(ids))

        def walk_over(chosen: np.ndarray) -> int:
            steps = traced[0] if traced else NO_STEPS
            unresolved = walk(self.table, self.rule, ids, first, chosen, Group.new(), out, steps)
            if traced:
                _copy_headers(self.table, steps.offsets, chosen, traced[1])
            return unresolved

        unresolved = walk_over(wanted)
        if not unresolved:
            return out
        self._spent += COST_PER_FETCH + COST_PER_TOKEN * unresolved
        if self._spent >= self.snapshot.counts.ngrams and self.load_all():
            walk_over(wanted)
            return out
        # In key order, so that each block is read once however often the cache fills.
        positions = np.flatnonzero(out.orders == UNRESOLVED)
        keys = np.empty((len(positions), self.rule.max_depth), np.uint32)
        _context_keys(ids, positions, keys)
        order = row_order(keys)
        step = max(1, _KEY_CELLS_PER_FETCH // keys.shape[1] ** 2)
        waiting = [order[start : start + step] for start in range(0, len(order), step)]
        while waiting:
            part = waiting.pop()
            if self._fetch(keys[part]):
                walk_over(positions[part])
            else:
                waiting += np.array_split(part, 2)
        return out

    def _fetch(self, longest: np.ndarray) -> bool:
        """Cache these sorted contexts and their suffixes. False if they are too many at once."""
        width, memory = longest.shape[1], self._resources.memory
        needed = np.empty((len(longest) * width, width), np.uint32)
        needed = needed[: _with_suffixes(longest, needed)]
        if (self.table.used[0] + len(needed)) / _ROOMIEST * SLOT_BYTES > memory // 3:
            self._start_afresh()
        keys = needed[self.table.lacks(needed)]
        if len(longest) > 1 and self.snapshot.counts.ngrams_near(keys) > memory // 256:
            return False
        found = self.snapshot.counts.fetch(keys, self._resources)
        cells = 2 * len(found.words) + self.rule.header * len(found.keys)
        if self.table.used[1] + cells > len(self.table.values) and len(keys) < len(needed):
            self._start_afresh()
            return self._fetch(longest)
        if self.table.used[1] + cells > len(self.table.values):
            self._start_afresh(cells * CELL_BYTES)
        wanted_slots = int((self.table.used[0] + len(keys)) / _ROOMIEST)
        if wanted_slots >= len(self.table.slots):
            affordable = memory // 3 // SLOT_BYTES
            self.table = self.table.with_slots(max(wanted_slots, min(4 * wanted_slots, affordable)))
        self._cache(found, Locks())
        self.table.mark_absent(keys)
        return True

    def _cache(self, stored: Counts, locks: Locks) -> bool:
        """The contexts' suffixes must be cached already, or be among them."""
        for _, level in stored.by_depth():
            contexts = Contexts(level, self._statistics, self._cached_lower_order)
            if not self.table.insert(contexts, self.estimator.terms(contexts), locks):
                return False
        return True

    def _cached_lower_order(self, contexts: Contexts) -> np.ndarray:
        ids, chosen = _as_sentences(contexts, contexts.order - 2)
        out, rule = TokenScores.blank(len(ids)), self.rule._replace(complete=True)
        walk(self.table, rule, ids, len(ids), chosen, Group.new(), out, NO_STEPS)
        return out.probabilities[chosen]


def _as_sentences(contexts: Contexts, depth: int) -> tuple[np.ndarray, np.ndarray]:
    """Ids with each follower after `depth` words of its context, and the followers' positions."""
    rows = np.full((len(contexts.words), depth + 2), GAP, np.uint32)
    rows[:, 1:-1] = contexts.spread(contexts.keys[:, :depth][:, ::-1])
    rows[:, -1] = contexts.words
    return rows.ravel(), np.arange(depth + 1, rows.size, depth + 2)


@kernel
def _context_keys(ids: np.ndarray, positions: np.ndarray, keys: np.ndarray) -> None:
    """Fill uint32[positions, width] with the key of each position's longest context."""
    for row in range(len(positions)):
        depth = context_length(ids, positions[row], keys.shape[1])
        for column in range(keys.shape[1]):
            keys[row, column] = ids[positions[row] - column - 1] if column < depth else PAD


@kernel
def _with_suffixes(longest: np.ndarray, out: np.ndarray) -> int:
    """From sorted keys, those and all their suffixes but the root: sorted, and each once."""
    width, filled = longest.shape[1], 0
    for row in range(len(longest)):
        shared = 0
        while row + 1 < len(longest) and shared < width:
            if longest[row, shared] != longest[row + 1, shared]:
                break
            shared += 1
        for depth in range(width, shared, -1):
            if longest[row, depth - 1] != PAD:
                for column in range(width):
                    out[filled, column] = longest[row, column] if column < depth else PAD
                filled += 1
    return filled


@kernel
def _copy_headers(table: Table, offsets: np.ndarray, chosen: np.ndarray, out: np.ndarray) -> None:
    """Offsets last only as long as the table, so the headers are copied out after each walk."""
    for index in range(len(chosen) if len(chosen) else len(offsets)):
        position = chosen[index] if len(chosen) else index
        for depth in range(1, offsets.shape[1]):
            offset = offsets[position, depth]
            if offset:
                for column in range(out.shape[2]):
                    out[position, depth, column] = table.values[offset + column]
