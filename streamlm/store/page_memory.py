"""A range of addresses in which a page takes memory only from being written to until it is freed.

All advice to the system is a matter of speed or size, and a system may ignore any of it.
"""

import contextlib
import mmap
import sys
import threading
from collections.abc import Iterable, Iterator

import numpy as np

from streamlm.store.tree.pages import PAGE_BITS

PAGE = 1 << PAGE_BITS
LARGE = max((2 << 20) // PAGE, 1)  # the pages in a large page, which makes searches a fifth faster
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
        self.use_large_pages(0, pages, False)

    def write(self, page: int, parts: Iterable[bytes]) -> None:
        self._map.seek(page * PAGE)
        for part in parts:
            self._map.write(part)

    def free(self, first: int, stop: int) -> None:
        self._advise(_FREE, first, stop)

    def use_large_pages(self, first: int, stop: int, wanted: bool) -> None:
        """For what is written from now on. They waste memory unless they are filled."""
        self._advise(_USE_LARGE if wanted else _USE_SMALL, first, stop)

    def enlarge(self, page: int) -> None:
        """Where a small page is in use already, no large one comes unasked."""
        if (first := page - (self._first + page) % LARGE) >= 0:
            self._advise(_COLLAPSE, first, first + LARGE)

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
