"""Where in a stream of word ids each family's tokens are."""

import threading
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from streamlm.base.ids import BOS, GAP
from streamlm.native import as_int, kernel

# Positions are found for some families at a time, a wave. Threads work on two waves at most.
_WAVES, _HELD_WAVES, _LEAST_PER_WAVE = 4, 2, 1 << 20
_LOOKED_AT_ONCE = 4096
BYTES_PER_TOKEN = 4 * _HELD_WAVES / _WAVES


class Positions:
    """Of the tokens from `first` on. `starts[family]` is how many are in earlier families."""

    def __init__(self, ids: np.ndarray, first: int, starts: np.ndarray) -> None:
        self._ids, self._first, self._starts = ids, first, starts
        self._cuts = self.cuts(max(int(starts[-1]) // _WAVES + 1, _LEAST_PER_WAVE))
        self._held: dict[int, np.ndarray] = {}
        self._lock = threading.Lock()

    def cuts(self, tokens: int) -> list[int]:
        """Ascending ids, from 0 to past the last, with about so many tokens between neighbours."""
        marks = np.arange(0, self._starts[-1], tokens)
        return sorted({0, *np.searchsorted(self._starts, marks).tolist(), len(self._starts) - 1})

    @property
    def most_bytes(self) -> int:
        return 4 * int(np.sort(np.diff(self._starts[self._cuts]))[-_HELD_WAVES:].sum())

    def of(self, families: range) -> Iterator[tuple[range, np.ndarray]]:
        """The families in parts, each with its positions: uint32, by family and then ascending."""
        for low, high in pairwise(self._cuts):
            if part := range(max(low, families.start), min(high, families.stop)):
                begin, end = self._starts[[part.start, part.stop]] - self._starts[low]
                if begin < end:
                    yield part, self._wave(low, high)[begin:end]

    def _wave(self, low: int, high: int) -> np.ndarray:
        if (held := self._held.get(low)) is not None:
            return held
        with self._lock:
            if low not in self._held:
                self._held = dict(list(self._held.items())[1 - _HELD_WAVES :])
                free = self._starts[low:high] - self._starts[low]
                positions = np.empty(self._starts[high] - self._starts[low], np.uint32)
                found = np.empty(_LOOKED_AT_ONCE, np.uint32)
                _deal(self._ids, self._first, low, free, found, positions)
                self._held[low] = positions
            return self._held[low]


@kernel
def _deal(
    ids: np.ndarray, first: int, low: int, free: np.ndarray, found: np.ndarray, out: np.ndarray
) -> None:
    """`free[family - low]` is where that family's next position goes."""
    for start in range(first, len(ids), len(found)):
        size = 0
        for position in range(start, min(start + len(found), len(ids))):
            found[np.uint64(size)] = position
            size += as_int(
                np.uint64(as_int(ids[np.uint64(position - 1)]) - low) < np.uint64(len(free))
            )
        for index in range(size):
            family, word = ids[np.uint64(found[index] - 1)], ids[found[index]]
            if (word != BOS) & (word != GAP) & (family != GAP):
                place = np.uint64(family - low)
                out[np.uint64(free[place])] = found[index]
                free[place] += 1
