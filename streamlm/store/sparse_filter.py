"""A Bloom filter with one hash function, which stores only the places of the bits that are set.

So room that it has not used yet costs next to nothing. The places lie in a few sorted runs, whose
pages are records of the model's file. A commit adds a run, or merges it with the newest ones.
"""

import threading
from collections.abc import Iterable, Iterator

import numpy as np

from streamlm.store.database import Database
from streamlm.store.features import KEY_BITS, RunInfo, SparseInfo
from streamlm.store.gap_codes import PADDING, STRETCHES, Coding, decode, encode, find
from streamlm.store.paged_filter import PAGE_RECORD, page_groups

# A run is so many times all newer ones together. A key costs more bits in a smaller run.
_GROWTH, _LEAST_RUN_KEYS = 16, 1 << 11
_PAGES_PER_WRITE = 64
_MARK_BYTES = 16 * STRETCHES
_NONE = np.empty(0, np.int64)


class SparseFilter:
    """Threads may look up together, but not while one adds. If `cached`, it keeps what it reads."""

    def __init__(self, database: Database, info: SparseInfo, *, cached: bool) -> None:
        self.info, self.cached, self._database = info, cached, database
        self._runs = [_Run(database, run) for run in info.runs]

    def has(self, keys: np.ndarray) -> np.ndarray:
        places, found = self._places(keys), np.zeros(len(keys), bool)
        for run in reversed(self._runs):
            asked = np.flatnonzero(~found)
            found[asked] = run.has(places[asked], cached=self.cached)
        return found

    def add(
        self, parts: Iterable[np.ndarray], keys: int, number: int, *, last: bool = False
    ) -> None:
        """Write so many keys, in ascending parts, as the run with this number. With `last`, no
        more will come, and all runs become one.
        """
        merged: list[_Run] = []
        while self._runs and (
            last or self._runs[-1].info.keys <= max(_GROWTH * keys, _LEAST_RUN_KEYS)
        ):
            merged.append(self._runs.pop())
            keys += merged[-1].info.keys
        coding, nbytes = Coding.best(keys, self.info.bits), 0
        sources = [map(self._places, parts), *(run.drain() for run in merged)]
        for pages, places in _by_pages(sources, coding):
            data = encode(places, pages, coding)
            records = zip(_record_keys(number, np.array(pages)), data, strict=True)
            self._database.put_many(PAGE_RECORD, records)
            nbytes += sum(map(len, data))
        self._runs.append(_Run(self._database, RunInfo(number, keys, nbytes, *coding)))
        self.info.runs = [run.info for run in self._runs]

    def set_cached(self, cached: bool) -> None:
        if self.cached and not cached:
            self._runs = [_Run(self._database, run) for run in self.info.runs]
        self.cached = cached

    def delete(self) -> None:
        for run in self.info.runs:
            self._database.delete(PAGE_RECORD, _record_keys(run.number, np.arange(run.pages)))

    def _places(self, keys: np.ndarray) -> np.ndarray:
        return (keys >> np.uint64(64 - KEY_BITS)).view(np.int64) // self.info.divisor


def bytes_to_cache(info: SparseInfo) -> int:
    return sum(run.nbytes + run.pages * _MARK_BYTES for run in info.runs)


class _Run:
    def __init__(self, database: Database, info: RunInfo) -> None:
        self._database, self.info = database, info
        self._coding = Coding(info.pages, info.stretch, info.low_bits)
        self._lacking, self._loading = np.ones(info.pages, bool), threading.Lock()
        self._data, self._marks, self._filled = np.empty(0, np.uint8), _NONE, 0

    def has(self, places: np.ndarray, *, cached: bool) -> np.ndarray:
        found, stretches = np.empty(len(places), bool), places // self.info.stretch
        if cached and len(places):
            self._load(stretches // STRETCHES)
            find(
                self._data, self._marks.reshape(-1, 2), stretches, places, self.info.low_bits, found
            )
            return found
        in_order = np.argsort(places)
        for span, pages, rows in page_groups(stretches[in_order] // STRETCHES):
            chosen, (data, marks, _) = in_order[span], self._read(pages)
            within, some = rows * STRETCHES + stretches[chosen] % STRETCHES, found[chosen]
            find(data, marks.reshape(-1, 2), within, places[chosen], self.info.low_bits, some)
            found[chosen] = some
        return found

    def drain(self) -> Iterator[np.ndarray]:
        """Its places, ascending. It deletes each page once read, so that the space is reused."""
        for first in range(0, self.info.pages, _PAGES_PER_WRITE):
            pages = np.arange(first, min(first + _PAGES_PER_WRITE, self.info.pages))
            places = self._read(pages, listed=True)[2]
            self._database.delete(PAGE_RECORD, _record_keys(self.info.number, pages))
            yield places

    def _load(self, wanted: np.ndarray) -> None:
        with self._loading:
            if not self._filled:
                self._data = np.empty(self.info.nbytes + len(PADDING), np.uint8)
                self._marks = np.empty((self.info.pages, STRETCHES, 2), np.int64)
            if self._filled == self.info.nbytes:
                return
            for _, pages, _ in page_groups(np.sort(wanted[self._lacking[wanted]])):
                data, marks, _ = self._read(pages)
                marks[:, :, 0] += 8 * self._filled
                self._data[self._filled : self._filled + len(data)] = data
                self._marks[pages], self._lacking[pages] = marks, False
                self._filled += len(data) - len(PADDING)

    def _read(self, pages: np.ndarray, *, listed: bool = False) -> tuple[np.ndarray, ...]:
        """Their bytes, their marks and, if `listed`, their places."""
        keys = _record_keys(self.info.number, pages)
        found = self._database.get_many(PAGE_RECORD, keys)
        parts = [found.get(key, b"") for key in keys]
        data = np.frombuffer(bytearray().join([*parts, PADDING]), np.uint8)
        starts = np.cumsum([0, *map(len, parts)])
        places = np.empty(listed * 8 * len(data) // (self.info.low_bits + 1), np.int64)
        marks = np.empty((len(pages), STRETCHES, 2), np.int64)
        if (count := decode(data, starts, pages, self._coding, places, marks)) < 0:
            raise self._database.damaged(f"part of Bloom filter {self.info.number} is missing")
        return data, marks, places[:count]


def _record_keys(number: int, pages: np.ndarray) -> list[int]:
    return (pages + (number << 32)).tolist()


def _by_pages(
    sources: list[Iterator[np.ndarray]], coding: Coding
) -> Iterator[tuple[range, np.ndarray]]:
    """The distinct places of ascending sources, some pages at a time. It reads them to the end."""
    waiting = [_NONE] * len(sources)
    for first in range(0, coding.pages, _PAGES_PER_WRITE):
        pages = range(first, min(first + _PAGES_PER_WRITE, coding.pages))
        stop, taken = pages.stop * coding.span, []
        for index, source in enumerate(sources):
            part: np.ndarray | None = waiting[index]
            while part is not None:
                within, waiting[index] = np.split(part, [np.searchsorted(part, stop)])
                taken.append(within)
                part = None if len(waiting[index]) else next(source, None)
        places = np.sort(np.concatenate(taken), kind="stable")
        yield pages, places[np.diff(places, prepend=-1) > 0]
