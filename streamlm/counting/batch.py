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

from streamlm.base.ids import BOS, GAP, PAD
from streamlm.counting.counts import CHUNK_NGRAMS, Counts, root_of
from streamlm.counting.keys import key_width
from streamlm.counting.radix_sort import LOW_HALF, SortSpace, sort_by_high_half
from streamlm.native import as_int, inline, kernel, prefetch

_FEWEST_PER_RANGE, _MOST_PER_RANGE = 1 << 11, 1 << 18  # tokens
_AHEAD = 32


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

    def bytes_to_walk(self, threads: int) -> int:
        """The most that so many threads need, beyond the ids and positions, to read `chunks`."""
        return 12 * self.order * int(np.sort(self._family_sizes)[-threads:].sum())

    def family_ranges(self) -> list[range]:
        if self.order == 1 or not len(self._positions):
            return []
        step = min(max(len(self._positions) // 8, _FEWEST_PER_RANGE), _MOST_PER_RANGE)
        marks = np.arange(0, len(self._positions), step)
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
            np.empty((largest, width), np.uint32),
            np.empty((width, largest), np.int64),
            *np.zeros((4, width + 1), np.int64),
        )
        space, most_followers = SortSpace.for_runs_of(largest), min(largest, len(self._unigrams))
        while True:
            out = Counts.room_for(width, limit + width, limit + width + most_followers)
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
    # uint32[largest family, width]: each token's follower, then its context from the second word
    words: np.ndarray
    # int64[width, largest family] of (word << 32 | token). The context at depth d owns
    # rows[d - 1, begin[d]:end[d]]; rows[d] holds the same tokens, sorted by one more word.
    rows: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    visited: np.ndarray  # how many of rows[d] have been walked
    to_visit: np.ndarray


@kernel
def _tally(ids: np.ndarray, first: int, unigrams: np.ndarray, family_sizes: np.ndarray) -> None:
    """Add each predicted token to its word's count, and to the family of the word before it."""
    for position in range(first, len(ids)):
        is_follower = (ids[position] != BOS) & (ids[position] != GAP)
        unigrams[ids[position]] += is_follower
        family_sizes[ids[position - 1]] += is_follower


@kernel
def _group_by_family(ids: np.ndarray, first: int, free: np.ndarray, positions: np.ndarray) -> None:
    """Deal the predicted positions out; `free[family]` is where that family's next one goes."""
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
            word, begin, end = family, 0, family_starts[family + 1] - family_starts[family]
            _gather(ids, positions[family_starts[family] : family_starts[family + 1]], walk, space)
            family += 1
        elif walk.visited[depth] < walk.to_visit[depth]:
            begin = walk.visited[depth]
            word, end = rows[depth, begin] >> 32, begin + 1
            while end < walk.to_visit[depth] and rows[depth, end] >> 32 == word:
                end += 1
            walk.visited[depth] = end
        else:
            _emit(walk, depth, out, contexts)
            contexts += 1
            depth -= 1
            key[depth] = PAD
            continue
        if word == GAP or begin == end:
            continue
        key[depth] = word
        if end - begin == 1:
            contexts = _emit_lone(walk, depth, rows[depth, begin] & LOW_HALF, out, contexts)
            continue
        depth += 1
        size = end - begin if depth < len(key) and word != BOS else 0
        walk.begin[depth], walk.end[depth] = begin, end
        walk.visited[depth], walk.to_visit[depth] = 0, size
        for index in range(size):
            token = rows[depth - 1, np.uint64(begin + index)] & LOW_HALF
            rows[depth, index] = as_int(walk.words[token, depth]) << 32 | token
        if size:
            sort_by_high_half(rows[depth, :size], space)
    walk.place[0], walk.place[1] = family, depth
    return contexts


@inline
def _gather(ids: np.ndarray, positions: np.ndarray, walk: _Walk, space: SortSpace) -> None:
    """Copy a family's n-grams together, by follower, so that the walk reads memory in order."""
    size, tokens = len(positions), walk.rows[0]
    for index in range(size):
        prefetch(ids, positions[min(index + _AHEAD, size - 1)])
        tokens[index] = as_int(ids[positions[index]]) << 32 | positions[index]
    sort_by_high_half(tokens[:size], space)
    for token in range(size):
        upcoming = tokens[min(token + _AHEAD, size - 1)] & LOW_HALF
        prefetch(ids, upcoming - 2)
        prefetch(ids, upcoming - len(walk.key))
        position, walk.words[token, 0] = tokens[token] & LOW_HALF, tokens[token] >> 32
        for depth in range(1, len(walk.key)):
            walk.words[token, depth] = ids[max(position - depth - 1, 0)]
        tokens[token] = token


@inline
def _emit(walk: _Walk, depth: int, out: Counts, context: int) -> None:
    """Write the current context, and count the runs among its sorted followers."""
    for column in range(len(walk.key)):
        out.keys[context, column] = walk.key[column]
    out.depths[context] = depth
    follower, previous, count = out.starts[context] - 1, np.uint32(PAD), 0
    for index in range(walk.begin[depth], walk.end[depth]):
        word = walk.words[walk.rows[depth - 1, np.uint64(index)] & LOW_HALF, 0]
        follower += word != previous
        count = count * (word == previous) + 1
        out.words[follower], previous = word, word
        out.counts[follower] = out.adjusted[follower] = count
    out.starts[context + 1] = follower + 1


@inline
def _emit_lone(walk: _Walk, depth: int, token: int, out: Counts, contexts: int) -> int:
    """Most contexts are seen once, and so are all their extensions: write those without a walk."""
    key, longest, filled = walk.key, depth + 1, out.starts[contexts]
    while longest < len(key) and key[longest - 1] != BOS and walk.words[token, longest] != GAP:
        key[longest] = walk.words[token, longest]
        longest += 1
    for length in range(longest, depth, -1):
        context, follower = np.uint64(contexts), np.uint64(filled)
        for column in range(len(key)):
            out.keys[context, column] = key[column]
        out.depths[context], out.words[follower] = length, walk.words[token, 0]
        out.counts[follower] = out.adjusted[follower] = 1
        key[length - 1], contexts, filled = PAD, contexts + 1, filled + 1
        out.starts[contexts] = filled
    return contexts
