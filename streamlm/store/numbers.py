"""Numbers as bytes: varints, and fields of a few bits. All of it is little-endian."""

import numpy as np

from streamlm.native import as_int, inline, load_u64, store_u64

LONGEST_VARINT = 10
WIDEST_FIELD = 56  # a field that is wider has all 64 bits, and starts on a byte


@inline
def put_varint(data: np.ndarray, at: int, value: int) -> int:
    """Write the 64 bits of `value` as a varint. Returns the next free place."""
    bits = np.uint64(value)
    while bits >= np.uint64(1 << 14):
        data[np.uint64(at)] = bits | np.uint64(128)
        at, bits = at + 1, bits >> np.uint64(7)
    # One byte or two, about equally often: a branch here would be mispredicted.
    is_long = bits >= np.uint64(128)
    data[np.uint64(at)] = bits & np.uint64(127) | np.uint64(is_long) << np.uint64(7)
    data[np.uint64(at + 1)] = bits >> np.uint64(7)
    return at + 1 + as_int(is_long)


@inline
def get_varint(data: np.ndarray, at: int) -> tuple[int, int]:
    """A varint of at most ten bytes, and the place after it."""
    first, second = as_int(data[np.uint64(at)]), as_int(data[np.uint64(at + 1)])
    is_long = first >> 7
    value, at = first & 127 | (second & 127) << 7 & -is_long, at + 1 + is_long
    more, shift = first & second & 128, 14
    while more and shift < 64:
        value |= as_int(data[at] & 127) << shift
        more, shift, at = as_int(data[at] & 128), shift + 7, at + 1
    return value, at


@inline
def zigzag(value: int) -> int:
    return value << 1 ^ value >> 63


@inline
def unzigzag(value: int) -> int:
    return (value >> 1 & 0x7FFFFFFFFFFFFFFF) ^ -(value & 1)


@inline
def get_field(data: np.ndarray, bit: int, width: int) -> int:
    """`width` is at most WIDEST_FIELD."""
    return as_int(load_u64(data, bit >> 3) >> np.uint64(bit & 7)) & ~(-1 << width)


@inline
def get_wide_field(data: np.ndarray, bit: int, width: int) -> int:
    bits = as_int(load_u64(data, bit >> 3) >> np.uint64(bit & 7))
    return bits if width > WIDEST_FIELD else bits & ~(-1 << width)


@inline
def put_field(data: np.ndarray, bit: int, value: int) -> None:
    """It clears the bits after it, up to eight bytes on: write fields in ascending order."""
    earlier = as_int(data[np.uint64(bit >> 3)]) & ~(-1 << (bit & 7))
    store_u64(data, bit >> 3, earlier | value << (bit & 7))
