"""Counts the n-grams of some families, by sorting their tokens.

A family is sorted by follower, and then split, stably, by each word further back. So every
context's followers arrive sorted, and all orders come out of one walk.
"""

from typing import NamedTuple

import numpy as np

from streamlm.base.ids import BOS, GAP, PAD
from streamlm.counting.counts import Counts
from streamlm.counting.radix_sort import LOW_HALF, SortSpace, sort_by_high_half
from streamlm.native import as_int, inline, kernel, prefetch

_AHEAD = 32


class Walk(NamedTuple):
    """Where the walk of the context tree stands, so that it can pause when a chunk is full."""

    longest_only: int  # each token counts only for its longest n-gram
    place: np.ndarray  # int64[2]: the next family, and the current depth
    key: np.ndarray  # uint32[width]: the current context
    # uint32[largest family, width]: each token's follower, then its context from the second word
    words: np.ndarray
    # int64[largest family] of (word << 32 | token). Each context on the way to the current one
    # has a span of them, which it has sorted by the next word back.
    rows: np.ndarray
    space: SortSpace
    followers: np.ndarray  # int64[depth, size] of (word << 32 | count): they wait for the children
    sizes: np.ndarray
    visited: np.ndarray  # by depth: how far into its span the walk has come
    end: np.ndarray

    @classmethod
    def starting_at(
        cls, family: int, width: int, largest: int, id_limit: int, *, longest_only: bool
    ) -> "Walk":
        return cls(
            longest_only,
            np.array([family, 0]),
            np.full(width, PAD, np.uint32),
            np.empty((largest, width), np.uint32),
            np.empty(largest, np.int64),
            SortSpace.for_runs_of(largest),
            np.empty((width + 1, min(largest, id_limit)), np.int64),
            *np.zeros((3, width + 1), np.int64),
        )

    @staticmethod
    def bytes_per_token(width: int) -> int:
        """Of the largest family: its words, its row, and room to sort that."""
        return 4 * width + 16


@kernel
def count_on(
    ids: np.ndarray,
    places: np.ndarray,
    family_starts: np.ndarray,
    walk: Walk,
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
            _gather(ids, places[first : first + end], walk)
            family += 1
        elif walk.visited[depth] < walk.end[depth]:
            begin = walk.visited[depth]
            word, end = rows[np.uint64(begin)] >> 32, begin + 1
            while end < walk.end[depth] and rows[np.uint64(end)] >> 32 == word:
                end += 1
            walk.visited[depth] = end
        else:
            _emit(walk, depth, out, contexts)
            contexts += walk.sizes[depth] > 0
            depth -= 1
            key[depth] = PAD
            continue
        if begin == end:
            continue
        if word != GAP:
            key[depth] = word
            if end - begin == 1:
                contexts = _emit_lone(walk, depth, rows[np.uint64(begin)] & LOW_HALF, out, contexts)
                continue
            depth += 1
            walk.visited[depth], walk.end[depth], walk.sizes[depth] = end, end, 0
        elif not walk.longest_only:
            continue
        goes_further = (depth < len(key)) & (word != BOS) & (word != GAP)
        if walk.longest_only:
            _sort_by(walk, depth * goes_further, begin, end)
        if not (walk.longest_only and goes_further):
            _count_followers(walk, depth, begin, end)
        if goes_further:
            walk.visited[depth] = begin
            if not walk.longest_only:
                sort_by_high_half(rows[begin:end], walk.space)
    walk.place[0], walk.place[1] = family, depth
    return contexts


@inline
def _gather(ids: np.ndarray, places: np.ndarray, walk: Walk) -> None:
    """Copy a family's n-grams together, so that the walk reads memory in order."""
    size, tokens = len(places), walk.rows
    for index in range(size):
        tokens[index] = places[index]
    if not walk.longest_only:
        for index in range(size):
            prefetch(ids, places[min(index + _AHEAD, size - 1)])
            tokens[index] |= as_int(ids[places[index]]) << 32
        sort_by_high_half(tokens[:size], walk.space)
    for token in range(size):
        upcoming = tokens[min(token + _AHEAD, size - 1)] & LOW_HALF
        prefetch(ids, upcoming)
        prefetch(ids, upcoming - len(walk.key))
        position = tokens[token] & LOW_HALF
        walk.words[token, 0] = ids[np.uint64(position)]
        for depth in range(1, len(walk.key)):
            walk.words[token, depth] = ids[np.uint64(max(position - depth - 1, 0))]
        tokens[token] = token


@inline
def _token_at(walk: Walk, index: int, end: int) -> int:
    upcoming = walk.rows[np.uint64(min(index + _AHEAD, end - 1))] & LOW_HALF
    prefetch(walk.words, upcoming * len(walk.key))
    return walk.rows[np.uint64(index)] & LOW_HALF


@inline
def _sort_by(walk: Walk, column: int, begin: int, end: int) -> None:
    for index in range(begin, end):
        token = _token_at(walk, index, end)
        word = as_int(walk.words[np.uint64(token), np.uint64(column)])
        walk.rows[np.uint64(index)] = word << 32 | token
    sort_by_high_half(walk.rows[begin:end], walk.space)


@inline
def _count_followers(walk: Walk, depth: int, begin: int, end: int) -> None:
    """Count the runs among the span's sorted followers, and key its rows by the next word back."""
    column, followers = np.uint64(min(depth, len(walk.key) - 1)), walk.followers[np.uint64(depth)]
    last, previous, count = -1, np.uint32(PAD), 0
    for index in range(begin, end):
        token = _token_at(walk, index, end)
        word = walk.words[np.uint64(token), 0]
        last += word != previous
        count = count * (word == previous) + 1
        followers[np.uint64(last)], previous = as_int(word) << 32 | count, word
        walk.rows[np.uint64(index)] = as_int(walk.words[np.uint64(token), column]) << 32 | token
    walk.sizes[depth] = last + 1


@inline
def _emit(walk: Walk, depth: int, out: Counts, context: int) -> None:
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
def _emit_lone(walk: Walk, depth: int, token: int, out: Counts, contexts: int) -> int:
    """Most contexts are seen once, and so are all their extensions: write those without a walk."""
    key, longest, filled = walk.key, depth + 1, out.starts[contexts]
    while longest < len(key) and key[longest - 1] != BOS and walk.words[token, longest] != GAP:
        key[longest] = walk.words[token, longest]
        longest += 1
    for length in range(longest, longest - 1 if walk.longest_only else depth, -1):
        context, follower = np.uint64(contexts), np.uint64(filled)
        for column in range(len(key)):
            out.keys[context, column] = key[column]
        out.depths[context], out.words[follower] = length, walk.words[token, 0]
        out.counts[follower] = out.adjusted[follower] = 1
        key[length - 1], contexts, filled = PAD, contexts + 1, filled + 1
        out.starts[contexts] = filled
    for column in range(depth, len(key) if walk.longest_only else 0):
        key[column] = PAD
    return contexts
