"""Puts any number of n-grams into key order, in bounded memory."""

import contextlib
import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from streamlm import progress
from streamlm.counting.counts import Counts, CountSource, HeldCounts
from streamlm.formats.ngrams import keys_of
from streamlm.formats.output import scratch_beside
from streamlm.ids import ID_LIMIT, PAD
from streamlm.resources import Resources
from streamlm.store.database import Database
from streamlm.store.segments import Segment, SegmentSum, write_segment

_LEAST_RUN, _MOST_RUN = 1 << 14, 1 << 21  # n-grams that are sorted at once
_SHARE_OF_MEMORY = 0.7
_MOST_RUNS_READ_AT_ONCE = 48

Entries = tuple[np.ndarray, ...]  # keys, words, counts and adjusted counts


class Scratch:
    """A temporary file of sorted runs."""

    def __init__(self, database: Database, pool: Executor, resources: Resources) -> None:
        self._database, self._pool, self.resources = database, pool, resources
        self._streams = itertools.count(1)
        self._free_threads = threading.Semaphore(resources.threads)

    def start_run(self, parts: list[Entries]) -> Future[Segment]:
        """Sort and write the parts, emptying the list. Waits while every thread has a run.

        Sorting in the caller's thread would hold up the ordered work that feeds it.
        """

        def work() -> Segment:
            try:
                return self.write(HeldCounts(_in_key_order(parts)))
            finally:
                self._free_threads.release()

        self._free_threads.acquire()
        run = self._pool.submit(work)
        if self.resources.threads == 1:
            run.result()
        return run

    def write(self, source: CountSource, threads: int = 1) -> Segment:
        resources = Resources(self.resources.memory, threads)
        return write_segment(self._database, next(self._streams), source, resources)

    def put_aside(self, counts: Counts) -> Callable[[], Counts]:
        """Store a chunk that lacks the root. The result reads it back."""
        low, high = np.array([[0] * counts.width, [PAD] * counts.width], np.uint32)
        return partial(self.write(HeldCounts(counts)).between, low, high, ID_LIMIT)


@contextlib.contextmanager
def open_scratch(output: Path, resources: Resources) -> Iterator[Scratch]:
    with (
        scratch_beside(output) as folder,
        contextlib.closing(Database.create(folder / "sorting")) as database,
        ThreadPoolExecutor(resources.threads) as pool,
    ):
        yield Scratch(database, pool, resources)


class Sorter:
    """Sums the two values of repeated n-grams. Threads may add at the same time.

    It is one of `sharing` sorters that are being filled together.
    """

    def __init__(self, scratch: Scratch, width: int, sharing: int = 1) -> None:
        self._scratch, self._width = scratch, width
        resources = scratch.resources
        waiting_bytes, sorting_bytes = 4 * width + 20, 16 * width + 100
        per_ngram = sharing * waiting_bytes + resources.threads * sorting_bytes
        affordable = int(_SHARE_OF_MEMORY * resources.working_memory) // per_ngram
        self._run_size = min(max(affordable, _LEAST_RUN), _MOST_RUN)
        self._lock = threading.Lock()
        self._waiting: list[Entries] = []
        self._size = 0
        self._started: deque[Future[Segment]] = deque()
        self._runs: list[Segment] = []

    def add(self, ids: np.ndarray, counts: np.ndarray | int, adjusted: np.ndarray | int) -> None:
        """N-grams as rows in reading order."""
        self.add_followers(ids[:, :-1], ids[:, -1].copy(), counts, adjusted)

    def add_followers(
        self,
        contexts: np.ndarray,
        words: np.ndarray | int,
        counts: np.ndarray | int,
        adjusted: np.ndarray | int,
    ) -> None:
        """Contexts as rows in reading order, each with one follower."""
        size = len(contexts)
        columns = (np.asarray(words, np.uint32), counts, adjusted)
        part = (keys_of(contexts, self._width), *(np.broadcast_to(each, size) for each in columns))
        with self._lock:
            self._waiting.append(part)
            self._size += size
            if self._size >= self._run_size:
                self._end_run()

    def sorted(self) -> SegmentSum:
        """All that was added so far."""
        self._end_run()
        while self._started:
            self._runs.append(self._started.popleft().result())
        while len(self._runs) > _MOST_RUNS_READ_AT_ONCE:
            oldest = SegmentSum(self._runs[:_MOST_RUNS_READ_AT_ONCE], self._width, ID_LIMIT)
            with progress.paused():
                merged = self._scratch.write(oldest, self._scratch.resources.threads)
            self._runs = [*self._runs[_MOST_RUNS_READ_AT_ONCE:], merged]
        return SegmentSum(list(self._runs), self._width, ID_LIMIT)

    def _end_run(self) -> None:
        # A failure, such as a full disk, should not wait for the end of the input.
        while self._started and self._started[0].done():
            self._runs.append(self._started.popleft().result())
        if self._size:
            self._started.append(self._scratch.start_run(self._waiting))
        self._waiting, self._size = [], 0


def _in_key_order(parts: list[Entries]) -> Counts:
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    parts.clear()
    return Counts.of_ngrams(*columns)
