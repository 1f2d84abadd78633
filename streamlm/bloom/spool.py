"""Keys that wait until their number is known, so that their filter can be sized to fit."""

import contextlib
import tempfile
import threading
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import IO

import numpy as np

from streamlm.counting.counts import Counts
from streamlm.errors import ModelError
from streamlm.native import kernel
from streamlm.store.writer import Writer

_CUTS = 1 << 12  # the places, evenly spread over all keys, at which a spilled run can be cut
_PARTS_PER_RUN = 4
_LEAST_MEMORY_SHARE = 1 / 6


class KeySpool:
    """uint64 keys from any thread. What exceeds `memory` goes to a nameless file in `folder`."""

    def __init__(self, folder: Path, memory: int) -> None:
        self.size = 0
        self._folder, self._run_size = folder, max(memory // 8, 1 << 16)
        self._lock = threading.Lock()
        self._held: list[np.ndarray] = []
        self._spilled = 0
        self._runs: list[np.ndarray] = []  # where each is cut, in keys from the file's start
        self._file: IO[bytes] | None = None

    def add(self, keys: np.ndarray) -> None:
        with self._lock:
            self._held.append(keys)
            self.size += len(keys)
            if self.size - self._spilled >= self._run_size:
                self._spill()

    def ascending(self) -> Iterator[np.ndarray]:
        """All the keys, once, in order, in parts that fit in memory."""
        parts = min(self.size * _PARTS_PER_RUN // self._run_size + 1, _CUTS)
        if not self._file:
            yield from np.array_split(self._take_held(), parts)
            return
        self._spill()
        for first, stop in pairwise(np.arange(parts + 1) * _CUTS // parts):
            pieces = []
            for cuts in self._runs:
                self._file.seek(8 * cuts[first])
                pieces.append(self._file.read(8 * (cuts[stop] - cuts[first])))
            yield np.sort(np.frombuffer(b"".join(pieces), np.uint64))

    def close(self) -> None:
        if self._file:
            with contextlib.suppress(OSError):
                self._file.close()

    def _take_held(self) -> np.ndarray:
        run, self._held = np.concatenate([np.empty(0, np.uint64), *self._held]), []
        run.sort()
        return run

    def _spill(self) -> None:
        run = self._take_held()
        try:
            self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            self._file.write(run.data)
            self._file.flush()
        except OSError as error:
            raise ModelError(
                f"cannot write a temporary file in {self._folder}: {error.strerror}. The disk may "
                "be full; free some space and run the command again"
            ) from error
        marks = np.arange(_CUTS, dtype=np.uint64) * np.uint64((1 << 64) // _CUTS)
        self._runs.append(self._spilled + np.append(np.searchsorted(run, marks), len(run)))
        self._spilled = self.size


@contextlib.contextmanager
def spools_by_order(writer: Writer, busy_memory: int = 0) -> Iterator[dict[int, KeySpool]]:
    """A spool for each order from 2 up. They hold up to half the memory that is not busy."""
    orders, working = range(2, writer.state.settings.order + 1), writer.resources.working_memory
    memory = int(max((working - busy_memory) / 2, working * _LEAST_MEMORY_SHARE))
    memory //= max(len(orders), 1)
    spools = {order: KeySpool(writer.database.path.parent, memory) for order in orders}
    try:
        yield spools
    finally:
        for spool in spools.values():
            spool.close()


def deal_keys(
    spools: Mapping[int, KeySpool], chunk: Counts, keys: np.ndarray, chosen: np.ndarray
) -> None:
    """Give the key of each chosen follower to the spool of its order, if there is one."""
    rows, sizes = np.empty((chunk.width + 1, len(keys)), np.uint64), np.zeros(chunk.width + 1, int)
    _split_by_depth(chunk, keys, chosen, rows, sizes)
    for order, spool in spools.items():
        spool.add(rows[order - 1, : sizes[order - 1]].copy())


@kernel
def _split_by_depth(
    chunk: Counts, keys: np.ndarray, chosen: np.ndarray, rows: np.ndarray, sizes: np.ndarray
) -> None:
    for context in range(len(chunk.keys)):
        depth = chunk.depths[context]
        for follower in range(chunk.starts[context], chunk.starts[context + 1]):
            rows[depth, sizes[depth]] = keys[follower]
            sizes[depth] += chosen[follower]
