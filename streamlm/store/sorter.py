"""Puts any number of n-grams into key order, in bounded memory."""

import threading
from collections import deque
from concurrent.futures import Future

import numpy as np

from streamlm.base import progress
from streamlm.base.ids import ID_LIMIT
from streamlm.counting.counts import Counts, CountSource, HeldCounts
from streamlm.counting.keys import keys_of
from streamlm.store.scratch import Scratch
from streamlm.store.segments import Segment, SegmentSum

_LEAST_RUN, _MOST_RUN = 1 << 14, 1 << 21  # n-grams that are sorted at once
_SHARE_OF_MEMORY = 0.7
_MOST_RUNS_READ_AT_ONCE = 48  # each may need an open file, and needs a look for each chunk
Values = np.ndarray | int


class Sorter:
    """Sums the two values of repeated n-grams. Threads may add at the same time.

    It is one of `sharing` sorters that are being filled together.
    """

    def __init__(self, scratch: Scratch, width: int, sharing: int = 1) -> None:
        self._scratch, self._width, self._threads = scratch, width, scratch.resources.threads
        waiting_bytes, sorting_bytes = 4 * width + 20, 16 * width + 100
        per_ngram = sharing * waiting_bytes + self._threads * sorting_bytes
        affordable = int(_SHARE_OF_MEMORY * scratch.resources.working_memory) // per_ngram
        self._run_size = min(max(affordable, _LEAST_RUN), _MOST_RUN)
        self._lock, self._size = threading.Lock(), 0
        self._waiting: list[tuple[np.ndarray, ...]] = []
        self._started: deque[Future[Segment]] = deque()
        self.runs: list[Segment] = []

    def add(self, ids: np.ndarray, first: Values, second: Values = 0) -> None:
        """N-grams as rows in reading order."""
        self.add_keyed(keys_of(ids[:, :-1], self._width), ids[:, -1].copy(), first, second)

    def add_keyed(self, keys: np.ndarray, words: Values, first: Values, second: Values = 0) -> None:
        """Contexts by their keys, each with one follower."""
        columns = (np.asarray(words, np.uint32), first, second)
        with self._lock:
            self._waiting.append((keys, *(np.broadcast_to(each, len(keys)) for each in columns)))
            self._size += len(keys)
            if self._size >= self._run_size:
                self._end_run()

    def add_sorted(self, source: CountSource) -> None:
        self.runs.append(self._scratch.write(source))

    def sorted(self, id_limit: int = ID_LIMIT) -> SegmentSum:
        """All that was added so far."""
        self._end_run()
        while self._started:
            self.runs.append(self._started.popleft().result())
        while (excess := len(self.runs) - _MOST_RUNS_READ_AT_ONCE) > 0:
            taken = min(excess + 1, _MOST_RUNS_READ_AT_ONCE)
            oldest, self.runs = self.runs[:taken], self.runs[taken:]
            with progress.aside():
                merged = SegmentSum(oldest, self._width, id_limit)
                progress.begin("merging runs", merged.ngrams)
                self.add_sorted(merged)
            for database in {run.database for run in oldest} - {self.runs[-1].database}:
                database.close()
        return SegmentSum(list(self.runs), self._width, id_limit)

    def _end_run(self) -> None:
        # A failure, such as a full disk, should not wait for the end of the input.
        while self._started and self._started[0].done():
            self.runs.append(self._started.popleft().result())
        if self._size:
            self._started.append(self._scratch.in_background(self._write_run, self._waiting))
        self._waiting, self._size = [], 0

    def _write_run(self, parts: list[tuple[np.ndarray, ...]]) -> Segment:
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        parts.clear()
        run = Counts.of_ngrams(*columns)
        columns.clear()
        return self._scratch.write(HeldCounts(run), threads=1)
