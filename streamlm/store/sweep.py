"""Serves searches that come in key order, and need most pages of a model that does not fit.

It reads long stretches of pages, one after another, and frees them once the searches have passed.
That costs a quarter as much for each page as reading and freeing it alone. A search also needs a
few pages far ahead, since a node lies behind its children; those are left to be read alone.
"""

from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from streamlm.store.page_memory import STEP, PageMemory
from streamlm.store.placement import Place
from streamlm.store.tree.pages import PRESENT, USED

_STRETCHES_AHEAD, _COST_OF_A_LONE_PAGE = 3, 4


class Sweep:
    """With a second thread, the next stretches are read while the last is searched."""

    def __init__(self, memory: PageMemory, places: list[Place], length: int, threads: int) -> None:
        self._memory, self._places, self._length = memory, places, length
        self._pool = ThreadPoolExecutor(1) if threads > 1 else None
        self._held: set[range] = set()
        # By place and number, the stretches that come next: a call that gives the pages loaded.
        self._coming: dict[Place, dict[int, Callable[[], list[int]]]] = {p: {} for p in places}
        self._lone_pages: Counter[Place] = Counter()  # since the sweep last moved there
        self._has_moved = False

    def supply(self, pages: list[int]) -> list[int]:
        """Move on to the stretches in which these pages lie. Returns those that are left."""
        for place in self._places:
            numbers = [page // self._length for page in pages if place.first <= page < place.stop]
            self._lone_pages[place] += len(numbers)
            if reached := self._coming[place].keys() & numbers:
                self._move_to(place, max(reached))
            elif self._lone_pages[place] * _COST_OF_A_LONE_PAGE >= self._length and numbers:
                self._take(place, None)
                self._move_to(place, Counter(numbers).most_common(1)[0][0])
        marks = self._memory.marks
        return [page for page in pages if not (0 <= page < len(marks) and marks[page])]

    def drop_passed(self) -> None:
        """Each place's stretches before the first that was used since the sweep last moved."""
        for place in self._places if self._has_moved else ():
            own = [each for each in self._held if place.first <= each.start < place.stop]
            is_passed = True
            for stretch in sorted(own, key=lambda each: each.start):
                marks = self._memory.marks[stretch.start : stretch.stop]
                if is_passed := is_passed and marks.max() != USED:
                    self._held.remove(stretch)
                    self._memory.drop(stretch.start, stretch.stop)
                else:
                    marks[marks == USED] = PRESENT
        self._has_moved = False

    def wait(self) -> None:
        """Until the next `supply`, nothing is written, and any page may be dropped."""
        for place in self._places:
            self._take(place, None)
        self._held.clear()

    def close(self) -> None:
        try:
            self.wait()
        finally:
            if self._pool:
                self._pool.shutdown()

    def _move_to(self, place: Place, number: int) -> None:
        coming = self._coming[place]
        for each in range(number, number + 1 + (_STRETCHES_AHEAD if self._pool else 1)):
            stretch = self._stretch(place, each)
            if stretch and each not in coming and stretch not in self._held:
                load = partial(self._load, place, stretch)
                coming[each] = self._pool.submit(load).result if self._pool else load
        self._take(place, number)
        self._lone_pages[place], self._has_moved = 0, True

    def _take(self, place: Place, last: int | None) -> None:
        """Hold the coming stretches up to that number, or all."""
        coming = self._coming[place]
        for number in [each for each in coming if last is None or each <= last]:
            self._memory.mark(coming.pop(number)())
            self._held.add(self._stretch(place, number))

    def _stretch(self, place: Place, number: int) -> range:
        start = number * self._length
        return range(max(start, place.first), min(start + self._length, place.stop))

    def _load(self, place: Place, stretch: range) -> list[int]:
        """It marks nothing, so searches may run meanwhile. Returns the pages that were absent."""
        memory, loaded = self._memory, []
        memory.use_large_pages(stretch.start, stretch.stop, True)
        try:
            for start in stretch[::STEP]:
                pages = memory.ready_absent(start, min(start + STEP, stretch.stop))
                place.load(memory, pages)
                loaded += pages
        finally:
            memory.use_large_pages(stretch.start, stretch.stop, False)
        return loaded
