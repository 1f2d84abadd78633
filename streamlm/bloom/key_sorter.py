"""Keys that wait until their number is known, so that their filter can be sized to fit."""

import threading
from collections.abc import Iterator, Mapping

import numpy as np

from streamlm.counting.counts import CHUNK_NGRAMS, Counts
from streamlm.native import kernel
from streamlm.store.scratch import Scratch
from streamlm.store.sorter import Sorter
from streamlm.store.writer import Writer

_LEAST_MEMORY_SHARE = 1 / 6
_KEYS_PER_PART = 1 << 20
# In the sorter a key is a trigram: its high bits are the context's two ids, less one each.
_WORD_BITS, _MIDDLE_BITS = 30, 22


class KeySorter:
    """uint64 keys from any thread. What exceeds `memory` goes to the sorter, a run at a time."""

    def __init__(self, scratch: Scratch, memory: int) -> None:
        self.size = self._spilled = 0
        self._sorter, self._run_size = Sorter(scratch, width=2), max(memory // 8, 1 << 16)
        self._lock = threading.Lock()
        self._held: list[np.ndarray] = []

    def add(self, keys: np.ndarray) -> None:
        with self._lock:
            self._held.append(keys)
            self.size += len(keys)
            if self.size - self._spilled >= self._run_size:
                self._spill()

    def ascending(self) -> Iterator[np.ndarray]:
        """All the keys, once, in order, in parts that fit in memory."""
        if not self._spilled:
            yield from np.array_split(self._take_held(), self.size // _KEYS_PER_PART + 1)
            return
        self._spill()
        for chunk in self._sorter.sorted().below_root():
            first, second = chunk.keys.T.astype(np.uint64) - np.uint64(1)
            high = np.repeat((first << _MIDDLE_BITS | second) << _WORD_BITS, chunk.sizes)
            yield np.repeat(high | chunk.words, chunk.counts)

    def _take_held(self) -> np.ndarray:
        run, self._held = np.concatenate([np.empty(0, np.uint64), *self._held]), []
        run.sort()
        return run

    def _spill(self) -> None:
        self._sorter.add_sorted(_Run(self._take_held()))
        self._spilled = self.size


class _Run:
    """Sorted keys as a `CountSource`."""

    def __init__(self, keys: np.ndarray) -> None:
        self._keys = keys

    def family_ranges(self) -> list[range]:
        """Of places among the keys; no context is cut."""
        marks = self._keys[::CHUNK_NGRAMS] >> _WORD_BITS << _WORD_BITS
        cuts = sorted({*np.searchsorted(self._keys, marks).tolist(), len(self._keys)})
        return list(map(range, cuts, cuts[1:]))

    def chunks(self, places: range) -> Iterator[Counts]:
        keys = self._keys[places.start : places.stop]
        firsts = _run_starts(keys)
        keys, counts = keys[firsts[:-1]], np.diff(firsts)
        starts = _run_starts(high := keys >> _WORD_BITS)
        contexts = np.column_stack(np.divmod(high[starts[:-1]], 1 << _MIDDLE_BITS)) + 1
        words, depths = (
            (keys % (1 << _WORD_BITS)).astype(np.uint32),
            np.full(len(contexts), 2, np.uint8),
        )
        yield Counts(contexts.astype(np.uint32), depths, starts, words, counts, counts)

    def root(self) -> Counts:
        return Counts.room_for(2, 0, 0)


def _run_starts(values: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1], [True]]))


def sorters_by_order(writer: Writer, busy_memory: int = 0) -> dict[int, KeySorter]:
    """One for each order from 2 up. They hold up to half the memory that is not busy."""
    orders, working = range(2, writer.state.settings.order + 1), writer.resources.working_memory
    memory = int(max((working - busy_memory) / 2, working * _LEAST_MEMORY_SHARE))
    return {order: KeySorter(writer.scratch, memory // len(orders)) for order in orders}


def deal_keys(
    sorters: Mapping[int, KeySorter], chunk: Counts, keys: np.ndarray, chosen: np.ndarray
) -> None:
    """Give the key of each chosen follower to the sorter of its order, if there is one."""
    rows, sizes = np.empty((chunk.width + 1, len(keys)), np.uint64), np.zeros(chunk.width + 1, int)
    _split_by_depth(chunk, keys, chosen, rows, sizes)
    for order, sorter in sorters.items():
        sorter.add(rows[order - 1, : sizes[order - 1]].copy())


@kernel
def _split_by_depth(
    chunk: Counts, keys: np.ndarray, chosen: np.ndarray, rows: np.ndarray, sizes: np.ndarray
) -> None:
    """Append each chosen follower's key to uint64 `rows[depth]`, of which `sizes` are in use."""
    for context in range(len(chunk.keys)):
        depth = chunk.depths[context]
        for follower in range(chunk.starts[context], chunk.starts[context + 1]):
            rows[depth, sizes[depth]] = keys[follower]
            sizes[depth] += chosen[follower]
