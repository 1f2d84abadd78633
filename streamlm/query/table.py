"""The reader's cache: a hash table from contexts to their estimator's terms.

A slot is (hash of the context, shape << 32 | offset). At `values[offset]` stands the context's
header, its weight and then its features, and after that its followers' shares. The shape is either
ONE_FOLLOWER plus that word, or the length of a run of `words` that parallels the shares. A short
run is a plain list, and a long one a small hash table with 0 in its free places.
"""

import threading
from typing import NamedTuple

import numpy as np

from streamlm.base.ids import PAD
from streamlm.estimators.base import Terms
from streamlm.estimators.contexts import Contexts
from streamlm.native import as_int, inline, kernel, prefetch

ONE_FOLLOWER = 1 << 31
ABSENT, NOT_CACHED = 0, -1  # entries that are no context's; offset 0 belongs to the root
ROOT_HASH = np.uint64(0x243F6A8885A308D3)
SLOT_BYTES, CELL_BYTES, MOST_CELLS = 16, 12, (1 << 32) - 1
_SCRAMBLE = np.uint64(0xD6E8FEB86659FD93)
_LISTED_UP_TO = 8
_AHEAD = 16


class Locks:
    """One thread can fill cells while another fills slots."""

    def __init__(self) -> None:
        self.cells, self.slots = threading.Lock(), threading.Lock()


class Table(NamedTuple):
    slots: np.ndarray  # uint64[slots, 2]
    words: np.ndarray  # uint32[cells]
    values: np.ndarray  # float64[cells]
    unigrams: np.ndarray  # float64[id limit]: p(w)
    used: np.ndarray  # int64[2]: slots, cells
    recent: np.ndarray  # int64: offsets of one-follower terms, which most such contexts can share

    @classmethod
    def empty(
        cls, slots: int, cells: int, unigrams: np.ndarray, root_header: np.ndarray
    ) -> "Table":
        values = np.empty(cells + len(root_header) + 1)
        values[: len(root_header)] = root_header
        used = np.array([0, len(root_header)])
        words, recent = np.zeros(len(values), np.uint32), np.zeros(1024, np.int64)
        return cls(np.zeros((slots + 1, 2), np.uint64), words, values, unigrams, used, recent)

    def with_slots(self, slots: int) -> "Table":
        larger = self._replace(slots=np.zeros((slots + 1, 2), np.uint64))
        _rehash(self.slots, larger.slots)
        return larger

    def insert(self, contexts: Contexts, terms: Terms, locks: Locks) -> bool:
        """False if the cells ran out. The caller sees to it that there are slots enough."""
        columns = [terms.weight] if terms.features is None else [terms.weight, terms.features]
        headers = np.ascontiguousarray(np.column_stack(columns), np.float64)
        shares = np.ascontiguousarray(terms.share, np.float64)
        entries = np.empty(len(headers), np.int64)
        hashes = hashes_of(contexts.keys)
        with locks.cells:
            if not _lay_out(self, contexts.starts, contexts.words, shares, headers, entries):
                return False
        with locks.slots:
            _enter(self, hashes, entries)
        return True

    def mark_absent(self, keys: np.ndarray) -> None:
        """Record that the model lacks those of these contexts that are not cached by now."""
        _enter(self, hashes_of(keys), np.zeros(len(keys), np.int64))

    def lacks(self, keys: np.ndarray) -> np.ndarray:
        entries = np.empty(len(keys), np.int64)
        _find_all(self, hashes_of(keys), entries)
        return entries == NOT_CACHED


def hashes_of(keys: np.ndarray) -> np.ndarray:
    hashes = np.empty(len(keys), np.uint64)
    _hash_keys(keys, hashes)
    return hashes


@inline
def extend_hash(context_hash: np.uint64, word: int) -> np.uint64:
    """The hash of a context that is one word longer, on the left. Never 0, a free slot's mark."""
    bits = (context_hash ^ np.uint64(word)) * _SCRAMBLE
    return (bits ^ bits >> np.uint64(32)) * _SCRAMBLE | np.uint64(1)


@inline
def home_slot(slots: np.ndarray, context_hash: np.uint64) -> np.uint64:
    return (context_hash >> np.uint64(32)) * np.uint64(len(slots)) >> np.uint64(32)


@inline
def _slot_for(slots: np.ndarray, context_hash: np.uint64) -> np.uint64:
    """The slot that has this hash, or else the free one where it belongs."""
    slot = home_slot(slots, context_hash)
    while (slots[slot, 0] != context_hash) & (slots[slot, 0] != 0):
        slot = slot + np.uint64(1) if slot + np.uint64(1) < np.uint64(len(slots)) else np.uint64(0)
    return slot


@inline
def find_entry(table: Table, context_hash: np.uint64) -> int:
    slot = _slot_for(table.slots, context_hash)
    return as_int(table.slots[slot, 1]) if table.slots[slot, 0] else NOT_CACHED


@inline
def unpack_entry(entry: int) -> tuple[int, int]:
    """Its shape and its offset."""
    return entry >> 32 & 0xFFFFFFFF, entry & 0xFFFFFFFF


@inline
def first_place(shape: int, word: int) -> int:
    """Where in a context's followers the search for this word starts."""
    hashed = (shape > _LISTED_UP_TO) & (shape < ONE_FOLLOWER)
    return (as_int(word) * 0x9E3779B1 & 0xFFFFFFFF) * (shape * hashed) >> 32


@inline
def find_follower(table: Table, shape: int, first_cell: int, word: int) -> int:
    """The cell of the word's share, or -1."""
    if shape >= ONE_FOLLOWER:
        return first_cell if shape - ONE_FOLLOWER == word else -1
    place = first_place(shape, word)
    for _ in range(shape):
        found = table.words[np.uint64(first_cell + place)]
        if (found == word) | (found == 0):
            return first_cell + place if found else -1
        place = place + 1 if place + 1 < shape else 0
    return -1


@kernel
def _hash_keys(keys: np.ndarray, hashes: np.ndarray) -> None:
    """Fill uint64[keys] with each context's hash."""
    for row in range(len(keys)):
        context_hash = ROOT_HASH
        for column in range(keys.shape[1]):
            if keys[row, column] != PAD:
                context_hash = extend_hash(context_hash, keys[row, column])
        hashes[row] = context_hash


@kernel
def _lay_out(
    table: Table,
    starts: np.ndarray,
    words: np.ndarray,
    shares: np.ndarray,
    headers: np.ndarray,
    entries: np.ndarray,
) -> int:
    """Copy contexts' terms into cells, and give each its entry. Returns 0 if they do not fit."""
    values, header, offset = table.values, headers.shape[1], table.used[1]
    for context in range(len(entries)):
        start, size = starts[context], starts[context + 1] - starts[context]
        shape = length = size if size <= _LISTED_UP_TO else size + (size >> 1)
        if offset + header + length > len(values):
            return 0
        if size == 1:
            shape = ONE_FOLLOWER + words[start]
            memo = int(shares[start] * 1e6 + headers[context, 0] * 1e5) & len(table.recent) - 1
            twin = table.recent[memo]
            same = twin > 0 and values[twin + header] == shares[start]
            for column in range(header):
                same = same and values[twin + column] == headers[context, column]
            if same:
                entries[context] = shape << 32 | twin
                continue
            table.recent[memo] = offset
        for column in range(header):
            values[offset + column] = headers[context, column]
        for follower in range(start, start + size):
            place = follower - start
            if size > _LISTED_UP_TO:
                place = first_place(length, words[follower])
                while table.words[offset + header + place]:
                    place = place + 1 if place + 1 < length else 0
            table.words[offset + header + place] = words[follower]
            values[offset + header + place] = shares[follower]
        entries[context] = shape << 32 | offset
        offset += header + length
    table.used[1] = offset
    return 1


@kernel
def _enter(table: Table, hashes: np.ndarray, entries: np.ndarray) -> None:
    """Give each hash a slot with its entry, unless it has one."""
    entered = 0
    for index in range(len(hashes)):
        upcoming = hashes[min(index + _AHEAD, len(hashes) - 1)]
        prefetch(table.slots, 2 * as_int(home_slot(table.slots, upcoming)))
        slot = _slot_for(table.slots, hashes[index])
        if not table.slots[slot, 0]:
            table.slots[slot, 1], table.slots[slot, 0] = entries[index], hashes[index]
            entered += 1
    table.used[0] += entered


@kernel
def _find_all(table: Table, hashes: np.ndarray, entries: np.ndarray) -> None:
    """Fill int64[hashes] with each one's entry, or NOT_CACHED."""
    for index in range(len(hashes)):
        upcoming = hashes[min(index + _AHEAD, len(hashes) - 1)]
        prefetch(table.slots, 2 * as_int(home_slot(table.slots, upcoming)))
        entries[index] = find_entry(table, hashes[index])


@kernel
def _rehash(old: np.ndarray, new: np.ndarray) -> None:
    """Copy the used slots to a larger, empty table."""
    for index in range(len(old)):
        if old[index, 0]:
            slot = _slot_for(new, old[index, 0])
            new[slot, 0], new[slot, 1] = old[index, 0], old[index, 1]
