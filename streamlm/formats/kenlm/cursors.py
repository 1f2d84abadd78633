"""What the searches of both structures share.

A cursor stands at an n-gram, and moves to the one that has one more word on the left. Many move
together, so that the memory each needs is asked for well before it is used.
"""

from typing import NamedTuple

import numpy as np

from streamlm.native import as_int, inline, load_u64

GROUP = 128
SIGN = 1 << 31
NO_EXTENSION = SIGN  # the back-off −0.0, which says that the n-gram is no other's prefix

# `word` is the one to add. `found` tells whether the move succeeded; then `probability` and
# `backoff` are the bits of float32s, and `grows` says whether a further move can succeed.
# A trie's children run from `low` to before `high`; a probing table keeps its key in `low`.
CURSOR = np.dtype(
    [
        (name, np.int64)
        for name in "token word found grows probability backoff low high least most at".split()  # noqa: SIM905
    ]
)


class Work(NamedTuple):
    """One thread's space. A token's row is its place in the group."""

    cursors: np.ndarray  # CURSOR[GROUP]
    searching: np.ndarray  # int64[GROUP]: the cursors whose search of a trie goes on
    probabilities: np.ndarray  # float32[GROUP]: log10, of the token's longest n-gram
    backoffs: np.ndarray  # float32[GROUP, order]: of its n-grams, by depth
    orders: np.ndarray  # int64[GROUP]: the length of its longest n-gram
    prefixes: np.ndarray  # int64[GROUP]: of its longest that the next token may extend
    fault: np.ndarray  # int64[1]: the order at which the file was found damaged, or 0

    @classmethod
    def room_for(cls, order: int) -> "Work":
        searching, orders, prefixes = np.zeros((3, GROUP), np.int64)
        floats = np.zeros(GROUP, np.float32), np.zeros((GROUP, order), np.float32)
        fault = np.zeros(1, np.int64)
        return cls(np.zeros(GROUP, CURSOR), searching, *floats, orders, prefixes, fault)


@inline
def load_u32(data: np.ndarray, at: int) -> int:
    """It touches nothing after these four bytes, which may be the file's last."""
    return as_int(load_u64(data, at - 4) >> np.uint64(32))


@inline
def as_float(bits: int) -> np.float32:
    return np.uint32(bits).view(np.float32)
