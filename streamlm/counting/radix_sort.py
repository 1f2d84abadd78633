"""Stable sorts of word ids, for the many short runs that n-grams fall into."""

from typing import NamedTuple

import numpy as np

from streamlm.native import as_int, inline, kernel

LOW_HALF = 0xFFFFFFFF
_RANKED_UP_TO = 64
_WIDE_DIGITS_FROM = 1024


class SortSpace(NamedTuple):
    spare: np.ndarray  # int64[longest run]
    tally: np.ndarray  # int64[2048]

    @classmethod
    def for_runs_of(cls, length: int) -> "SortSpace":
        return cls(np.empty(length, np.int64), np.empty(2048, np.int64))


@kernel
def sort_by_high_half(items: np.ndarray, space: SortSpace) -> None:
    """Sort non-negative int64 items in place by their upper 32 bits, keeping ties in order."""
    size, spare, tally = len(items), space.spare, space.tally
    if size <= _RANKED_UP_TO:
        # Counting each item's rank has no branch to mispredict, and it vectorises.
        for index in range(size):
            spare[index] = items[index]
            tally[index] = items[index] & ~LOW_HALF | index
        for index in range(size):
            rank = 0
            for other in range(size):
                rank += tally[other] < tally[index]
            items[rank] = spare[index]
        return
    used_bits = 0
    for index in range(size):
        used_bits |= items[index]
    bits = 10 if size >= _WIDE_DIGITS_FROM else 7
    shift, source, target, in_spare = 32, items, spare, False
    while shift < 63 and used_bits >> shift:
        _distribute(source, target, size, shift, bits, tally)
        shift, source, target, in_spare = shift + bits, target, source, not in_spare
    if in_spare:
        for index in range(size):
            items[index] = spare[index]


@inline
def _distribute(
    source: np.ndarray, target: np.ndarray, size: int, shift: int, bits: int, tally: np.ndarray
) -> None:
    """One pass of a radix sort."""
    mask = (1 << bits) - 1
    for digit in range(mask + 1):
        tally[digit] = 0
    for index in range(size):
        tally[source[index] >> shift & mask] += 1
    start = 0
    for digit in range(mask + 1):
        start, tally[digit] = start + tally[digit], start
    for index in range(size):
        digit = source[index] >> shift & mask
        target[np.uint64(tally[digit])] = source[index]
        tally[digit] += 1


def row_order(rows: np.ndarray) -> np.ndarray:
    """The indices that sort a uint32 matrix of ids and PADs by its rows."""
    items = np.arange(len(rows), dtype=np.int64)
    _sort_rows(rows, items, np.zeros(len(rows) + 1, np.uint8), SortSpace.for_runs_of(len(rows)))
    items &= LOW_HALF
    return items


@kernel
def _sort_rows(rows: np.ndarray, items: np.ndarray, breaks: np.ndarray, space: SortSpace) -> None:
    """Column by column, sort each run of rows that tie so far; `breaks` marks the runs' starts."""
    breaks[len(items)] = 1
    for column in range(rows.shape[1]):
        start = 0
        while start < len(items):
            end = start + 1
            while not breaks[end]:
                end += 1
            if end - start > 1:
                for index in range(start, end):
                    row = items[index] & LOW_HALF
                    items[index] = min(as_int(rows[row, column]), 0x7FFFFFFF) << 32 | row
                sort_by_high_half(items[start:end], space)
                for index in range(start + 1, end):
                    breaks[index] = items[index] >> 32 != items[index - 1] >> 32
            start = end
