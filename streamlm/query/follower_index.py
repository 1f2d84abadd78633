"""The followers of the commonest contexts, summed over the trees and laid out for look-ups by word.

Katz's α for `of the` needs the count after `the` of each of its followers, and so does that of
every other context that ends in `the`. Here each takes two reads, and no search.

A context's cells are a pair for every 32 ids, and then its counts in the order of their ids. A pair
is a bit for each id that follows it, and the cell of the first such id's count.
"""

from typing import NamedTuple

import numpy as np

from streamlm.native import as_int, inline
from streamlm.query.recursion import place_of
from streamlm.store.tree.path import Path

NOT_INDEXED = 0
_IDS_PER_FOLLOWER, _LEAST_FOLLOWERS = 128, 64  # a sparser context would not repay its pairs
_MOST_CELLS = _LARGEST_COUNT = (1 << 32) - 1
_ODD_BITS, _BIT_PAIRS, _NIBBLES, _BYTES = (np.uint64((2**64 - 1) // n) for n in (3, 5, 17, 255))


class FollowerIndex(NamedTuple):
    """One thread's, for one commit. Contexts are added until it is full."""

    slots: np.ndarray  # uint64[slots, 2]: a context's hash, and its first cell
    cells: np.ndarray  # uint32
    used: np.ndarray  # int64[1]: cells
    pairs: int  # of each context
    least_followers: int

    @classmethod
    def room_for(cls, ids: int, ngrams: int, memory: int) -> "FollowerIndex":
        pairs, least = -(-ids // 32), max(ids // _IDS_PER_FOLLOWER, _LEAST_FOLLOWERS)
        cells = min(memory // 4, 2 * ngrams, _MOST_CELLS)
        slots = np.zeros((2 * cells // (2 * pairs + least) + 1, 2), np.uint64)
        return cls(slots, np.empty(cells, np.uint32), np.full(1, 2), pairs, least)


@inline
def find_context(index: FollowerIndex, context: np.uint64) -> int:
    """Its first cell, or NOT_INDEXED."""
    return as_int(index.slots[_slot_for(index, context), 1])


@inline
def is_worth_adding(index: FollowerIndex, followers: int, total: float) -> bool:
    fits = index.used[0] + 2 * index.pairs + followers < len(index.cells)
    return followers >= index.least_followers and fits and total <= _LARGEST_COUNT


@inline
def add_context(index: FollowerIndex, context: np.uint64, path: Path, size: int) -> int:
    """With the `size` followers that the path lists. Returns its first cell, or NOT_INDEXED."""
    cells, first = index.cells, index.used[0]
    end = first + 2 * index.pairs
    if size < index.least_followers or end + size >= len(cells):
        index.used[0] = len(cells)  # or it would be tried again and again
        return NOT_INDEXED
    for cell in range(first, end):
        cells[np.uint64(cell)] = 0
    for follower in range(size):
        word = path.words[follower]
        cells[np.uint64(first + 2 * (word >> 5))] |= 1 << (word & 31)
    for pair in range(first, end, 2):
        cells[np.uint64(pair + 1)] = end
        end += _ones_in(cells[np.uint64(pair)])
    for follower in range(size):
        count = path.values[follower, np.uint64(path.column)]
        cells[_cell_of(cells, first, path.words[follower])[0]] = max(count, 0)
    slot = _slot_for(index, context)
    index.slots[slot, 0], index.slots[slot, 1], index.used[0] = context, first, end
    return first


@inline
def look_up_counts(index: FollowerIndex, first: int, path: Path, size: int) -> None:
    """As `count_after`, for the context with this first cell."""
    for follower in range(size):
        cell, follows = _cell_of(index.cells, first, path.words[follower])
        path.shorter[follower] = as_int(index.cells[cell]) * follows


@inline
def _cell_of(cells: np.ndarray, first: int, word: int) -> tuple[np.uint64, int]:
    """Where the word's count is or would be, and 1 if it is."""
    pair = first + 2 * (word >> 5)
    bits, place = as_int(cells[np.uint64(pair)]), word & 31
    earlier = _ones_in(bits & ~(-1 << place))
    return np.uint64(as_int(cells[np.uint64(pair + 1)]) + earlier), bits >> place & 1


@inline
def _slot_for(index: FollowerIndex, context: np.uint64) -> int:
    """The slot that has this hash, or else the free one where it belongs."""
    slot = as_int(place_of(context, len(index.slots)))
    while index.slots[slot, 0] and index.slots[slot, 0] != context:
        slot = slot + 1 if slot + 1 < len(index.slots) else 0
    return slot


@inline
def _ones_in(value: int) -> int:
    """The compiler knows this pattern, and makes one instruction of it."""
    bits = np.uint64(value)
    bits -= bits >> np.uint64(1) & _ODD_BITS
    bits = (bits & _BIT_PAIRS) + (bits >> np.uint64(2) & _BIT_PAIRS)
    return as_int((bits + (bits >> np.uint64(4)) & _NIBBLES) * _BYTES >> np.uint64(56))
