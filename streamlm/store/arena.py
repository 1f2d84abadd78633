"""Holds a model's trees in memory for searching, a page at a time and within a limit.

A segment never changes, so its pages stay valid across commits. They come from checksummed rows.
"""

import math
import mmap
import sys
from bisect import bisect_right
from collections.abc import Callable, Sequence
from time import monotonic
from typing import NamedTuple

import numpy as np

from streamlm.store.database import ROW_BYTES
from streamlm.store.segments import Segment
from streamlm.store.tree.pages import ABSENT, PAGE_BITS, PRESENT, SLACK, USED, Trees

_PAGE = 1 << PAGE_BITS
_AHEAD_AFTER = 64  # once one page in so many was asked for, the rest is worth reading too
_LEAST_MISSES = 64
_PAGES_AHEAD = (1 << 20) // _PAGE  # with each miss: no one call waits long
_EVICTED_SHARE, _FADING = 8, 0.98
_SPARE_PAGES = (16 << 20) // _PAGE
_NO_RESERVATION = 0x4000 if sys.platform == "linux" else 0  # MAP_NORESERVE
_PAGES_PER_LARGE_PAGE = max((2 << 20) // _PAGE, 1)
_LINUX_ADVICE = {"MADV_COLLAPSE": 25} if sys.platform == "linux" else {}  # `mmap` lacks the name


class _Place(NamedTuple):
    first: int  # pages
    stop: int
    segment: Segment


class Arena:
    """Threads may search it together while it is `complete`, and else one at a time."""

    def __init__(self) -> None:
        self._places: list[_Place] = []  # ascending
        self._lacks_pages = np.ones(1, np.int64)
        self._asked = self._most_pages = 0
        self._changed_at = -math.inf
        self._reserve(0)

    @property
    def complete(self) -> bool:
        return self._held == self._needed

    @property
    def fits(self) -> bool:
        return self._needed <= self._most_pages

    @property
    def held_bytes(self) -> int:
        return self._held * _PAGE

    @property
    def spare_bytes(self) -> int:
        """What its limit leaves once it is complete."""
        return (self._most_pages - self._needed) * _PAGE

    def still_for(self) -> float:
        """The seconds since it last saw its trees change."""
        return monotonic() - self._changed_at

    def hold(self, segments: Sequence[Segment], memory: int) -> None:
        """Make these the trees. Those that it has already keep their pages."""
        self._most_pages = memory >> PAGE_BITS
        if self._places and {place.segment for place in self._places} != set(segments):
            self._changed_at = monotonic()
        for place in self._places:
            if place.segment not in segments:
                self._drop(place.first, place.stop)
        self._places = [place for place in self._places if place.segment in segments]
        placed = [place.segment for place in self._places]
        if not all(self._place(segment) for segment in segments if segment not in placed):
            self._reserve(3 * sum(map(_pages_of, segments)))
            for segment in segments:
                self._place(segment)
        self._needed = sum(map(_pages_of, segments))
        self._count(0)

    def trees(self) -> Trees:
        """For one thread. They are valid until the next `hold`."""
        roots = [place.first * _PAGE + (place.segment.info.root or 0) for place in self._places]
        return Trees(self._data, self._pages, np.array(roots), self._lacks_pages, Trees.no_wants())

    def expect(self, pages: int) -> None:
        """Read everything now, if it fits and so many misses would lead to that."""
        if self._is_worth_reading(self._asked + pages):
            self._asked += pages
            while not self.complete:
                self._read_ahead()

    def run(self, search: Callable[[], object], trees: Trees) -> None:
        """Repeat a search until it has had all the pages that it wants."""
        search()
        if trees.wanted[0]:
            self.supply(search, trees)

    def supply(self, search: Callable[[], object], trees: Trees) -> None:
        """The same, for a search that has just run and wants pages."""
        wanted = trees.wanted
        try:
            while count := wanted.item(0):
                pages, wanted[0] = sorted(set(wanted[1 : 1 + count].tolist())), 0
                self._read(pages)
                self._asked += len(pages)
                if self._is_worth_reading(self._asked):
                    self._read_ahead()
                search()
        finally:
            wanted[0] = 0
        if self._held > self._most_pages:
            self._evict()

    def _is_worth_reading(self, misses: int) -> bool:
        return self.fits and misses >= max(self._needed // _AHEAD_AFTER, _LEAST_MISSES)

    def _reserve(self, pages: int) -> None:
        """Addresses only: a page takes memory once it is written to."""
        pages += _SPARE_PAGES
        if sys.platform == "win32":
            self._memory = mmap.mmap(-1, (pages + 1) * _PAGE)
        else:
            self._memory = mmap.mmap(-1, (pages + 1) * _PAGE, mmap.MAP_PRIVATE | _NO_RESERVATION)
        self._advise("MADV_NOHUGEPAGE", 0, pages)
        self._data = np.frombuffer(self._memory, np.uint8)
        self._pages, self._uses = np.zeros(pages + 1, np.uint8), np.zeros(pages + 1, np.float32)
        self._places, self._held, self._needed, self._huge = [], 0, 0, False

    def _place(self, segment: Segment) -> bool:
        """In the first gap that is wide enough, if there is one."""
        firsts = [0, *(place.stop for place in self._places)]
        stops = [*(place.first for place in self._places), len(self._pages) - 1]
        for index, (first, stop) in enumerate(zip(firsts, stops, strict=True)):
            if stop - first >= _pages_of(segment):
                self._places.insert(index, _Place(first, first + _pages_of(segment), segment))
                return True
        return False

    def _read_ahead(self) -> None:
        if not self._huge:  # large pages make searches a fifth faster, but only if all are filled
            self._advise("MADV_HUGEPAGE", 0, len(self._pages))
            self._huge = True
        for first, stop, _ in sorted(self._places, key=lambda place: place.stop - place.first):
            if not self._pages[start := first + int(self._pages[first:stop].argmin())]:
                # Where a small page is in use already, no large one comes unasked.
                around = max(start + 1 - _PAGES_PER_LARGE_PAGE, 0), start + _PAGES_PER_LARGE_PAGE
                self._advise("MADV_COLLAPSE", *around)
                absent = self._pages[start : min(start + _PAGES_AHEAD, stop)] == ABSENT
                self._read((start + np.flatnonzero(absent)).tolist())
                return

    def _read(self, pages: list[int]) -> None:
        """Ascending pages, all absent."""
        done = 0
        for place in self._places:
            if pages[done] < place.first:
                break
            if (upto := bisect_right(pages, place.stop - 1, done)) > done:
                self._read_from(place, pages[done:upto])
            if (done := upto) == len(pages):
                return
        raise self._places[0].segment.database.damaged("a link in its counts leads nowhere")

    def _read_from(self, place: _Place, pages: list[int]) -> None:
        spans: list[list[int]] = []  # of bytes in the stream
        rows: list[int] = []
        size = place.segment.info.size
        for page in pages:
            start = (page - place.first) * _PAGE
            if spans and spans[-1][1] == start:
                spans[-1][1] = min(start + _PAGE, size)
            elif start < size:
                spans.append([start, min(start + _PAGE, size)])
        for start, end in spans:
            first = start // ROW_BYTES
            rows += range(max(first, rows[-1] + 1 if rows else 0), (end - 1) // ROW_BYTES + 1)
        found, origin = place.segment.rows(rows) if rows else [], place.first * _PAGE
        for start, end in spans:
            first, skipped = bisect_right(rows, start // ROW_BYTES) - 1, start % ROW_BYTES
            data = b"".join(found[first : first + (skipped + end - start - 1) // ROW_BYTES + 1])
            if len(data) < skipped + end - start:
                raise place.segment.database.damaged("a segment is cut short")
            self._memory[origin + start : origin + end] = memoryview(data)[
                skipped : skipped + end - start
            ]
        self._pages[pages] = PRESENT
        self._count(len(pages))

    def _evict(self) -> None:
        """The pages that have been used least. Their record outlasts them."""
        if self._huge:
            self._advise("MADV_NOHUGEPAGE", 0, len(self._pages))
            self._huge = False
        held = np.flatnonzero(self._pages)
        self._uses *= _FADING
        self._uses[held] += self._pages[held] == USED
        self._pages[held] = PRESENT
        excess = len(held) - self._most_pages + self._most_pages // _EVICTED_SHARE
        evicted = np.sort(held[np.argpartition(self._uses[held], excess - 1)[:excess]])
        cuts = np.flatnonzero(np.diff(evicted) > 1)
        firsts, lasts = evicted[np.append(0, cuts + 1)], evicted[np.append(cuts, -1)]
        for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
            self._advise("MADV_DONTNEED", first, last + 1)
        self._pages[evicted] = ABSENT
        self._count(-excess)

    def _drop(self, first: int, stop: int) -> None:
        self._advise("MADV_DONTNEED", first, stop)
        self._count(-int(np.count_nonzero(self._pages[first:stop])))
        self._pages[first:stop] = self._uses[first:stop] = 0

    def _count(self, more_pages: int) -> None:
        self._held += more_pages
        self._lacks_pages[0] = not self.complete

    def _advise(self, advice: str, first: int, stop: int) -> None:
        try:
            number = _LINUX_ADVICE.get(advice) or getattr(mmap, advice)
            self._memory.madvise(number, first * _PAGE, (stop - first) * _PAGE)
        except (AttributeError, OSError):  # not every system takes all advice
            pass


def _pages_of(segment: Segment) -> int:
    return -(-(segment.info.size + SLACK) // _PAGE)
