"""Ascending numbers as Rice codes of their gaps, in pages that each cover an equal span of them.

A code is the gap's high part in unary, as zeros and then a one, followed by its low bits. A page
ends with the code of the first number beyond its span, so a search needs no other test to stop.
"""

import math
from typing import NamedTuple

import numpy as np

from streamlm.native import as_int, inline, kernel, load_u64, prefetch, store_u64, trailing_zeros

STRETCHES = 64  # of a page's span; in memory, each has a mark at which a search can start
PADDING = b"\xff" * 24  # follows pages that are decoded
_PAGE_BYTES = 3950  # on average, so that four nearly always fit in one of SQLite's pages
_MOST_LOW_BITS, _SURE_BITS = 48, 56
_AHEAD = 8


class Coding(NamedTuple):
    pages: int
    stretch: int  # the numbers that one stretch spans
    low_bits: int

    @classmethod
    def best(cls, count: int, limit: int, unit: int = 1) -> "Coding":
        """For so many random numbers below `limit`: about log2(limit / count) + 1.5 bits each.

        A stretch is a multiple of `unit`.
        """
        bits, low_bits = min(
            (low + 1 + 1 / math.expm1(min(2**low * count / limit, 50)), low)
            for low in range(_MOST_LOW_BITS + 1)
        )
        pages = math.ceil(count * bits / 8 / _PAGE_BYTES)
        return cls(pages, -(-limit // (pages * STRETCHES * unit)) * unit, low_bits)

    @property
    def span(self) -> int:
        return self.stretch * STRETCHES


def encode(numbers: np.ndarray, pages: range, coding: Coding) -> list[bytes]:
    """These pages, given the distinct, ascending int64 numbers that belong in them."""
    bits = (len(numbers) + len(pages)) * (coding.low_bits + 1)
    bits += len(pages) * (8 + (coding.span >> coding.low_bits))
    data, ends = np.zeros(bits // 8 + len(PADDING), np.uint8), np.zeros(len(pages) + 1, np.int64)
    _encode(numbers, pages.start, coding, data, ends)
    return [data[start:end].tobytes() for start, end in zip(ends, ends[1:], strict=False)]


@inline
def _next(data: np.ndarray, at: int, number: int, low_bits: int) -> tuple[int, int]:
    """The bit after the code at this one, and the number that follows `number`."""
    high = 0
    while not load_u64(data, at >> 3) >> np.uint64(at & 7):
        at, high = at + _SURE_BITS, high + _SURE_BITS
    zeros = trailing_zeros(load_u64(data, at >> 3) >> np.uint64(at & 7))
    at += zeros + 1
    low = as_int(load_u64(data, at >> 3) >> np.uint64(at & 7)) & ((1 << low_bits) - 1)
    return at + low_bits, number + 1 + ((high + zeros) << low_bits | low)


@kernel
def _encode(
    numbers: np.ndarray, first_page: int, coding: Coding, data: np.ndarray, ends: np.ndarray
) -> None:
    """Fill zeroed uint8 `data` with one page after another, and `ends[1:]` with their ends."""
    at = taken = 0
    span, low_bits = coding.stretch * STRETCHES, coding.low_bits
    for page in range(len(ends) - 1):
        last, stop = (first_page + page) * span - 1, (first_page + page + 1) * span
        while last < stop:
            number = min(numbers[taken], stop) if taken < len(numbers) else stop
            gap, last, taken = number - last - 1, number, taken + (number < stop)
            at += gap >> low_bits
            code = (gap & ((1 << low_bits) - 1)) << 1 | 1
            store_u64(data, at >> 3, data[at >> 3] | code << (at & 7))
            at += low_bits + 1
        ends[page + 1] = (at + 7) >> 3
        at = 8 * ends[page + 1]


@kernel
def decode(
    data: np.ndarray,
    starts: np.ndarray,
    pages: np.ndarray,
    coding: Coding,
    numbers: np.ndarray,
    marks: np.ndarray,
) -> int:
    """Read the pages with these numbers, which lie between `starts` in `data`. Returns how many
    numbers they have, or -1 if they are not whole. PADDING follows the last.

    It fills int64 `numbers` unless that is empty, and int64 `marks[page, stretch]` with the bit of
    the stretch's first code and the number before that.
    """
    filled = 0
    for index in range(len(pages)):
        at, edge = 8 * starts[index], pages[index] * coding.stretch * STRETCHES
        number, stretch, stop = edge - 1, 0, edge + coding.stretch * STRETCHES
        while number < stop:
            if at >= 8 * starts[index + 1]:
                return -1
            after, following = _next(data, at, number, coding.low_bits)
            while edge <= following and stretch < STRETCHES:
                marks[index, stretch, 0], marks[index, stretch, 1] = at, number
                edge, stretch = edge + coding.stretch, stretch + 1
            at, number = after, following
            if filled < len(numbers):
                numbers[filled] = number
            filled += number < stop
        if number != stop or (at + 7) >> 3 != starts[index + 1]:
            return -1
    return filled


@kernel
def find(
    data: np.ndarray,
    marks: np.ndarray,
    places: np.ndarray,
    numbers: np.ndarray,
    width: int,
    low_bits: int,
    found: np.ndarray,
) -> None:
    """Say for each number whether any of the `width` from it on is there. They lie in one stretch,
    whose mark is int64 `marks[places[i]]`.
    """
    last = len(numbers) - 1
    for index in range(len(numbers)):
        prefetch(marks, 2 * places[min(index + 2 * _AHEAD, last)])
        prefetch(data, marks[places[min(index + _AHEAD, last)], 0] >> 3)
        at, number = marks[places[index], 0], marks[places[index], 1]
        while number < numbers[index]:
            at, number = _next(data, at, number, low_bits)
        found[index] = number - numbers[index] < width
