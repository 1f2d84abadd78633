"""A Bloom filter whose pages are records of the model's file.

All of a key's bits lie in one page, chosen by its high half, so sorted keys visit the pages in
order. A key has a level from 1 up, as in Talbot and Osborne's log-frequency filter: each level
sets further bits. A plain Bloom filter uses only level 1.
"""

import threading
from collections.abc import Iterable, Iterator

import numpy as np

from streamlm.native import as_int, inline, kernel, prefetch
from streamlm.store.database import Database
from streamlm.store.features import PAGE_BITS, PAGE_BYTES, FilterInfo

PAGE_RECORD, SEEN_LINES_RECORD = "bloom", "seen lines"
TOP_LEVEL = 255  # a key's lowest byte is not hashed: on its way in, it holds the level

_PAGES_PER_READ = 1024
_KEYS_AHEAD = 12


class PagedFilter:
    """Reads only the pages that keys fall in, and if `cached`, keeps them.

    Threads may look up together, but not while one adds.
    """

    def __init__(
        self, database: Database, info: FilterInfo, *, cached: bool, kind: str = PAGE_RECORD
    ) -> None:
        self.info, self.cached, self._kind = info, cached, kind
        self._database, self._loading = database, threading.Lock()
        self._cache = np.zeros((info.pages if cached else 0, PAGE_BYTES), np.uint8)
        self._lacking = np.ones(len(self._cache), bool)
        self._complete = False

    def levels(self, keys: np.ndarray, most: np.ndarray | int = 1) -> np.ndarray:
        """uint8: each key's level, but at most `most`. Never too low; 0 is surely absent."""
        levels = np.empty(len(keys), np.uint8)
        levels[:], pages = most, self._pages_of(keys)
        shape = self.info.hashes, self.info.level_hashes
        if self.cached:
            self._load(pages)
            _read_levels(self._cache, pages, keys, *shape, levels)
            return levels
        by_page = np.argsort(pages)
        for span, numbers, rows in page_groups(pages[by_page]):
            chosen = by_page[span]
            found = levels[chosen]
            _read_levels(self._read(numbers)[0], rows, keys[chosen], *shape, found)
            levels[chosen] = found
        return levels

    def has(self, keys: np.ndarray) -> np.ndarray:
        return self.levels(keys).view(bool)

    def add(self, keys: np.ndarray) -> None:
        """Write sorted keys, made by `with_levels`, as part of the next commit.

        The caller, who sized the filter, counts them in `info.keys`.
        """
        info = self.info
        for span, numbers, rows in page_groups(self._pages_of(keys)):
            bits, stored = self._read(numbers)
            info.further_levels += _set_bits(bits, rows, keys[span], info.hashes, info.level_hashes)
            records = zip(self._record_keys(numbers), map(bytes, bits), strict=True)
            self._database.put_many(self._kind, records)
            info.stored_pages += len(numbers) - stored
            if self.cached:
                held = ~self._lacking[numbers]
                self._cache[numbers[held]] = bits[held]

    def delete(self) -> None:
        self._database.delete(self._kind, self._record_keys(np.arange(self.info.pages)))

    def _pages_of(self, keys: np.ndarray) -> np.ndarray:
        pages = keys >> np.uint64(32)
        pages *= np.uint64(self.info.pages)
        pages >>= np.uint64(32)
        return pages.view(np.int64)

    def _record_keys(self, numbers: np.ndarray) -> list[int]:
        return (numbers + (self.info.number << 32)).tolist()

    def _load(self, pages: np.ndarray) -> None:
        if self._complete:
            return
        with self._loading:
            lacking = np.sort(pages[self._lacking[pages]])
            for _, numbers, _ in page_groups(lacking):
                self._cache[numbers] = self._read(numbers)[0]
                self._lacking[numbers] = False
            self._complete = bool(len(lacking)) and not self._lacking.any()

    def _read(self, numbers: np.ndarray) -> tuple[np.ndarray, int]:
        """uint8[pages, PAGE_BYTES], and how many of those pages have a record."""
        keys, blank = self._record_keys(numbers), bytes(PAGE_BYTES)
        found = self._database.get_many(self._kind, keys) if self.info.stored_pages else {}
        lost = self.info.stored_pages == self.info.pages and len(found) < len(keys)
        if lost or any(len(page) != PAGE_BYTES for page in found.values()):
            raise self._database.damaged(f"part of Bloom filter {self.info.number} is missing")
        data = bytearray().join([found.get(key, blank) for key in keys])
        return np.frombuffer(data, np.uint8).reshape(-1, PAGE_BYTES), len(found)


def open_filters(
    database: Database, infos: Iterable[FilterInfo], memory: int, kind: str = PAGE_RECORD
) -> list[PagedFilter]:
    """As many are cached as fit in `memory`."""
    filters = []
    for info in infos:
        filters.append(PagedFilter(database, info, cached=info.nbytes <= memory, kind=kind))
        memory -= info.nbytes * filters[-1].cached
    return filters


def with_levels(keys: np.ndarray, levels: np.ndarray | int = 1) -> np.ndarray:
    return keys & ~np.uint64(TOP_LEVEL) | np.asarray(levels, np.uint64)


def page_groups(pages: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Cuts ascending page numbers into spans. With each: its distinct pages, and rows in those."""
    starts = np.flatnonzero(np.concatenate([[True], pages[1:] != pages[:-1], [True]]))
    for first in range(0, len(starts) - 1 if len(pages) else 0, _PAGES_PER_READ):
        some = starts[first : first + _PAGES_PER_READ + 1]
        rows = np.repeat(np.arange(len(some) - 1), np.diff(some))
        yield slice(some[0], some[-1]), pages[some[:-1]], rows


@inline
def scrambled(value: np.uint64) -> np.uint64:
    """MurmurHash3's finaliser: one to one, and every bit depends on every bit."""
    value = (value ^ value >> np.uint64(33)) * np.uint64(0xFF51AFD7ED558CCD)
    value = (value ^ value >> np.uint64(33)) * np.uint64(0xC4CEB9FE1A85EC53)
    return value ^ value >> np.uint64(33)


@inline
def _seed(key: np.uint64) -> np.uint64:
    return scrambled(key >> np.uint64(8))


@inline
def _next_bit(state: np.uint64) -> tuple[np.uint64, np.uint64, np.uint64]:
    """A step of Knuth's 64-bit congruential generator: its state, a byte of a page, and a mask."""
    state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    bit = (state >> np.uint64(32)) * np.uint64(PAGE_BITS) >> np.uint64(32)
    return state, bit >> np.uint64(3), np.uint64(1) << (bit & np.uint64(7))


@kernel
def _set_bits(
    bits: np.ndarray, rows: np.ndarray, keys: np.ndarray, hashes: int, level_hashes: int
) -> int:
    """Returns the number of levels beyond each key's first."""
    further_levels = 0
    for index in range(len(keys)):
        state, row = _seed(keys[index]), np.uint64(rows[index])
        further = as_int(keys[index] & np.uint64(TOP_LEVEL)) - 1
        for _ in range(hashes + further * level_hashes):
            state, byte, mask = _next_bit(state)
            bits[row, byte] |= mask
        further_levels += further
    return further_levels


@kernel
def _read_levels(
    bits: np.ndarray,
    rows: np.ndarray,
    keys: np.ndarray,
    hashes: int,
    level_hashes: int,
    levels: np.ndarray,
) -> None:
    """Lower each of `levels` to the last one whose bits are all set."""
    for index in range(len(keys)):
        ahead = min(index + _KEYS_AHEAD, len(keys) - 1)
        state = _seed(keys[ahead])
        for _ in range(3):
            state, byte, _mask = _next_bit(state)
            prefetch(bits[rows[ahead]], as_int(byte))
        state, row = _seed(keys[index]), np.uint64(rows[index])
        level, left, all_set = 0, hashes, True
        while all_set and level < levels[index]:
            # Three at a time: most absent keys fail in the first round, so the branch is foreseen.
            for _ in range(min(left, 3)):
                state, byte, mask = _next_bit(state)
                all_set &= bits[row, byte] & mask != 0
            left -= 3
            if all_set and left <= 0:
                level, left = level + 1, level_hashes
        levels[index] = level
