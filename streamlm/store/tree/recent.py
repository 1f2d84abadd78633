"""The outcomes of recent searches in tables. Text repeats, and a table is far from its runs.

It is int64[a power of two, 2]: a search's tag, and its outcome. A later search takes the place.
"""

import numpy as np

from streamlm.native import as_int, inline, prefetch

UNTAGGED = 0  # a search that is not remembered
UNKNOWN = -2  # in place of an outcome
_KEY_BITS, _ADJUSTED_BITS, _RANK_BITS, _COUNT_BITS = 24, 24, 12, 27
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


@inline
def tag_of(recent: np.ndarray, table: int, key: int, is_table: int) -> int:
    """`table` is an address that stands for it."""
    tag = (table << _KEY_BITS | key) * (is_table & (key >> _KEY_BITS == 0))
    prefetch(recent, 2 * as_int(_slot_of(recent, tag)))
    return tag


@inline
def recall(recent: np.ndarray, tag: int) -> int:
    slot = _slot_of(recent, tag)
    return recent[slot, 1] if (recent[slot, 0] == tag) & (tag != UNTAGGED) else UNKNOWN


@inline
def remember(recent: np.ndarray, tag: int, outcome: int) -> None:
    slot = _slot_of(recent, tag)
    recent[slot, 0], recent[slot, 1] = tag, outcome


@inline
def pack_follower(count: int, adjusted: int, rank: int) -> int:
    """An outcome, or UNKNOWN if the values are too large. `rank` is -1 for no follower."""
    fits = count >> _COUNT_BITS | adjusted >> _ADJUSTED_BITS == 0
    packed = (count << _ADJUSTED_BITS | adjusted) << _RANK_BITS | rank + 1 & ~(-1 << _RANK_BITS)
    return packed if fits else UNKNOWN


@inline
def unpack_follower(outcome: int) -> tuple[int, int, int]:
    """The rank is right only among so few followers as a node with RANKS has."""
    values, rank = outcome >> _RANK_BITS, (outcome & ~(-1 << _RANK_BITS)) - 1
    return values >> _ADJUSTED_BITS, values & ~(-1 << _ADJUSTED_BITS), rank


@inline
def _slot_of(recent: np.ndarray, tag: int) -> np.uint64:
    return np.uint64(tag) * _SCRAMBLE >> np.uint64(40) & np.uint64(len(recent) - 1)
