"""A range of addresses in which a page takes memory only from being written to until it is freed.

All advice to the system is a matter of speed or size, and a system may ignore any of it.
"""

import contextlib
import mmap
import sys
import threading
from collections.abc import Iterable, Iterator

import numpy as np

from streamlm.store.tree.pages import ABSENT, PAGE_BITS, PRESENT

PAGE = 1 << PAGE_BITS
LARGE = max((2 << 20) // PAGE, 1)  # the pages in a large page, which makes searches a fifth faster
STEP = max(LARGE // 2, 1)  # pages to read at once: they stay in the cache, and no call waits long
_ON_LINUX = sys.platform == "linux"
_NO_RESERVATION = 0x4000 if _ON_LINUX else 0  # MAP_NORESERVE
_FREE, _USE_LARGE, _USE_SMALL = (
    getattr(mmap, f"MADV_{name}", None) for name in ("DONTNEED", "HUGEPAGE", "NOHUGEPAGE")
)
_POPULATE_WRITE, _COLLAPSE = (23, 25) if _ON_LINUX else (None, None)  # `mmap` lacks their names


class PageMemory:
    """Places in it are numbers of pages. It starts with small ones."""

    def __init__(self, pages: int) -> None:
        size = -(-pages // LARGE) * LARGE * PAGE  # Linux then aligns it as large pages need
        if sys.platform == "win32":
            self._map = mmap.mmap(-1, size)
        else:
            self._map = mmap.mmap(-1, size, mmap.MAP_PRIVATE | _NO_RESERVATION)
        self.data = np.frombuffer(self._map, np.uint8, pages * PAGE)
        self._first = self.data.__array_interface__["data"][0] // PAGE  # among all addresses
        self.marks, self.held = np.zeros(pages, np.uint8), 0  # `Trees.pages`; how many are present
        self.use_large_pages(0, pages, False)

    def write(self, page: int, parts: Iterable[bytes]) -> None:
        at, room = page * PAGE, self._map
        for part in parts:
            room[at : (at := at + len(part))] = part

    def mark(self, pages: list[int]) -> None:
        """They have been written."""
        marks, new = self.marks.data, 0
        for page in pages:
            if not marks[page]:
                marks[page], new = PRESENT, new + 1
        self.held += new

    def drop(self, first: int, stop: int) -> None:
        self._advise(_FREE, first, stop)
        self.held -= int(np.count_nonzero(self.marks[first:stop]))
        self.marks[first:stop] = ABSENT

    def drop_among(self, present: np.ndarray, chosen: np.ndarray) -> None:
        """`present` is all such pages, and `chosen` ascending places in it."""
        cuts = np.flatnonzero(np.diff(chosen) > 1)
        pages = present[chosen]
        firsts, lasts = pages[np.append(0, cuts + 1)], pages[np.append(cuts, -1)]
        for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
            self._advise(_FREE, first, last + 1)  # with the absent pages between them
        self.marks[pages], self.held = ABSENT, self.held - len(chosen)

    def use_large_pages(self, first: int, stop: int, wanted: bool) -> None:
        """For what is written from now on. They waste memory unless they are filled."""
        self._advise(_USE_LARGE if wanted else _USE_SMALL, first, stop)

    def ready_absent(self, start: int, stop: int) -> list[int]:
        """The absent pages of a step that uses large ones, and is about to be filled."""
        # Where a small page is in use already, no large one comes unasked.
        if (first := start - (self._first + start) % LARGE) >= 0:
            self._advise(_COLLAPSE, first, first + LARGE)
        return (start + np.flatnonzero(self.marks[start:stop] == ABSENT)).tolist()

    @contextlib.contextmanager
    def being_prepared(self, spans: Iterable[range]) -> Iterator[None]:
        """Meanwhile a thread obtains these pages, which can take as long as filling them."""
        import ctypes

        if not _ON_LINUX:
            yield
            return
        # Unlike that of `mmap`, this call lets other threads run.
        shape = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int)
        advise, stopped = shape(("madvise", ctypes.CDLL(None))), threading.Event()

        def prepare() -> None:
            for span in spans:
                for page in span[::LARGE]:
                    first, size = self._first + page, min(LARGE, span.stop - page)
                    if page >= first % LARGE:
                        advise((first - first % LARGE) * PAGE, LARGE * PAGE, _COLLAPSE)
                    if stopped.is_set() or advise(first * PAGE, size * PAGE, _POPULATE_WRITE):
                        return

        (thread := threading.Thread(target=prepare, name="streamlm memory")).start()
        try:
            yield
        finally:
            stopped.set()
            thread.join()

    def _advise(self, advice: int | None, first: int, stop: int) -> None:
        if advice is not None:
            try:  # noqa: SIM105
                self._map.madvise(advice, first * PAGE, (stop - first) * PAGE)
            except OSError:
                pass
