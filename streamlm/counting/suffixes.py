"""Gives the shorter n-grams from the longest. Runs hold only those, and so are half as many."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamlm.base import progress
from streamlm.base.ids import PAD
from streamlm.base.resources import Resources
from streamlm.counting.counts import CHUNK_NGRAMS, Counts, CountSource
from streamlm.counting.radix_sort import LOW_HALF, SortSpace, sort_by_high_half
from streamlm.native import as_int, inline, kernel

_NEXT, _DEPTH, _TOP, _NEEDED = range(4)
_LEAST_UNSORTED = 1 << 15  # followers that a context gathers before it adds them up


class WithSuffixes:
    """A `CountSource` in which each n-gram's count also goes to its suffixes, down to bigrams."""

    def __init__(self, longest: CountSource, resources: Resources) -> None:
        self._ahead = resources.ahead
        self.family_ranges, self.root, self._longest = longest.family_ranges, longest.root, longest

    def chunks(self, families: range) -> Iterator[Counts]:
        stack = None
        for chunk in self._ahead(self._longest.chunks(families)):
            stack = (stack or _Stack.empty(chunk.width)).with_room_for(len(chunk.words))
            yield from _closed(chunk, stack, is_last=False)
            progress.advance(int(chunk.counts.sum()), "tokens")
        if stack:
            yield from _closed(Counts.room_for(len(stack.key), 0, 0), stack, is_last=True)


class _Stack(NamedTuple):
    """The followers of the last context and of its ancestors so far, the shallowest's first."""

    cells: np.ndarray  # int64: the chunk's next context, the depth, the top, and the room needed
    key: np.ndarray  # uint32[width]
    starts: np.ndarray  # int64[width + 1], by depth
    in_order: np.ndarray  # int64[width + 1]: how many of a context's are sorted and distinct
    words: np.ndarray  # int64: each in the high half
    counts: np.ndarray  # int64
    space: SortSpace

    @classmethod
    def empty(cls, width: int) -> "_Stack":
        starts, in_order = np.zeros((2, width + 1), np.int64)
        key, none = np.full(width, PAD, np.uint32), np.empty(0, np.int64)
        return cls(
            np.zeros(4, np.int64), key, starts, in_order, none, none, SortSpace.for_runs_of(0)
        )

    def with_room_for(self, more: int) -> "_Stack":
        if (top := self.cells[_TOP]) + more <= len(self.words):
            return self
        words, counts = np.empty((2, room := 2 * (top + more)), np.int64)
        words[:top], counts[:top] = self.words[:top], self.counts[:top]
        return self._replace(words=words, counts=counts, space=SortSpace.for_runs_of(room))


def _closed(chunk: Counts, stack: _Stack, *, is_last: bool) -> Iterator[Counts]:
    """The contexts that nothing later adds to."""
    width = len(stack.key)
    stack.cells[_NEXT], stack.cells[_NEEDED] = 0, 1
    while needed := int(stack.cells[_NEEDED]):
        room = max(needed, min(width * (len(chunk.words) + 1), CHUNK_NGRAMS))
        out = Counts.room_for(width, min(room, CHUNK_NGRAMS), room)
        if contexts := _close(chunk, is_last, stack, out):
            yield out.part(0, contexts)


@kernel
def _close(chunk: Counts, is_last: int, stack: _Stack, out: Counts) -> int:
    """Returns the contexts written. If `out` is full first, it notes the room that it needs."""
    context, depth, top = stack.cells[_NEXT], stack.cells[_DEPTH], stack.cells[_TOP]
    contexts = needed = 0
    while context < len(chunk.keys) + is_last:
        row, shared, same = np.uint64(context), 0, 1
        for column in range(0 if is_last else len(stack.key)):
            same &= (chunk.keys[row, column] == stack.key[column]) & (column < depth)
            shared += same
        while depth > shared:
            start = stack.starts[np.uint64(depth)]
            if stack.in_order[np.uint64(depth)] < top - start:
                top = _add_up(stack, depth, top)
            if contexts == len(out.keys) or out.starts[np.uint64(contexts)] + top - start > len(
                out.words
            ):
                needed = top - start
                break
            _emit(stack, depth, top, out, contexts)
            contexts, depth = contexts + 1, depth - 1
            stack.key[np.uint64(depth)] = PAD
            top = _take_over(stack, depth, start, top)
        if needed or is_last:
            break
        for column in range(len(stack.key)):
            stack.key[column] = chunk.keys[row, column]
            is_new = as_int(column >= depth)
            stack.starts[column + 1] += is_new * (top - stack.starts[column + 1])
        depth, start = as_int(chunk.depths[row]), top
        for follower in range(chunk.starts[row], chunk.starts[np.uint64(context + 1)]):
            stack.words[np.uint64(top)] = as_int(chunk.words[np.uint64(follower)]) << 32
            stack.counts[np.uint64(top)] = chunk.counts[np.uint64(follower)]
            top += 1
        top, context = _take_over(stack, depth, start, top), context + 1
    stack.cells[_NEXT], stack.cells[_DEPTH], stack.cells[_TOP] = context, depth, top
    stack.cells[_NEEDED] = needed
    return contexts


@inline
def _take_over(stack: _Stack, depth: int, start: int, top: int) -> int:
    """The sorted followers from `start` on join that depth's. Returns the top."""
    level = np.uint64(depth)
    if not depth:
        return 0
    if stack.starts[level] == start:
        stack.in_order[level] = top - start
    elif top - stack.starts[level] > 3 * stack.in_order[level] + _LEAST_UNSORTED:
        return _add_up(stack, depth, top)
    return top


@inline
def _add_up(stack: _Stack, depth: int, top: int) -> int:
    """Sort that depth's followers, and sum those that repeat. Returns the top."""
    start, sums = stack.starts[np.uint64(depth)], stack.space.spare
    words, counts = stack.words[start:top], stack.counts[start:top]
    for index in range(len(words)):
        words[index] |= index
    sort_by_high_half(words, stack.space)
    last, previous, count = -1, -1, 0
    for index in range(len(words)):
        word = words[index] & ~LOW_HALF
        last += word != previous
        count = count * (word == previous) + counts[np.uint64(words[index] & LOW_HALF)]
        words[np.uint64(last)], sums[np.uint64(last)], previous = word, count, word
    for index in range(last + 1):
        counts[index] = sums[index]
    stack.in_order[np.uint64(depth)] = last + 1
    return start + last + 1


@inline
def _emit(stack: _Stack, depth: int, top: int, out: Counts, context: int) -> None:
    row = np.uint64(context)
    for column in range(len(stack.key)):
        out.keys[row, column] = stack.key[column]
    out.depths[row], filled = depth, out.starts[row]
    for follower in range(stack.starts[np.uint64(depth)], top):
        at = np.uint64(filled)
        out.words[at] = stack.words[np.uint64(follower)] >> 32
        out.counts[at] = out.adjusted[at] = stack.counts[np.uint64(follower)]
        filled += 1
    out.starts[np.uint64(context + 1)] = filled
