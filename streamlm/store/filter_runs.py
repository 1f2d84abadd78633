"""A run of a sparse filter: ascending numbers, coded in pages that are records of the file."""

import threading
from collections.abc import Iterator

import numpy as np

from streamlm.store.database import Database
from streamlm.store.features import RunInfo
from streamlm.store.gap_codes import PADDING, STRETCHES, Coding, decode, encode, find
from streamlm.store.paged_filter import PAGE_RECORD, page_groups

_PAGES_PER_WRITE = 64
_MARK_BYTES = 16 * STRETCHES
_NONE = np.empty(0, np.int64)


def bytes_to_cache(info: RunInfo) -> int:
    return info.nbytes + info.pages * _MARK_BYTES


class Run:
    """In a merge it has only some of its pages, and reports nothing outside them."""

    def __init__(self, database: Database, info: RunInfo) -> None:
        self._database, self.info = database, info
        self._coding = Coding(info.pages, info.stretch, info.low_bits)
        self._lacking, self._loading = np.ones(info.pages, bool), threading.Lock()
        self._data, self._marks, self._filled = np.empty(0, np.uint8), _NONE, 0

    def has(self, numbers: np.ndarray, width: int, *, cached: bool) -> np.ndarray:
        """For each number, whether it has one of the `width` from there on, all in one stretch."""
        look_up = self._in_cache if cached else self._in_file
        pages, span = self.info.stored_pages, self._span
        if len(pages) == self.info.pages:
            return look_up(numbers, width)
        found = (numbers >= pages.start * span) & (numbers < pages.stop * span)
        found[found] = look_up(numbers[found], width)
        return found

    def write(self, inputs: list["Run"], new: Iterator[np.ndarray], pages: int) -> None:
        """So many further pages, from those runs and from ascending parts of `new` numbers."""
        done = self.info.stored_pages.stop
        todo = range(done, min(done + pages, self.info.pages))
        high = todo.stop * self._span if todo.stop < self.info.pages else None
        sources, nbytes = [new, *(run._drain(done * self._span, high) for run in inputs)], 0
        for some, numbers in _by_pages(sources, todo, self._span):
            data = encode(numbers, some, self._coding)
            self._database.put_many(PAGE_RECORD, zip(self._record_keys(some), data, strict=True))
            nbytes += sum(map(len, data))
        left = self.info.pages - todo.stop
        self.info = self.info._replace(nbytes=self.info.nbytes + nbytes, unwritten=left)

    def delete(self) -> None:
        self._database.delete(PAGE_RECORD, self._record_keys(self.info.stored_pages))

    @property
    def _span(self) -> int:
        return self._coding.span

    def _drain(self, low: int, high: int | None) -> Iterator[np.ndarray]:
        """Its numbers from `low` up to `high`, or to the end. It deletes the pages that have no
        others as it goes, so that their space is used again.
        """
        high = self.info.pages * self._span if high is None else high
        pages = range(self.info.first, min(-(-high // self._span), self.info.pages))
        for start in range(0, len(pages), _PAGES_PER_WRITE):
            some = np.array(pages[start : start + _PAGES_PER_WRITE])
            _, _, numbers, starts = self._read(some, listed=True)
            spent = int(np.count_nonzero(some < high // self._span))
            self._database.delete(PAGE_RECORD, self._record_keys(some[:spent]))
            first, nbytes = self.info.first + spent, self.info.nbytes - int(starts[spent])
            self.info = self.info._replace(first=first, nbytes=nbytes)
            yield numbers[slice(*np.searchsorted(numbers, [low, high]))]

    def _in_cache(self, numbers: np.ndarray, width: int) -> np.ndarray:
        found, stretches = np.empty(len(numbers), bool), numbers // self.info.stretch
        if len(numbers):
            self._load(stretches // STRETCHES)
            marks = self._marks.reshape(-1, 2)
            find(self._data, marks, stretches, numbers, width, self.info.low_bits, found)
        return found

    def _in_file(self, numbers: np.ndarray, width: int) -> np.ndarray:
        found, stretches = np.empty(len(numbers), bool), numbers // self.info.stretch
        in_order, low_bits = np.argsort(numbers), self.info.low_bits
        for span, pages, rows in page_groups(stretches[in_order] // STRETCHES):
            chosen, (data, marks, _, _) = in_order[span], self._read(pages)
            within, some = rows * STRETCHES + stretches[chosen] % STRETCHES, found[chosen]
            find(data, marks.reshape(-1, 2), within, numbers[chosen], width, low_bits, some)
            found[chosen] = some
        return found

    def _load(self, wanted: np.ndarray) -> None:
        with self._loading:
            if not len(wanted := wanted[self._lacking[wanted]]):
                return
            if not len(self._marks):
                self._marks = np.empty((self.info.pages, STRETCHES, 2), np.int64)
            if len(self._data) < (room := self.info.nbytes + len(PADDING)):
                self._data, loaded = np.empty(room, np.uint8), self._data
                self._data[: len(loaded)] = loaded
            for _, pages, _ in page_groups(np.sort(wanted)):
                data, marks, _, _ = self._read(pages)
                marks[:, :, 0] += 8 * self._filled
                self._data[self._filled : self._filled + len(data)] = data
                self._marks[pages], self._lacking[pages] = marks, False
                self._filled += len(data) - len(PADDING)

    def _read(self, pages: np.ndarray, *, listed: bool = False) -> tuple[np.ndarray, ...]:
        """Their bytes, their marks, their numbers if `listed`, and where each page starts."""
        keys = self._record_keys(pages)
        found = self._database.get_many(PAGE_RECORD, keys)
        parts = [found.get(key, b"") for key in keys]
        data = np.frombuffer(bytearray().join([*parts, PADDING]), np.uint8)
        starts = np.cumsum([0, *map(len, parts)])
        numbers = np.empty(listed * 8 * len(data) // (self.info.low_bits + 1), np.int64)
        marks = np.empty((len(pages), STRETCHES, 2), np.int64)
        if (count := decode(data, starts, pages, self._coding, numbers, marks)) < 0:
            raise self._database.damaged(f"part of Bloom filter {self.info.number} is missing")
        return data, marks, numbers[:count], starts

    def _record_keys(self, pages: np.ndarray | range) -> list[int]:
        return (np.asarray(pages, np.int64) + (self.info.number << 32)).tolist()


def _by_pages(
    sources: list[Iterator[np.ndarray]], pages: range, span: int
) -> Iterator[tuple[range, np.ndarray]]:
    """The distinct numbers of ascending sources, some pages at a time. It reads them to the end.

    Within a stretch, a source's numbers may come in any order.
    """
    waiting = [_NONE] * len(sources)
    for start in range(0, len(pages), _PAGES_PER_WRITE):
        some, taken = pages[start : start + _PAGES_PER_WRITE], []
        for index, source in enumerate(sources):
            part: np.ndarray | None = waiting[index]
            while part is not None:
                within, waiting[index] = np.split(part, [np.searchsorted(part, some.stop * span)])
                taken.append(within)
                part = None if len(waiting[index]) else next(source, None)
        numbers = np.sort(np.concatenate(taken), kind="stable")
        yield some, numbers[np.diff(numbers, prepend=-1) > 0]
