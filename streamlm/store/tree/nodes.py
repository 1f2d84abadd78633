"""The parts of a node, as every reader opens them. docs/file-format.md gives them bit by bit.

A list is sorted records of equal width, each a key and then values, so it is searched where it
lies. It is a run of up to RUN followers, a run of links to children, or a table of links to runs.
Every link leads backwards, since a node is written after all that it names.
"""

import numpy as np

from streamlm.native import Record, as_int, inline, load_u64
from streamlm.store.numbers import get_field, get_varint, get_wide_field, unzigzag

RUN = 16
LONG = RUN + 1  # in place of a list's size: it is a table
# A node's first byte: the size of its list of followers, and these flags.
RANKS = 32  # its children give each follower as its place among this node's
HIDES, HAS_TOTALS = 64, 128
WIDE = 31  # in place of a width in a run of followers: its fields have 32, 64 and 64 bits
SIGNED = 1 << 15
PACKED_MOST = 1 << 40  # no list is longer

LIST = np.dtype(
    [
        ("at", np.int64),  # the bit at which its first record starts
        ("size", np.int64),
        ("stride", np.int64),  # the bits of a record
        ("key_bits", np.int64),
        ("shape", np.int64),  # of a run of followers: the 16 bits that describe it
        ("is_table", np.int64),
        ("origin", np.int64),  # the byte from which its links count back
        ("key", np.int64),  # what is searched for, or what its keys count from
        ("index", np.int64),  # of the record at `at`, once a search has moved that
    ],
    align=True,
)


@inline
def open_node(data: np.ndarray, node: int, followers: Record) -> tuple:
    """Set a LIST to the node's followers, or to their table.

    Returns its first byte, its number of followers, its three hidden values, and the addresses of
    its totals and of its links to children.
    """
    head, at = as_int(data[np.uint64(node)]), node + 1
    size = head & 31
    is_long = size > RUN
    if is_long:
        size, at = get_varint(data, at)
    count = adjusted = types = 0
    if head & HIDES:
        count, at = get_varint(data, at)
        adjusted = types = count
        if not count:
            count, at = get_varint(data, at)
            adjusted, at = get_varint(data, at)
            types, at = get_varint(data, at)
            count, adjusted, types = unzigzag(count), unzigzag(adjusted), unzigzag(types)
    totals = at
    if head & HAS_TOTALS:
        sum_bits, profile_bits = _total_widths(data, at)
        at += 2 + (2 * sum_bits + 5 * profile_bits + 7 >> 3)
    end = open_links(data, at, node, followers) if is_long else open_run(data, at, size, followers)
    return head, size, count, adjusted, types, totals, end


@inline
def open_links(data: np.ndarray, at: int, origin: int, links: Record) -> int:
    """Set a LIST to the links at this address. Returns where they end."""
    shape, at = as_int(load_u64(data, at)), at + 2
    size, key_bits = shape & 31, shape >> 5 & 31
    links["is_table"] = size > RUN
    if size > RUN:
        size, at = get_varint(data, at)
        size &= PACKED_MOST - 1
    stride = key_bits + (shape >> 10 & 63)
    links["at"], links["size"], links["origin"] = at << 3, size, origin
    links["stride"], links["key_bits"] = stride, key_bits
    return at + (size * stride + 7 >> 3)


@inline
def open_run(data: np.ndarray, at: int, size: int, run: Record) -> int:
    """Set a LIST to the run of followers at this address. Returns where it ends."""
    shape = as_int(load_u64(data, at)) & 0xFFFF
    key_bits, first_bits, second_bits = run_widths(shape)
    stride = key_bits + first_bits + second_bits
    run["at"], run["size"], run["shape"], run["is_table"] = at + 2 << 3, size, shape, 0
    run["stride"], run["key_bits"] = stride, key_bits
    return at + 2 + (size * stride + 7 >> 3)


@inline
def run_widths(shape: int) -> tuple[int, int, int]:
    if shape >> 5 & 31 == WIDE:
        return 32, 64, 64
    return shape & 31, shape >> 5 & 31, shape >> 10 & 31


@inline
def follower_values(data: np.ndarray, record: int, shape: int) -> tuple[int, int]:
    """The count and the adjusted count in the record at this bit."""
    key_bits, first_bits, second_bits = run_widths(shape)
    first = get_wide_field(data, record + key_bits, first_bits)
    second = get_wide_field(data, record + key_bits + first_bits, second_bits)
    if shape & SIGNED:
        return unzigzag(second) + 1, unzigzag(first)
    return first + second + 1, first + 1


@inline
def link_at(data: np.ndarray, record: int, links: Record) -> tuple[int, int, int]:
    """The key in the record at this bit, its number, and 1 if it leads to a chain.

    The number is the distance back from the list's origin; for a chain at the greatest depth it is
    the follower itself.
    """
    key_bits = links["key_bits"]
    value = get_field(data, record + key_bits, links["stride"] - key_bits)
    return get_field(data, record, key_bits), value >> 1, value & 1


@inline
def stored_totals(data: np.ndarray, at: int) -> tuple:
    """The sums of the stored followers' counts and adjusted counts, and then the profile."""
    sum_bits, bits = _total_widths(data, at)
    sums = at + 2 << 3
    profile = sums + 2 * sum_bits
    return (
        unzigzag(get_wide_field(data, sums, sum_bits)),
        unzigzag(get_wide_field(data, sums + sum_bits, sum_bits)),
        unzigzag(get_field(data, profile, bits)),
        unzigzag(get_field(data, profile + bits, bits)),
        unzigzag(get_field(data, profile + 2 * bits, bits)),
        unzigzag(get_field(data, profile + 3 * bits, bits)),
        unzigzag(get_field(data, profile + 4 * bits, bits)),
    )


@inline
def narrowed(data: np.ndarray, records: Record, key: int) -> tuple[int, int, int]:
    """The sixteenth of a LIST that has the last record whose key is at most this one, if any.

    Returns its first bit, the records before it, and its size: for a run, 1.
    """
    at, size, stride, key_bits = (
        records["at"],
        records["size"],
        records["stride"],
        records["key_bits"],
    )
    index = 0
    for _ in range(4):  # 2 ** 4 is RUN; a fixed number of steps leaves no branch to mispredict
        half = size >> 1
        passed = key - get_field(data, at + half * stride, key_bits) >> 63
        at, index, size = at + (half * stride & ~passed), index + (half & ~passed), size - half
    return at, index, size


@inline
def _total_widths(data: np.ndarray, at: int) -> tuple[int, int]:
    return min(as_int(data[np.uint64(at)]), 64), min(as_int(data[np.uint64(at + 1)]), 56)
