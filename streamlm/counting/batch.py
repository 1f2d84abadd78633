"""Counts every n-gram in a stream of word ids.

Positions are grouped by the word before them, a family each. A family is sorted by follower, and
then split, stably, by each word further back. So every context's followers arrive sorted, and all
orders come out of one walk.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamlm.counting.counts import CHUNK_NGRAMS, Counts, root_of
from streamlm.counting.keys import key_width
from streamlm.counting.sorting import LOW_HALF, SortSpace, sort_by_high_half
from streamlm.ids import BOS, GAP, PAD
from streamlm.native import as_int, inline, kernel, prefetch

_TOKENS_PER_RANGE = 1 << 18


class Batch:
    """The n-grams that end at `ids[first:]`, as a `CountSource`. Adjusted counts are not yet set.

    `ids` is uint32, below `id_limit`, and opens with BOS or GAP; those two are never followers.
    """

    def __init__(self, ids: np.ndarray, order: int, id_limit: int, first: int = 1) -> None:
        self.ids, self.order, self.first = ids, order, first
        self._unigrams = np.zeros(id_limit, np.int64)
        self._family_sizes = np.zeros(id_limit, np.int64)
        _tally(ids, first, self._unigrams, self._family_sizes)
        self._family_sizes[GAP] = 0
        self._family_starts = np.concatenate([[0], np.cumsum(self._family_sizes)])

    @property
    def bytes_per_walk(self) -> int:
        """The most that one thread needs, beyond the ids and positions, to read `chunks`."""
        return 8 * (self.order + 1) * int(self._family_sizes.max())

    def family_ranges(self) -> list[range]:
        if self.order == 1 or not len(self._positions):
            return []
        marks = np.arange(0, len(self._positions), _TOKENS_PER_RANGE)
        cuts = {0, *np.searchsorted(self._family_starts, marks).tolist(), len(self._unigrams)}
        return [range(low, high) for low, high in pairwise(sorted(cuts))]

    def chunks(self, families: range) -> Iterator[Counts]:
        width = key_width(self.order)
        starts = self._family_starts[: families.stop + 1]
        largest = int(self._family_sizes[families.start : families.stop].max(initial=0))
        limit = min(
            CHUNK_NGRAMS, width * int(starts[-1] - starts[min(families.start, len(starts) - 1)])
        )
        walk = _Walk(
            np.array([families.start, 0]),
            np.full(width, PAD, np.uint32),
            np.empty((width, largest), np.int64),
            *np.zeros((4, width + 1), np.int64),
        )
        space = SortSpace.for_runs_of(largest)
        while True:
            out = Counts.room_for(width, limit, limit + min(largest, len(self._unigrams)))
            contexts = _count(self.ids, self._positions, starts, walk, space, limit, out)
            if not contexts:
                return
            yield out.part(0, contexts)

    def root(self) -> Counts:
        return root_of(self._unigrams, key_width(self.order))

    @cached_property
    def _positions(self) -> np.ndarray:
        positions = np.empty(self._family_starts[-1], np.uint32)
        _group_by_family(self.ids, self.first, self._family_starts.copy(), positions)
        return positions


class _Walk(NamedTuple):
    """Where the walk of the context tree stands, so that it can pause when a chunk is full."""

    place: np.ndarray  # int64[2]: the next family, and the current depth
    key: np.ndarray  # uint32[width]: the current context
    # int64[width, largest family] of (word << 32 | position). The context at depth d owns
    # rows[d - 1, begin[d]:end[d]]; rows[d] holds the same positions, sorted by one more word.
    rows: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    visited: np.ndarray  # how many of rows[d] have been walked
    to_visit: np.ndarray


@kernel
def _tally(ids: np.ndarray, first: int, unigrams: np.ndarray, family_sizes: np.ndarray) -> None:
    for position in range(first, len(ids)):
        is_follower = (ids[position] != BOS) & (ids[position] != GAP)
        unigrams[ids[position]] += is_follower
        family_sizes[ids[position - 1]] += is_follower


@kernel
def _group_by_family(ids: np.ndarray, first: int, free: np.ndarray, positions: np.ndarray) -> None:
    for position in range(first, len(ids)):
        family = ids[position - 1]
        if (ids[position] != BOS) & (ids[position] != GAP) & (family != GAP):
            positions[free[family]] = position
            free[family] += 1


@kernel
def _count(
    ids: np.ndarray,
    positions: np.ndarray,
    family_starts: np.ndarray,
    walk: _Walk,
    space: SortSpace,
    limit: int,
    out: Counts,
) -> int:
    """Walk on until `out` holds `limit` n-grams. Returns the number of contexts written."""
    family, depth, key, rows = walk.place[0], walk.place[1], walk.key, walk.rows
    contexts = 0
    while out.starts[contexts] < limit:
        if depth == 0:
            if family >= len(family_starts) - 1:
                break
            word, start = family, family_starts[family]
            family += 1
            begin, end = 0, family_starts[family] - start
            for index in range(end):
                prefetch(ids, positions[min(start + index + 24, len(positions) - 1)])
                position = as_int(positions[start + index])
                rows[0, index] = as_int(ids[position]) << 32 | position
            sort_by_high_half(rows[0, :end], space)
        elif walk.visited[depth] < walk.to_visit[depth]:
            begin = walk.visited[depth]
            word, end = rows[depth, begin] >> 32, begin + 1
            while end < walk.to_visit[depth] and rows[depth, end] >> 32 == word:
                end += 1
            walk.visited[depth] = end
        else:
            _emit(ids, walk, depth, out, contexts)
            contexts += 1
            depth -= 1
            key[depth] = PAD
            continue
        if word == GAP or begin == end:
            continue
        key[depth] = word
        depth += 1
        size = end - begin if depth < len(key) and word != BOS else 0
        walk.begin[depth], walk.end[depth] = begin, end
        walk.visited[depth], walk.to_visit[depth] = 0, size
        for index in range(size):
            position = rows[depth - 1, begin + index] & LOW_HALF
            rows[depth, index] = as_int(ids[position - depth - 1]) << 32 | position
        if size > 1:
            sort_by_high_half(rows[depth, :size], space)
    walk.place[0], walk.place[1] = family, depth
    return contexts


@inline
def _emit(ids: np.ndarray, walk: _Walk, depth: int, out: Counts, context: int) -> None:
    """Write the current context, and count the runs among its sorted followers."""
    for column in range(len(walk.key)):
        out.keys[context, column] = walk.key[column]
    out.depths[context] = depth
    follower, previous, count = out.starts[context] - 1, np.uint32(PAD), 0
    for index in range(walk.begin[depth], walk.end[depth]):
        word = ids[walk.rows[depth - 1, index] & LOW_HALF]
        follower += word != previous
        count = count * (word == previous) + 1
        out.words[follower], previous = word, word
        out.counts[follower] = out.adjusted[follower] = count
    out.starts[context + 1] = follower + 1
