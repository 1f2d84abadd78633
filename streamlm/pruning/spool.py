"""Temporary files for what the passes of entropy pruning hand to each other."""

import contextlib
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from streamlm.counting.keys import compare_keys, search_keys
from streamlm.errors import ModelError
from streamlm.native import kernel


class Spool:
    """A nameless file of four-byte values, which threads may share."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock, self._length = folder, threading.Lock(), 0
        with self._using():
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    def append(self, values: np.ndarray) -> int:
        """Returns the place of the first value."""
        with self._lock:
            place, self._length = self._length, self._length + values.size
        self.write(place, values)
        return place

    def write(self, place: int, values: np.ndarray) -> None:
        with self._using():
            self._file.seek(4 * place)
            self._file.write(values.ravel().data)

    def read(self, place: int, out: np.ndarray) -> np.ndarray:
        with self._using():
            self._file.seek(4 * place)
            self._file.readinto(out.ravel().data)
        return out

    def close(self) -> None:
        with contextlib.suppress(OSError):  # what could not be written is no longer needed
            self._file.close()

    @contextlib.contextmanager
    def _using(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except OSError as error:
            raise ModelError(
                f"cannot use a temporary file in {self._folder}: {error.strerror}. The model is "
                "unchanged; free some space there, and run the command again"
            ) from error


class Mailbox:
    """Carries a few numbers to a context, in whichever chunk holds it.

    Letters wait in memory, and go to the spool in runs that are sorted by chunk. `flush` must come
    between sending and receiving.
    """

    def __init__(self, last_keys: np.ndarray, folder: Path, run_bytes: int) -> None:
        self._last_keys, self._run_bytes = last_keys, run_bytes
        self._spool, self._lock = Spool(folder), threading.Lock()
        self._waiting: list[tuple[np.ndarray, np.ndarray]] = []
        self._waiting_bytes = 0
        self._runs: list[np.ndarray] = []  # where each chunk's letters start in the spool

    def send(self, keys: np.ndarray, payload: np.ndarray) -> None:
        """`payload` is uint32[len(keys), columns]. Keys beyond the last chunk reach nobody."""
        letters = np.concatenate([keys, payload], axis=1)
        homes = np.empty(len(letters), np.int64)
        _locate(self._last_keys, letters, homes, False)
        homes = homes.astype(np.min_scalar_type(len(self._last_keys)))  # narrow ones sort faster
        with self._lock:
            self._waiting.append((homes, letters))
            self._waiting_bytes += letters.nbytes
        if self._waiting_bytes >= self._run_bytes:
            self.flush()

    def flush(self) -> None:
        with self._lock:
            waiting, self._waiting, self._waiting_bytes = self._waiting, [], 0
        if waiting:
            homes, letters = map(np.concatenate, zip(*waiting, strict=True))
            waiting.clear()
            place = self._spool.append(letters.take(np.argsort(homes, kind="stable"), axis=0))
            sizes = np.bincount(homes, minlength=len(self._last_keys)) * letters.shape[1]
            self._runs.append(np.cumsum(np.append(place, sizes)))

    def receive(self, keys: np.ndarray, columns: int) -> tuple[np.ndarray, np.ndarray]:
        """For some sorted keys of one chunk: the row that each letter is for, and its payload."""
        chunk, width = search_keys(self._last_keys, keys[:1])[0], keys.shape[1]
        spans = [run[chunk : chunk + 2].tolist() for run in self._runs]
        parts = [self._spool.read(at, np.empty(end - at, np.uint32)) for at, end in spans]
        letters = np.concatenate([np.empty(0, np.uint32), *parts]).reshape(-1, width + columns)
        rows = np.empty(len(letters), np.int64)
        _locate(keys, letters, rows, True)
        return rows[rows >= 0], letters[:, width:].compress(rows >= 0, axis=0)

    def close(self) -> None:
        self._spool.close()


@kernel
def _locate(keys: np.ndarray, letters: np.ndarray, rows: np.ndarray, exactly: int) -> None:
    """For letters in any order: the first of the sorted keys that is not before the address.

    With `exactly`, -1 unless it is the address.
    """
    for letter in range(len(letters)):
        low, high = 0, len(keys)
        while low < high:
            middle = (low + high) >> 1
            if compare_keys(keys, middle, letters, letter) < 0:
                low = middle + 1
            else:
                high = middle
        lost = exactly and (low == len(keys) or compare_keys(keys, low, letters, letter) != 0)
        rows[letter] = -1 if lost else low
