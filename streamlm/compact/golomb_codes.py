"""Ascending keys, each with a value, as Golomb codes of their gaps (Church, Hart and Gao, 2007).

A gap g is ⌊g / 2^bits⌋ ones, a zero, and g's low bits. The value follows. Bits go highest first.
"""

from typing import NamedTuple

import numpy as np

from streamlm.native import as_int, bit_length, inline, kernel

ABSENT = -1
_INDEX_STEP = 64  # keys
_PAGE_KEY_BITS = 16  # a page holds about 2^16 keys
_PADDING = bytes(32)  # follows the codes that are read
_SURE_BITS = 56  # of `_window`


class Layout(NamedTuple):
    bits: int
    value_bits: int

    @property
    def page_bits(self) -> int:
        """A key's low bits are its place within a page, and the rest are the page's number."""
        return self.bits + _PAGE_KEY_BITS

    @property
    def key_type(self) -> np.dtype:
        return np.dtype("<u4" if self.page_bits <= 32 else "<u8")


class Page(NamedTuple):
    size: int  # keys
    marked_keys: np.ndarray  # int64: every 64th key
    marked_values: np.ndarray  # int64: the bit at which its value starts
    codes: np.ndarray  # uint8, padded

    @classmethod
    def from_bytes(cls, data: bytes, layout: Layout) -> "Page":
        size = int.from_bytes(data[:4], "little")
        keys = np.frombuffer(data, layout.key_type, -(-size // _INDEX_STEP), 4)
        values = np.frombuffer(data, "<u4", len(keys), 4 + keys.nbytes)
        codes = np.frombuffer(data[4 + keys.nbytes + values.nbytes :] + _PADDING, np.uint8)
        return cls(size, keys.astype(np.int64), values.astype(np.int64), codes)

    @property
    def nbytes(self) -> int:
        return self.codes.nbytes + 2 * self.marked_keys.nbytes

    def values_of(self, keys: np.ndarray, layout: Layout) -> np.ndarray:
        """int64: each key's value, or ABSENT."""
        values = np.full(len(keys), ABSENT)
        _find(self, layout, keys, np.searchsorted(self.marked_keys, keys, "right") - 1, values)
        return values


def page_bytes(keys: np.ndarray, values: np.ndarray, layout: Layout) -> bytes:
    """Of distinct, ascending int64 keys, and their values."""
    gaps = np.diff(keys, prepend=0)
    ends = np.cumsum((gaps >> layout.bits) + 1 + layout.bits + layout.value_bits)
    codes = np.zeros((ends[-1] + 7) // 8 if len(keys) else 0, np.uint8)
    _encode(gaps, values, layout, codes)
    marked_keys = keys[::_INDEX_STEP].astype(layout.key_type)
    marked_values = (ends[::_INDEX_STEP] - layout.value_bits).astype("<u4")
    parts = np.array(len(keys), "<u4"), marked_keys, marked_values, codes
    return b"".join(part.tobytes() for part in parts)


@inline
def _put(codes: np.ndarray, at: int, number: int, width: int) -> int:
    """Write the number's low `width` bits. Returns the bit after them."""
    while width > 0:
        taken = min(width, 8 - (at & 7))
        width -= taken
        codes[at >> 3] |= (number >> width & (1 << taken) - 1) << 8 - (at & 7) - taken
        at += taken
    return at


@inline
def _window(codes: np.ndarray, at: int) -> int:
    """The _SURE_BITS bits from this one on, as a number."""
    word, first = np.uint64(0), np.uint64(at >> 3)
    for byte in range(8):
        word = word << np.uint64(8) | np.uint64(codes[first + np.uint64(byte)])
    return as_int(word << np.uint64(at & 7) >> np.uint64(64 - _SURE_BITS))


@kernel
def _encode(gaps: np.ndarray, values: np.ndarray, layout: Layout, codes: np.ndarray) -> None:
    """Fill zeroed uint8 `codes` with each int64 gap and its value."""
    at = 0
    for index in range(len(gaps)):
        at = _put(codes, at, -1, gaps[index] >> layout.bits) + 1
        at = _put(codes, at, gaps[index], layout.bits)
        at = _put(codes, at, values[index], layout.value_bits)


@kernel
def _find(
    page: Page, layout: Layout, keys: np.ndarray, marks: np.ndarray, values: np.ndarray
) -> None:
    """Set the value of each int64 key that is there. `marks` has its last mark before, or -1."""
    end = 8 * (len(page.codes) - 16)
    for index in range(len(keys)):
        if marks[index] < 0:
            continue
        key, at = page.marked_keys[marks[index]], page.marked_values[marks[index]]
        left = page.size - marks[index] * _INDEX_STEP - 1
        while key < keys[index] and left > 0 and at < end:
            at, ones = at + layout.value_bits, _SURE_BITS
            while ones == _SURE_BITS:
                ones = _SURE_BITS - bit_length(_window(page.codes, at) ^ (1 << _SURE_BITS) - 1)
                key, at = key + (ones << layout.bits), at + ones
            key += _window(page.codes, at) >> _SURE_BITS - 1 - layout.bits
            at, left = at + 1 + layout.bits, left - 1
        if key == keys[index] and at < end:
            values[index] = _window(page.codes, at) >> _SURE_BITS - layout.value_bits
