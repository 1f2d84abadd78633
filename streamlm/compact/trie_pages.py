"""One order of a quantised model's trie, as pages that are searched where they lie.

An entry's key is its prefix's index << `label_bits` | its label, and entries are in key order. Each
is four Huffman-coded numbers: a head, which says how far the prefix moves on and gives the entry's
kind, and then in that kind's codes its label, its probability and its back-off.
"""

import contextlib
import threading
from typing import NamedTuple

import numpy as np

from streamlm.compact.codebooks import required_record
from streamlm.compact.huffman import SYMBOLS, decoding_table, get_number
from streamlm.native import inline, kernel, prefetch
from streamlm.store.database import Database

PAGE_RECORDS, INDEX_RECORDS = "trie", "trie index"
PAGE_BYTES = 4056  # at most; four then fill one of SQLite's pages
# An entry is a later follower of its prefix, or the first, or the first with a guessed probability.
LATER, FIRST, GUESSED = range(3)
# The rows of the codes. To the last three an entry's kind is added.
HEAD, LABEL, PROBABILITY, BACKOFF, CODES = 0, 1, 4, 7, 10
BY_KEY, BY_INDEX, _RANK = range(3)  # the columns of the directory

# The fields of an entry that was found. Its index is its place in the order, and its rank its place
# among the prefix's followers. If it is GUESSED, its probability is the zigzag of code less guess.
ENTRY = np.dtype(
    [(name, np.int64) for name in ("key", "index", "rank", "kind", "probability", "backoff")]
)

_SLOT_BYTES = PAGE_BYTES + 40  # an entry that starts in the page cannot be read beyond this
_MARKS = 128  # to a page in memory; a search can start at each
_BYTES_PER_SLOT = _SLOT_BYTES + 16 * _MARKS
_NO_MARK = (1 << 63) - 1


class _Held(NamedTuple):
    label_bits: int
    tables: np.ndarray  # uint16[CODES, window]
    directory: np.ndarray  # int64[pages + 1, 3]: of the last entry before each page
    slots: np.ndarray  # int64[pages]: where each is held, or -1
    data: np.ndarray  # uint8[slots * _SLOT_BYTES]
    marks: np.ndarray  # int64[slots, 2, _MARKS]: the key before, and its rank << 16 | the bit


def page_record(order: int, page: int) -> int:
    return order << 32 | page


def index_bytes(lengths: np.ndarray, directory: list) -> bytes:
    return lengths.tobytes() + np.array(directory, "<i8").tobytes()


class Pages:
    """Reads pages as they are asked for, and keeps as many as fit in `memory`."""

    def __init__(self, database: Database, order: int, label_bits: int, memory: int) -> None:
        self._database, self._order, self._lock = database, order, threading.Lock()
        index = required_record(database, INDEX_RECORDS, order)
        lengths = np.frombuffer(index, np.uint8, CODES * SYMBOLS).reshape(CODES, SYMBOLS)
        directory = np.frombuffer(index, "<i8", offset=lengths.size).reshape(-1, 3).astype(np.int64)
        self.size, self.count = int(directory[-1, BY_INDEX]) + 1, len(directory) - 1
        room = max(min(self.count, memory // _BYTES_PER_SLOT), 1)
        self._held = _Held(
            label_bits,
            np.array([decoding_table(row) for row in lengths]),
            directory,
            np.full(self.count, -1),
            np.empty(room * _SLOT_BYTES, np.uint8),
            np.empty((room, 2, _MARKS), np.int64),
        )
        self._pages: list[int] = []  # by slot
        self.fits = room >= self.count

    @property
    def complete(self) -> bool:
        return len(self._pages) == self.count

    def read_all(self) -> None:
        with self._lock:
            for page in np.flatnonzero(self._held.slots < 0).tolist():
                self._read(page)

    def seek(self, column: int, wanted: np.ndarray) -> np.ndarray:
        """ENTRY for each key or index: the first that has it or a greater one, or else the last.

        For a negative one, the key is -1.
        """
        ranked, out, done = wanted.argsort(), np.empty(len(wanted), ENTRY), 0
        ascending = np.minimum(wanted[ranked], self._held.directory[-1, column])
        with contextlib.nullcontext() if self.complete else self._lock:
            while (done := _seek(self._held, column, ascending, ranked, done, out)) < len(wanted):
                self._read(int(self._held.directory[:, column].searchsorted(ascending[done])) - 1)
        return out

    def _read(self, page: int) -> None:
        held, record = self._held, page_record(self._order, page)
        data = required_record(self._database, PAGE_RECORDS, record)
        # Pages are asked for evenly and in turn, so once all slots are full, one does for the rest.
        if len(self._pages) == len(held.marks):
            held.slots[self._pages.pop()] = -1
        slot = len(self._pages)
        padded = np.frombuffer(data[:PAGE_BYTES].ljust(_SLOT_BYTES, b"\0"), np.uint8)
        held.data[slot * _SLOT_BYTES : (slot + 1) * _SLOT_BYTES] = padded
        if _mark(held, page, slot) != len(data):
            raise self._database.damaged(f"its trie record {record} does not agree with its index")
        held.slots[page] = slot
        self._pages.append(page)


@inline
def _next(held: _Held, bit: int, key: int, rank: int) -> tuple[int, int, int, int, int, int]:
    """From the entry before: the next bit, key, rank, kind, probability and back-off."""
    data, tables = held.data, held.tables
    head, bit = get_number(data, bit, tables, HEAD)
    kind = GUESSED - (head & 1) if head else LATER
    label, bit = get_number(data, bit, tables, LABEL + kind)
    probability, bit = get_number(data, bit, tables, PROBABILITY + kind)
    backoff, bit = get_number(data, bit, tables, BACKOFF + kind)
    first_key = (key >> held.label_bits) + (head + 1 >> 1) << held.label_bits
    key, rank = (first_key if head else key + 1) + label, 0 if head else rank + 1
    return bit, key, rank, kind, probability, backoff


@inline
def _stride(held: _Held, page: int) -> int:
    """The entries from one mark to the next."""
    return (held.directory[page + 1, BY_INDEX] - held.directory[page, BY_INDEX] - 1) // _MARKS + 1


@kernel
def _mark(held: _Held, page: int, slot: int) -> int:
    """Fill the slot's marks. Returns the bytes that its entries take, or -1 if they are amiss."""
    before, last, marks = held.directory[page], held.directory[page + 1], held.marks[slot]
    key, rank, left = before[BY_KEY], before[_RANK], last[BY_INDEX] - before[BY_INDEX]
    bit = start = 8 * slot * _SLOT_BYTES
    stride = _stride(held, page)
    for mark in range(_MARKS):
        marks[0, mark], marks[1, mark] = key if left > 0 else _NO_MARK, rank << 16 | bit - start
        for _ in range(min(stride, left)):
            bit, key, rank, _, _, _ = _next(held, bit, key, rank)
            if bit - start > 8 * PAGE_BYTES:
                return -1
        left -= stride
    return bit - start + 7 >> 3 if key == last[BY_KEY] and rank == last[_RANK] else -1


@kernel
def _seek(
    held: _Held, column: int, ascending: np.ndarray, places: np.ndarray, first: int, out: np.ndarray
) -> int:
    """Fill `out[places[i]]`, for each i from `first` on.

    Returns the i whose page is not held, or else their number.
    """
    directory, page = held.directory, 0
    key = index = -1
    bit = rank = kind = probability = backoff = 0
    for asked in range(first, len(ascending)):
        wanted = ascending[asked]
        if (index if column else key) < wanted:
            if directory[page + 1, column] < wanted:
                page = _last_below(directory[:, column], wanted)
            slot, stride = held.slots[page], _stride(held, page)
            if slot < 0:
                return asked
            before, marks = directory[page, BY_INDEX], held.marks[slot]
            mark = (wanted - before - 1) // stride if column else _last_below(marks[0], wanted)
            if before + mark * stride >= index:
                key, index, rank = marks[0, mark], before + mark * stride, marks[1, mark] >> 16
                bit = 8 * slot * _SLOT_BYTES + (marks[1, mark] & 0xFFFF)
            while (index if column else key) < wanted:
                bit, key, rank, kind, probability, backoff = _next(held, bit, key, rank)
                index += 1
        prefetch(out, places[min(asked + 8, len(places) - 1)])
        row = out[places[asked]]
        row["key"], row["index"], row["rank"] = key, index, rank
        row["kind"], row["probability"], row["backoff"] = kind, probability, backoff
    return len(ascending)


@inline
def _last_below(ascending: np.ndarray, wanted: int) -> int:
    low, size = 0, len(ascending)
    while size > 1:
        half = size >> 1
        low += half * (ascending[np.uint64(low + half)] < wanted)
        size -= half
    return low
