"""Context keys, and their order.

A context's key is its word ids from the nearest word backwards, filled up with PAD. Sorted keys
list the tree of contexts in post-order: `a b` and `c b` come before `b`, and the empty context,
the root, comes last. The contexts that end in one word are that word's family.
"""

import numpy as np

from streamlm.base.ids import PAD
from streamlm.native import as_int, inline, kernel


def key_width(order: int) -> int:
    return max(order - 1, 1)


def key_of(context: list[int], width: int) -> np.ndarray:
    """uint32[1, width]: the key of a context that is given in reading order."""
    return np.array([context[::-1] + [PAD] * (width - len(context))], np.uint32)


def keys_of(contexts: np.ndarray, width: int) -> np.ndarray:
    """uint32[n, width]: the keys of contexts that are given as rows in reading order."""
    keys = np.full((len(contexts), width), PAD, np.uint32)
    for column in range(contexts.shape[1]):
        keys[:, column] = contexts[:, -1 - column]
    return keys


def missing_suffixes(keys: np.ndarray) -> np.ndarray:
    """In no order, the keys that a tree needs between neighbours among these sorted ones.

    A key's shorter suffixes come after it, and before the next key unless that one shares them.
    """
    missing, differs = [keys[:0]], np.zeros(len(keys) - 1, bool)
    for depth in range(1, keys.shape[1]):
        differs |= keys[:-1, depth - 1] != keys[1:, depth - 1]
        suffixes = keys[np.flatnonzero(differs & (keys[:-1, depth] != PAD))]
        suffixes[:, depth:] = PAD
        missing.append(suffixes)
    return np.concatenate(missing)


@inline
def compare_keys(left: np.ndarray, row: int, right: np.ndarray, other_row: int) -> int:
    """Negative, zero or positive as `left[row]` sorts before, with or after `right[other_row]`."""
    for column in range(left.shape[1]):
        difference = as_int(left[row, column]) - as_int(right[other_row, column])
        if difference:
            return difference
    return 0


def search_keys(keys: np.ndarray, wanted: np.ndarray, *, after: bool = False) -> np.ndarray:
    """For each of the sorted `wanted` keys, the first row of sorted `keys` not before it.

    With `after`, the first row that is after it.
    """
    rows = np.empty(len(wanted), np.int64)
    _search_keys(keys, wanted, after, rows)
    return rows


@kernel
def _search_keys(keys: np.ndarray, wanted: np.ndarray, after: int, rows: np.ndarray) -> None:
    """The binary searches of `search_keys`; each starts where the last one ended."""
    low = 0
    for index in range(len(wanted)):
        same_row = low == len(keys) or compare_keys(keys, low, wanted, index) >= after
        high = low if same_row else len(keys)
        while low < high:
            middle = (low + high) >> 1
            if compare_keys(keys, middle, wanted, index) < after:
                low = middle + 1
            else:
                high = middle
        rows[index] = low
