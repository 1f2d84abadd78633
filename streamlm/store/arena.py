"""Holds a model's trees in memory for searching, a page at a time and within a limit.

A segment never changes, so its pages stay valid across commits. They come from checksummed rows.
"""

import contextlib
import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from time import monotonic
from typing import TYPE_CHECKING

import numpy as np

from streamlm.store.page_memory import LARGE, PAGE, STEP, PageMemory
from streamlm.store.placement import Place
from streamlm.store.segments import Segment
from streamlm.store.tree.pages import PAGE_BITS, PRESENT, SLACK, USED, Trees

if TYPE_CHECKING:
    from streamlm.store.sweep import Sweep

_AHEAD_AFTER = 64  # once one page in so many was asked for, the rest is worth reading too
_LEAST_MISSES = 64
_EVICTED_SHARE, _FADING = 8, 0.98
_SPARE_PAGES = _LEAST_PREPARED = (16 << 20) // PAGE
_LEAST_STRETCHES_HELD, _LONGEST_STRETCH = 16, 4 * LARGE  # of a sweep
_PAGES_PER_SWEPT_TOKEN = 2  # with more, it is quicker to read only what is missed


class Arena:
    """Threads may search it together while it is `complete`, and else one at a time."""

    def __init__(self) -> None:
        self._places: list[Place] = []  # ascending
        self._lacks_pages = np.ones(1, np.int64)
        self._asked = self._most_pages = 0
        self._changed_at = -math.inf
        self._sweep: Sweep | None = None
        self._reserve(0)

    @property
    def complete(self) -> bool:
        return self._memory.held == self._needed

    @property
    def fits(self) -> bool:
        return self._needed <= self._most_pages

    @property
    def held_bytes(self) -> int:
        return self._memory.held * PAGE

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
                self._memory.drop(place.first, place.stop)
                self._uses[place.first : place.stop] = 0
        self._places = [place for place in self._places if place.segment in segments]
        placed = [place.segment for place in self._places]
        if not all(self._place(segment) for segment in segments if segment not in placed):
            self._reserve(3 * sum(map(_pages_of, segments)))
            for segment in segments:
                self._place(segment)
        self._needed = sum(map(_pages_of, segments))
        self._lacks_pages[0] = not self.complete

    def trees(self) -> Trees:
        """For one thread. They are valid until the next `hold`."""
        roots = [place.first * PAGE + (place.segment.info.root or 0) for place in self._places]
        data, marks = self._memory.data, self._memory.marks
        return Trees(data, marks, np.array(roots), self._lacks_pages, Trees.no_wants())

    def expect(self, pages: int, threads: int = 1) -> None:
        """Read everything now, if it fits and so many misses would lead to that."""
        if self.complete or not self._is_worth_reading(self._asked + pages):
            return
        self._asked += pages
        self._read_ahead()
        is_helped = threads > 1 and self._needed - self._memory.held > _LEAST_PREPARED
        spans = self._smallest_first()
        with self._memory.being_prepared(spans) if is_helped else contextlib.nullcontext():
            while not self.complete:
                self._read_ahead()
        self._lacks_pages[0] = False

    def is_worth_sweeping(self, tokens: int) -> bool:
        has_room = self._most_pages >= _LEAST_STRETCHES_HELD * LARGE
        return has_room and not self.fits and tokens * _PAGES_PER_SWEPT_TOKEN >= self._needed

    @contextlib.contextmanager
    def sweeping(self, threads: int) -> Iterator[None]:
        """Searches come in key order meanwhile."""
        from streamlm.store.sweep import Sweep

        affordable = self._most_pages // _LEAST_STRETCHES_HELD // LARGE * LARGE
        self._sweep = Sweep(self._memory, self._places, min(affordable, _LONGEST_STRETCH), threads)
        try:
            with contextlib.closing(self._sweep):
                yield
        finally:
            self._sweep = None
        self._keep_to_the_limit()

    def run(self, search: Callable[[], object], trees: Trees) -> None:
        """Repeat a search until it has had all the pages that it wants."""
        search()
        if trees.wanted[0]:
            self.supply(search, trees)

    def supply(self, search: Callable[[], object], trees: Trees) -> None:
        """The same, for a search that has just run and wants pages."""
        wanted, sweep = trees.wanted.data, self._sweep
        try:
            while count := wanted[0]:
                pages, wanted[0] = sorted(set(wanted[1 : 1 + count])), 0
                self._asked += len(pages)
                self._read(sweep.supply(pages) if sweep else pages)
                if self._is_worth_reading(self._asked):
                    self._read_ahead()
                search()
        finally:
            wanted[0] = 0
        if sweep:
            sweep.drop_passed()
        self._keep_to_the_limit()

    def _keep_to_the_limit(self) -> None:
        if self._memory.held > self._most_pages:
            self._evict()
        self._lacks_pages[0] = not self.complete

    def _is_worth_reading(self, misses: int) -> bool:
        return self.fits and misses >= max(self._needed // _AHEAD_AFTER, _LEAST_MISSES)

    def _reserve(self, pages: int) -> None:
        pages += _SPARE_PAGES + 1
        self._memory, self._uses = PageMemory(pages), np.zeros(pages, np.float32)
        self._places, self._needed, self._huge = [], 0, False

    def _place(self, segment: Segment) -> bool:
        """In the first gap that is wide enough, if there is one."""
        firsts = [0, *(place.stop for place in self._places)]
        stops = [*(place.first for place in self._places), len(self._uses) - 1]
        for index, (first, stop) in enumerate(zip(firsts, stops, strict=True)):
            if stop - first >= _pages_of(segment):
                self._places.insert(index, Place(first, first + _pages_of(segment), segment))
                return True
        return False

    def _smallest_first(self) -> list[range]:
        return sorted((range(first, stop) for first, stop, _ in self._places), key=len)

    def _use_large_pages(self, wanted: bool) -> None:
        if self._huge != wanted:
            self._memory.use_large_pages(0, len(self._uses), wanted)
            self._huge = wanted

    def _read_ahead(self) -> None:
        """One step of the first tree that lacks pages."""
        self._use_large_pages(True)
        marks = self._memory.marks
        for span in self._smallest_first():
            if not marks[start := span.start + int(marks[span.start : span.stop].argmin())]:
                self._read(self._memory.ready_absent(start, min(start + STEP, span.stop)))
                return

    def _read(self, pages: list[int]) -> None:
        """Ascending pages, all absent."""
        done = 0
        for place in self._places:
            if done < len(pages) and place.first <= pages[done] < place.stop:
                start, done = done, bisect_left(pages, place.stop, done)
                place.load(self._memory, some := pages[start:done])
                self._memory.mark(some)
        if done < len(pages):
            raise self._places[0].segment.database.damaged("a link in its counts leads nowhere")

    def _evict(self) -> None:
        """The pages that have been used least. Their record outlasts them."""
        if self._sweep:
            self._sweep.wait()
        self._use_large_pages(False)
        marks = self._memory.marks
        held = np.flatnonzero(marks)
        self._uses *= _FADING
        self._uses[held] += marks[held] == USED
        marks[held] = PRESENT
        excess = len(held) - self._most_pages + self._most_pages // _EVICTED_SHARE
        evicted = np.sort(np.argpartition(self._uses[held], excess - 1)[:excess])
        self._memory.drop_among(held, evicted)


def _pages_of(segment: Segment) -> int:
    return -(-(segment.info.size + SLACK) // PAGE)
