"""Keys that wait until their number is known, so that their filter can be sized to fit."""

import contextlib
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from streamlm.errors import ModelError
from streamlm.store.writer import Writer

_BYTES_PER_KEY = 32  # while a run is gathered, sorted and assigned to pages


class KeySpool:
    """uint64 keys from any thread. What exceeds `memory` goes to a nameless file in `folder`."""

    def __init__(self, folder: Path, memory: int) -> None:
        self.size = 0
        self._folder, self._run_size = folder, max(memory // _BYTES_PER_KEY, 1)
        self._lock = threading.Lock()
        self._held: list[np.ndarray] = []
        self._spilled = 0
        self._file: IO[bytes] | None = None

    def add(self, keys: np.ndarray) -> None:
        with self._lock:
            self._held.append(keys)
            self.size += len(keys)
            if self.size - self._spilled >= self._run_size:
                self._spill()

    def sorted_runs(self) -> Iterator[np.ndarray]:
        """All the keys, once, in parts that fit in memory."""
        if self._held:
            run, self._held = np.concatenate(self._held), []
            run.sort()
            yield run
        if self._file:
            self._file.seek(0)
            for start in range(0, self._spilled, self._run_size):
                run = np.fromfile(self._file, np.uint64, min(self._run_size, self._spilled - start))
                run.sort()
                yield run

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _spill(self) -> None:
        try:
            self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            self._file.writelines(keys.data for keys in self._held)
            self._file.flush()
        except OSError as error:
            raise ModelError(
                f"cannot write a temporary file in {self._folder}: {error.strerror}; "
                "free some space there and run the command again"
            ) from error
        self._held, self._spilled = [], self.size


@contextlib.contextmanager
def spools_by_order(writer: Writer) -> Iterator[dict[int, KeySpool]]:
    """A spool for each order from 2 up. Together they hold a small part of the memory."""
    orders = range(2, writer.state.settings.order + 1)
    memory = writer.resources.working_memory // max(len(orders), 4)
    spools = {order: KeySpool(writer.database.path.parent, memory) for order in orders}
    try:
        yield spools
    finally:
        for spool in spools.values():
            spool.close()
