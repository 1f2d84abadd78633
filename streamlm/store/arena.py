"""Holds a model's trees in memory for searching, a page at a time and within a limit.

A segment never changes, so its pages stay valid across commits. They come from checksummed rows.
"""

import contextlib
import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from time import monotonic
from typing import NamedTuple

import numpy as np

from streamlm.store.database import ROW_BYTES
from streamlm.store.page_memory import LARGE, PAGE, PageMemory
from streamlm.store.segments import Segment
from streamlm.store.tree.pages import ABSENT, PAGE_BITS, PRESENT, SLACK, USED, Trees

_AHEAD_AFTER = 64  # once one page in so many was asked for, the rest is worth reading too
_LEAST_MISSES = 64
_PAGES_AHEAD = (1 << 20) // PAGE  # with each miss: no one call waits long
_EVICTED_SHARE, _FADING = 8, 0.98
_SPARE_PAGES = _LEAST_PREPARED = (16 << 20) // PAGE
# A sweep reads a stretch of pages whole once one search has missed so many of them.
_MISSES_PER_STRETCH, _LEAST_STRETCHES_HELD, _LONGEST_STRETCH = 12, 16, 4 * LARGE
_PAGES_PER_SWEPT_TOKEN = 2  # with more, it is quicker to read only what is missed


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
        self._stretch = 0  # pages, during a sweep
        self._swept: list[range] = []
        self._reserve(0)

    @property
    def complete(self) -> bool:
        return self._held == self._needed

    @property
    def fits(self) -> bool:
        return self._needed <= self._most_pages

    @property
    def held_bytes(self) -> int:
        return self._held * PAGE

    @property
    def spare_bytes(self) -> int:
        """What its limit leaves once it is complete."""
        return (self._most_pages - self._needed) * PAGE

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
        roots = [place.first * PAGE + (place.segment.info.root or 0) for place in self._places]
        return Trees(
            self._memory.data, self._pages, np.array(roots), self._lacks_pages, Trees.no_wants()
        )

    def expect(self, pages: int, threads: int = 1) -> None:
        """Read everything now, if it fits and so many misses would lead to that."""
        if self.complete or not self._is_worth_reading(self._asked + pages):
            return
        self._asked += pages
        self._read_ahead()
        is_helped = threads > 1 and self._needed - self._held > _LEAST_PREPARED
        spans = self._smallest_first()
        with self._memory.being_prepared(spans) if is_helped else contextlib.nullcontext():
            while not self.complete:
                self._read_ahead()

    def is_worth_sweeping(self, tokens: int) -> bool:
        has_room = self._most_pages >= _LEAST_STRETCHES_HELD * LARGE
        return has_room and not self.fits and tokens * _PAGES_PER_SWEPT_TOKEN >= self._needed

    @contextlib.contextmanager
    def sweeping(self) -> Iterator[None]:
        """Searches come in key order meanwhile, and need most pages, each for a short time.

        A page in a long stretch costs a quarter of what a lone one does, to read and to free.
        """
        affordable = self._most_pages // _LEAST_STRETCHES_HELD // LARGE * LARGE
        self._stretch = min(affordable, _LONGEST_STRETCH)
        try:
            yield
        finally:
            self._stretch, self._swept = 0, []

    def run(self, search: Callable[[], object], trees: Trees) -> None:
        """Repeat a search until it has had all the pages that it wants."""
        search()
        if trees.wanted[0]:
            self.supply(search, trees)

    def supply(self, search: Callable[[], object], trees: Trees) -> None:
        """The same, for a search that has just run and wants pages."""
        wanted, swept = trees.wanted.data, len(self._swept)
        try:
            while count := wanted[0]:
                pages, wanted[0] = sorted(set(wanted[1 : 1 + count])), 0
                self._asked += len(pages)
                self._read(self._read_stretches(pages) if self._stretch else pages)
                if self._is_worth_reading(self._asked):
                    self._read_ahead()
                search()
        finally:
            wanted[0] = 0
        if len(self._swept) > swept:
            self._drop_passed_stretches()
        if self._held > self._most_pages:
            self._evict()

    def _is_worth_reading(self, misses: int) -> bool:
        return self.fits and misses >= max(self._needed // _AHEAD_AFTER, _LEAST_MISSES)

    def _reserve(self, pages: int) -> None:
        pages += _SPARE_PAGES + 1
        self._memory = PageMemory(pages)
        self._pages, self._uses = np.zeros(pages, np.uint8), np.zeros(pages, np.float32)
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

    def _smallest_first(self) -> list[range]:
        return sorted((range(first, stop) for first, stop, _ in self._places), key=len)

    def _use_large_pages(self, wanted: bool) -> None:
        if self._huge != wanted:
            self._memory.use_large_pages(0, len(self._pages), wanted)
            self._huge = wanted

    def _read_ahead(self) -> None:
        self._use_large_pages(True)
        for span in self._smallest_first():
            start = span.start + int(self._pages[span.start : span.stop].argmin())
            if not self._pages[start]:
                self._fill(start, min(start + _PAGES_AHEAD, span.stop))
                return

    def _read_stretches(self, pages: list[int]) -> list[int]:
        """Those in which many of these pages lie. Returns the pages that are still absent."""
        for number, misses in Counter(page // self._stretch for page in pages).items():
            for first, stop, _ in self._places if misses >= _MISSES_PER_STRETCH else ():
                start = number * self._stretch
                if stretch := range(max(start, first), min(start + self._stretch, stop)):
                    self._swept.append(stretch)
                    self._memory.use_large_pages(stretch.start, stretch.stop, True)
                    for page in stretch[::_PAGES_AHEAD]:
                        self._fill(page, min(page + _PAGES_AHEAD, stretch.stop))
                    self._memory.use_large_pages(stretch.start, stretch.stop, False)
        return [page for page in pages if not (0 <= page < len(self._pages) and self._pages[page])]

    def _drop_passed_stretches(self) -> None:
        """Those that no search has used since the last time."""
        stretches, self._swept = set(self._swept), []
        for stretch in stretches:
            pages = self._pages[stretch.start : stretch.stop]
            if pages.max() == USED:
                np.minimum(pages, PRESENT, out=pages)
                self._swept.append(stretch)
            else:
                self._drop(stretch.start, stretch.stop)

    def _fill(self, start: int, stop: int) -> None:
        """Pages of one place, in a range that uses large ones."""
        self._memory.enlarge(start)
        self._read((start + np.flatnonzero(self._pages[start:stop] == ABSENT)).tolist())

    def _read(self, pages: list[int]) -> None:
        """Ascending pages, all absent."""
        done = 0
        for place in self._places:
            if done < len(pages) and place.first <= pages[done] < place.stop:
                start, done = done, bisect_left(pages, place.stop, done)
                self._read_from(place, pages[start:done])
        if done < len(pages):
            raise self._places[0].segment.database.damaged("a link in its counts leads nowhere")

    def _read_from(self, place: _Place, pages: list[int]) -> None:
        first_page, _, segment = place
        size, runs = segment.info.size, _runs_of(pages)
        rows: list[int] = []
        spans = []  # the first page; its first row among `rows`; bytes in the stream, from and to
        for first, stop in runs:
            start, end = (first - first_page) * PAGE, min((stop - first_page) * PAGE, size)
            if start < end:
                shared = bool(rows) and rows[-1] == start // ROW_BYTES
                spans.append((first, len(rows) - shared, start, end))
                rows += range(start // ROW_BYTES + shared, (end - 1) // ROW_BYTES + 1)
        found = segment.rows(rows) if rows else []
        for first, index, start, end in spans:
            parts = found[index : index + (end - 1) // ROW_BYTES - start // ROW_BYTES + 1]
            parts[-1] = parts[-1][: (end - 1) % ROW_BYTES + 1]
            parts[0] = parts[0][start % ROW_BYTES :]
            if sum(map(len, parts)) != end - start:
                raise segment.database.damaged("a segment is cut short")
            self._memory.write(first, parts)
        marks = self._pages.data
        for page in pages:
            marks[page] = PRESENT
        self._count(len(pages))

    def _evict(self) -> None:
        """The pages that have been used least. Their record outlasts them."""
        self._use_large_pages(False)
        held = np.flatnonzero(self._pages)
        self._uses *= _FADING
        self._uses[held] += self._pages[held] == USED
        self._pages[held] = PRESENT
        excess = len(held) - self._most_pages + self._most_pages // _EVICTED_SHARE
        evicted = np.sort(np.argpartition(self._uses[held], excess - 1)[:excess])
        for first, stop in _runs_of(evicted.tolist()):  # with the absent pages between them
            self._memory.free(held.item(first), held.item(stop - 1) + 1)
        self._pages[held[evicted]] = ABSENT
        self._count(-excess)

    def _drop(self, first: int, stop: int) -> None:
        self._memory.free(first, stop)
        self._count(-int(np.count_nonzero(self._pages[first:stop])))
        self._pages[first:stop] = self._uses[first:stop] = 0

    def _count(self, more_pages: int) -> None:
        self._held += more_pages
        self._lacks_pages[0] = not self.complete


def _runs_of(pages: list[int]) -> list[list[int]]:
    """The first and the stop of each run of neighbours among these ascending pages."""
    if pages[-1] - pages[0] == len(pages) - 1:
        return [[pages[0], pages[-1] + 1]]
    runs = [[pages[0], pages[0]]]
    for page in pages:
        if runs[-1][1] == page:
            runs[-1][1] += 1
        else:
            runs.append([page, page + 1])
    return runs


def _pages_of(segment: Segment) -> int:
    return -(-(segment.info.size + SLACK) // PAGE)
