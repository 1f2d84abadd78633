"""Counts every n-gram in a stream of word ids.

Tokens are grouped by the word before them, a family each. A family is sorted by follower, and
then split, stably, by each word further back. So every context's followers arrive sorted, and all
orders come out of one walk.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamlm.base import progress
from streamlm.base.ids import BOS, GAP, PAD
from streamlm.counting import positions
from streamlm.counting.counts import CHUNK_NGRAMS, Counts, root_of
from streamlm.counting.keys import key_width
from streamlm.counting.radix_sort import LOW_HALF, SortSpace, sort_by_high_half
from streamlm.native import as_int, inline, kernel, prefetch

_FEWEST_PER_RANGE, _MOST_PER_RANGE = 1 << 11, 1 << 18  # tokens
_AHEAD = 32
_ID_BYTES = 4


def usual_bytes_per_token(order: int, threads: int) -> float:
    """What a batch of prose needs, with its ids."""
    in_largest_families = 0.085 * threads**0.5
    return _ID_BYTES + positions.BYTES_PER_TOKEN + in_largest_families * _bytes_to_walk(order)


def _bytes_to_walk(order: int) -> int:
    """For each token of a family: its words, its row, and room to sort that."""
    return _ID_BYTES * key_width(order) + 16


class Batch:
    """The n-grams that end at `ids[first:]`, as a `CountSource`. Adjusted counts are not yet set.

    `ids` is uint32, below `id_limit`, and opens with BOS or GAP; those two are never followers.
    """

    def __init__(self, ids: np.ndarray, order: int, id_limit: int, first: int = 1) -> None:
        self.ids, self.order, self.first = ids, order, first
        self._unigrams = np.zeros(id_limit, np.int64)
        self._family_starts = np.zeros(id_limit + 1, np.int64)
        sizes = self._family_starts[1:]
        _tally(ids, first, self._unigrams, sizes)
        sizes[GAP] = 0
        np.cumsum(sizes, out=sizes)
        self._positions = positions.Positions(ids, first, self._family_starts)

    def bytes_to_read(self, threads: int) -> int:
        """The most that so many threads need for `chunks`, beyond the ids."""
        largest = int(np.sort(np.diff(self._family_starts))[-threads:].sum())
        return self._positions.most_bytes + _bytes_to_walk(self.order) * largest

    def family_ranges(self) -> list[range]:
        if self.order == 1 or not (tokens := int(self._family_starts[-1])):
            return []
        cuts = self._positions.cuts(min(max(tokens // 8, _FEWEST_PER_RANGE), _MOST_PER_RANGE))
        return [range(low, high) for low, high in pairwise(cuts)]

    def chunks(self, families: range) -> Iterator[Counts]:
        for part, places in self._positions.of(families):
            yield from self._walked(part, places)

    def root(self) -> Counts:
        return root_of(self._unigrams, key_width(self.order))

    def _walked(self, families: range, places: np.ndarray) -> Iterator[Counts]:
        width, family = key_width(self.order), families.start
        starts = self._family_starts[: families.stop + 1]
        largest = int(np.diff(starts[family:]).max())
        limit = min(CHUNK_NGRAMS, width * len(places))
        most_followers = min(largest, len(self._unigrams))
        walk = _Walk(
            np.array([family, 0]),
            np.full(width, PAD, np.uint32),
            np.empty((largest, width), np.uint32),
            np.empty(largest, np.int64),
            *np.zeros((3, width + 1), np.int64),
            np.empty((width + 1, most_followers), np.int64),
        )
        space = SortSpace.for_runs_of(largest)
        while True:
            out = Counts.room_for(width, limit + width, limit + width + most_followers)
            contexts = _count(self.ids, places, starts, walk, space, limit, out)
            progress.advance(int(starts[walk.place[0]] - starts[family]), "tokens")
            family = walk.place[0]
            if not contexts:
                return
            yield out.part(0, contexts)


class _Walk(NamedTuple):
    """Where the walk of the context tree stands, so that it can pause when a chunk is full."""

    place: np.ndarray  # int64[2]: the next family, and the current depth
    key: np.ndarray  # uint32[width]: the current context
    # uint32[largest family, width]: each token's follower, then its context from the second word
    words: np.ndarray
    # int64[largest family] of (word << 32 | token). Each context on the way to the current one
    # has a span of them, which it has sorted by the next word back.
    rows: np.ndarray
    visited: np.ndarray  # by depth: how far into its span the walk has come
    end: np.ndarray
    sizes: np.ndarray
    followers: np.ndarray  # int64[depth, size] of (word << 32 | count): they wait for the children


@kernel
def _tally(ids: np.ndarray, first: int, unigrams: np.ndarray, family_sizes: np.ndarray) -> None:
    """Add each predicted token to its word's count, and to the family of the word before it."""
    for position in range(first, len(ids)):
        is_follower = (ids[position] != BOS) & (ids[position] != GAP)
        unigrams[ids[position]] += is_follower
        family_sizes[ids[position - 1]] += is_follower


@kernel
def _count(
    ids: np.ndarray,
    places: np.ndarray,
    family_starts: np.ndarray,
    walk: _Walk,
    space: SortSpace,
    limit: int,
    out: Counts,
) -> int:
    """Walk on until `out` holds `limit` n-grams. Returns the number of contexts written.

    `places` has the positions of the last families' tokens.
    """
    family, depth, key, rows = walk.place[0], walk.place[1], walk.key, walk.rows
    contexts = 0
    while out.starts[contexts] < limit:
        if depth == 0:
            if family >= len(family_starts) - 1:
                break
            word, begin, end = family, 0, family_starts[family + 1] - family_starts[family]
            first = len(places) - (family_starts[len(family_starts) - 1] - family_starts[family])
            _gather(ids, places[first : first + end], walk, space)
            family += 1
        elif walk.visited[depth] < walk.end[depth]:
            begin = walk.visited[depth]
            word, end = rows[np.uint64(begin)] >> 32, begin + 1
            while end < walk.end[depth] and rows[np.uint64(end)] >> 32 == word:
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
            contexts = _emit_lone(walk, depth, rows[np.uint64(begin)] & LOW_HALF, out, contexts)
            continue
        depth += 1
        is_leaf = (depth == len(key)) | (word == BOS)
        _enter(walk, depth, begin, end)
        walk.visited[depth], walk.end[depth] = end if is_leaf else begin, end
        if not is_leaf:
            sort_by_high_half(rows[begin:end], space)
    walk.place[0], walk.place[1] = family, depth
    return contexts


@inline
def _gather(ids: np.ndarray, places: np.ndarray, walk: _Walk, space: SortSpace) -> None:
    """Copy a family's n-grams together, by follower, so that the walk reads memory in order."""
    size, tokens = len(places), walk.rows
    for index in range(size):
        prefetch(ids, places[min(index + _AHEAD, size - 1)])
        tokens[index] = as_int(ids[places[index]]) << 32 | places[index]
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
def _enter(walk: _Walk, depth: int, begin: int, end: int) -> None:
    """Count the runs among the span's sorted followers, and key its rows by the next word back."""
    column, followers = np.uint64(min(depth, len(walk.key) - 1)), walk.followers[np.uint64(depth)]
    last, previous, count = -1, np.uint32(PAD), 0
    for index in range(begin, end):
        token = walk.rows[np.uint64(index)] & LOW_HALF
        prefetch(
            walk.words,
            (walk.rows[np.uint64(min(index + _AHEAD, end - 1))] & LOW_HALF) * len(walk.key),
        )
        word = walk.words[np.uint64(token), 0]
        last += word != previous
        count = count * (word == previous) + 1
        followers[np.uint64(last)], previous = as_int(word) << 32 | count, word
        walk.rows[np.uint64(index)] = as_int(walk.words[np.uint64(token), column]) << 32 | token
    walk.sizes[depth] = last + 1


@inline
def _emit(walk: _Walk, depth: int, out: Counts, context: int) -> None:
    row, followers = np.uint64(context), walk.followers[np.uint64(depth)]
    for column in range(len(walk.key)):
        out.keys[row, column] = walk.key[column]
    out.depths[row], filled = depth, out.starts[row]
    for index in range(walk.sizes[depth]):
        at, follower = np.uint64(filled + index), followers[index]
        out.words[at] = follower >> 32
        out.counts[at] = out.adjusted[at] = follower & LOW_HALF
    out.starts[np.uint64(context + 1)] = filled + walk.sizes[depth]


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
