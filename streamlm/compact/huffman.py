"""Canonical Huffman codes for whole numbers. Bits fill each byte from its lowest.

A number below 256 is its own symbol. A larger one's symbol gives its length, and its bits below
the highest follow the symbol's code.
"""

import heapq

import numpy as np

from streamlm.native import as_int, inline, load_u64

_SMALL_BITS, _LONGEST_CODE, _MOST_EXTRA_BITS = 8, 12, 44
_SMALL = 1 << _SMALL_BITS
SYMBOLS = _SMALL + _MOST_EXTRA_BITS + 1 - _SMALL_BITS
UNUSED = 255  # the length of a symbol that has no code
_WINDOWS = 1 << _LONGEST_CODE
_REVERSED = np.arange(_WINDOWS).reshape([2] * _LONGEST_CODE).T.ravel()  # each window's bits


def symbols_of(numbers: np.ndarray) -> np.ndarray:
    return np.where(numbers < _SMALL, numbers, np.frexp(numbers)[1] + _SMALL - _SMALL_BITS - 1)


def code_lengths(counts: np.ndarray) -> np.ndarray:
    """uint8[SYMBOLS], given how often each occurs. A lone symbol takes no bits."""
    lengths = np.where(counts > 0, 0, UNUSED).astype(np.uint8)
    trees = [(count, [symbol]) for symbol, count in enumerate(counts.tolist()) if count]
    heapq.heapify(trees)
    while len(trees) > 1:
        (count, symbols), (other_count, others) = heapq.heappop(trees), heapq.heappop(trees)
        lengths[symbols + others] += 1
        heapq.heappush(trees, (count + other_count, symbols + others))
    if lengths[counts > 0].max(initial=0) > _LONGEST_CODE:
        least = 2 * counts[counts > 0].min()
        return code_lengths(np.maximum(counts, least) * (counts > 0))
    return lengths


def decoding_table(lengths: np.ndarray) -> np.ndarray:
    """uint16, by the next twelve bits: the symbol << 4 | the length of its code."""
    symbols = np.argsort(lengths, kind="stable")[: np.count_nonzero(lengths != UNUSED)]
    widths = lengths[symbols].astype(np.int64)
    table = np.repeat(symbols << 4 | widths, _WINDOWS >> widths).astype(np.uint16)
    return np.resize(table, _WINDOWS)[_REVERSED]  # a code with no symbols is all zeros


class Encoder:
    """For several codes, each given by a row of `lengths`."""

    def __init__(self, lengths: np.ndarray) -> None:
        self._lengths, self._words = lengths.astype(np.int64), np.zeros(lengths.shape, np.int64)
        for words, row in zip(self._words, lengths, strict=True):
            symbols, windows = np.unique(decoding_table(row) >> 4, return_index=True)
            words[symbols] = windows

    def encode(self, codes: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each number's bits in the code with that row, and how many they are."""
        symbols = symbols_of(numbers)
        extra = np.where(symbols < _SMALL, 0, symbols - _SMALL + _SMALL_BITS)
        cells = codes * SYMBOLS + symbols
        lengths = self._lengths.take(cells)
        return self._words.take(cells) | (numbers & (1 << extra) - 1) << lengths, lengths + extra


@inline
def get_number(data: np.ndarray, bit: int, tables: np.ndarray, code: int) -> tuple[int, int]:
    """The number at this bit, and the bit after it. `tables` has a `decoding_table` by code."""
    window = as_int(load_u64(data, bit >> 3) >> np.uint64(bit & 7))
    entry = as_int(tables[np.uint64(code), np.uint64(window & _WINDOWS - 1)])
    symbol, length = entry >> 4, entry & 15
    if symbol < _SMALL:
        return symbol, bit + length
    extra = symbol - _SMALL + _SMALL_BITS
    return 1 << extra | window >> length & (1 << extra) - 1, bit + length + extra
