"""Trees in memory, as kernels see them. A page may be absent, and a kernel then asks for it."""

import mmap
from typing import NamedTuple

import numpy as np

from streamlm.native import inline

PAGE_BITS = max(mmap.PAGESIZE.bit_length() - 1, 12)
SLACK = 1024  # bytes after each tree; opening a node reads no further than this past its address
ABSENT, PRESENT, USED = range(3)
_MOST_WANTED = 1 << 14
FAULT = -1  # in place of a page: a link leads nowhere


class Trees(NamedTuple):
    data: np.ndarray  # uint8
    pages: np.ndarray  # uint8: ABSENT, PRESENT or USED
    roots: np.ndarray  # int64[trees]: addresses in `data`
    lacks_pages: np.ndarray  # int64[1]
    wanted: np.ndarray  # int64: a number, and then so many pages. Each thread has its own

    @staticmethod
    def no_wants() -> np.ndarray:
        return np.zeros(1 + _MOST_WANTED, np.int64)


@inline
def has_bytes(trees: Trees, start: int, end: int) -> bool:
    """Whether the bytes from `start` to `end`, both included, are there. If not, asks for them."""
    if np.uint64(start) > np.uint64(end) or end >= len(trees.data) - SLACK or end < 0:
        _want(trees, FAULT)
        return False
    present = True
    if trees.lacks_pages[0]:
        for page in range(start >> PAGE_BITS, (end >> PAGE_BITS) + 1):
            if trees.pages[np.uint64(page)]:
                trees.pages[np.uint64(page)] = USED
            else:
                present = False
                _want(trees, page)
    return present


@inline
def _want(trees: Trees, page: int) -> None:
    trees.wanted[0] = min(trees.wanted[0] + 1, _MOST_WANTED)
    trees.wanted[np.uint64(trees.wanted[0])] = page


@inline
def wants_so_far(trees: Trees) -> int:
    """A number that `wanted[0]` will exceed after the next miss, even if the list is full."""
    trees.wanted[0] = min(trees.wanted[0], _MOST_WANTED - 1)
    return trees.wanted[0]
