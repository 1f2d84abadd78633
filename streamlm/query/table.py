"""A whole model's finished terms in a hash table, which answers twice as fast as a search.

A slot is (hash of the context, shape << 32 | offset). At `values[offset]` stands the context's
weight, and after that its followers' shares. The shape is either _ONE_FOLLOWER plus that word, or
the length of a run of `words` that parallels the shares. A short run is a plain list, and a long
one a small hash table with 0 in its free places.
"""

from typing import NamedTuple

import numpy as np

from streamlm.base.ids import BOS, GAP
from streamlm.estimators.base import FLAT, lengthened
from streamlm.native import as_int, inline, kernel, prefetch
from streamlm.query.recursion import EMPTY_HASH, Rule, lengthened_hash, place_of
from streamlm.store.tree.batch import GROUP, SIZE, STEP, Batch, context_length, position_of

SLOT_BYTES, CELL_BYTES, MOST_CELLS = 16, 12, (1 << 32) - 1
_ONE_FOLLOWER = 1 << 31
_LISTED_UP_TO = 8
_TOKEN, _HASH, _ENTRY = range(3)


class Table(NamedTuple):
    slots: np.ndarray  # uint64[slots, 2]
    words: np.ndarray  # uint32[cells]
    values: np.ndarray  # float64[cells]
    unigrams: np.ndarray  # float64[id limit]: p(w)
    used: np.ndarray  # int64[1]: cells
    recent: np.ndarray  # int64: offsets of one-follower terms, which most such contexts can share

    @classmethod
    def room_for(cls, slots: int, cells: int, unigrams: np.ndarray) -> "Table":
        arrays = np.zeros((slots + 1, 2), np.uint64), np.zeros(cells, np.uint32), np.empty(cells)
        return cls(*arrays, unigrams, np.ones(1, np.int64), np.zeros(1024, np.int64))

    @staticmethod
    def working_space() -> np.ndarray:
        return np.zeros((3, GROUP), np.int64)


@kernel
def enter(
    table: Table,
    keys: np.ndarray,
    depth: int,
    starts: np.ndarray,
    words: np.ndarray,
    shares: np.ndarray,
    weights: np.ndarray,
) -> int:
    """Add contexts of one depth, with their followers and their terms.

    Returns 0 if the cells run out. The caller sees to it that there are slots enough.
    """
    values, offset = table.values, table.used[0]
    for context in range(len(keys)):
        upcoming = _hash_of(keys[min(context + 16, len(keys) - 1)], depth)
        prefetch(table.slots, 2 * as_int(place_of(upcoming, len(table.slots))))
        start, size = starts[context], starts[context + 1] - starts[context]
        shape = length = size if size <= _LISTED_UP_TO else size + (size >> 1)
        if offset + 1 + length > len(values):
            return 0
        own = offset
        if size == 1:
            shape = _ONE_FOLLOWER + words[start]
            memo = int(shares[start] * 1e6 + weights[context] * 1e5) & len(table.recent) - 1
            twin = table.recent[memo]
            if twin and values[twin] == weights[context] and values[twin + 1] == shares[start]:
                own = twin
            table.recent[memo] = own
        if own == offset:
            values[own], offset = weights[context], offset + 1 + length
            for follower in range(start, start + size):
                place = follower - start
                if size > _LISTED_UP_TO:
                    place = _first_place(length, words[follower])
                    while table.words[own + 1 + place]:
                        place = place + 1 if place + 1 < length else 0
                table.words[own + 1 + place], values[own + 1 + place] = (
                    words[follower],
                    shares[follower],
                )
        context_hash = _hash_of(keys[context], depth)
        slot = _slot_for(table.slots, context_hash)
        table.slots[slot, 0], table.slots[slot, 1] = context_hash, shape << 32 | own
    table.used[0] = offset
    return 1


@kernel
def look_up(table: Table, batch: Batch, rule: Rule, group: np.ndarray, out: np.ndarray) -> None:
    """Give the batch the orders, and `out` the probabilities, that the walk would."""
    deepest = batch.findings.shape[1] - 1
    for start in range(0, batch.cells[SIZE], GROUP):
        end, size = min(start + GROUP, batch.cells[SIZE]), 0
        for token in range(start, end):
            index, word = np.uint64(token), batch.ids[np.uint64(position_of(batch, token))]
            predicted = (word != BOS) & (word != GAP)
            out[index] = table.unigrams[word] if predicted else 1.0
            batch.orders[index], batch.reach[index] = predicted, 0
            batch.lengths[index] = context_length(
                batch.ids, position_of(batch, token), deepest * predicted
            )
            group[_TOKEN, np.uint64(size)], group[_HASH, np.uint64(size)] = token, EMPTY_HASH
            size += predicted
        for depth in range(1, deepest + 1):
            size = _lengthen_contexts(table, batch, group, size, depth)
            size = _find_contexts(table, batch, group, size)
            _apply_terms(table, batch, rule, group, size, depth, out)
        if rule.unseen_weight != 1 or rule.form == FLAT:
            for token in range(start, end):
                for _ in range(batch.reach[token], batch.lengths[token]):
                    out[token] = lengthened(rule.form, 0.0, False, rule.unseen_weight, out[token])


@inline
def _lengthen_contexts(table: Table, batch: Batch, group: np.ndarray, size: int, depth: int) -> int:
    kept, chained = np.uint64(0), batch.nested & (batch.cells[STEP] == 1)
    for member in range(size):
        token = group[_TOKEN, np.uint64(member)]
        word = batch.ids[np.uint64(max(position_of(batch, token) - depth, 0))]
        context_hash = lengthened_hash(np.uint64(group[_HASH, np.uint64(member)]), word)
        before = max(batch.orders[np.uint64(max(token - 1, 0))], 1)
        possible = (batch.lengths[np.uint64(token)] >= depth) & (
            (before >= depth) | (not chained * token)
        )
        slot = 2 * as_int(place_of(context_hash, len(table.slots))) * possible
        prefetch(table.slots, slot)
        prefetch(table.slots, slot + 4)
        group[_TOKEN, kept], group[_HASH, kept] = token, context_hash
        kept += np.uint64(possible)
    return as_int(kept)


@inline
def _find_contexts(table: Table, batch: Batch, group: np.ndarray, size: int) -> int:
    kept = np.uint64(0)
    for member in range(size):
        token, context_hash = group[_TOKEN, np.uint64(member)], group[_HASH, np.uint64(member)]
        entry = as_int(table.slots[_slot_for(table.slots, np.uint64(context_hash)), 1])
        shape, offset = entry >> 32 & 0xFFFFFFFF, entry & 0xFFFFFFFF
        cell = offset + 1 + _first_place(shape, batch.ids[np.uint64(position_of(batch, token))])
        prefetch(table.values, offset)
        prefetch(table.values, cell * (shape < _ONE_FOLLOWER))
        prefetch(table.words, cell * (shape < _ONE_FOLLOWER))
        group[_TOKEN, kept], group[_HASH, kept], group[_ENTRY, kept] = token, context_hash, entry
        kept += np.uint64(entry != 0)
    return as_int(kept)


@inline
def _apply_terms(
    table: Table,
    batch: Batch,
    rule: Rule,
    group: np.ndarray,
    size: int,
    depth: int,
    out: np.ndarray,
) -> None:
    for member in range(size):
        token, entry = group[_TOKEN, np.uint64(member)], group[_ENTRY, np.uint64(member)]
        index, offset, cell = np.uint64(token), entry & 0xFFFFFFFF, -1
        if (batch.orders[index] == depth) | (not batch.nested):
            word = batch.ids[np.uint64(position_of(batch, token))]
            cell = _find_follower(table, entry >> 32 & 0xFFFFFFFF, offset + 1, word)
        share = table.values[np.uint64(cell)] if cell >= 0 else 0.0
        out[index] = lengthened(
            rule.form, share, cell >= 0, table.values[np.uint64(offset)], out[index]
        )
        batch.orders[index], batch.reach[index] = (
            depth + 1 if cell >= 0 else batch.orders[index],
            depth,
        )


@inline
def _hash_of(key: np.ndarray, depth: int) -> np.uint64:
    context_hash = EMPTY_HASH
    for column in range(depth):
        context_hash = lengthened_hash(context_hash, key[column])
    return context_hash


@inline
def _slot_for(slots: np.ndarray, context_hash: np.uint64) -> np.uint64:
    """The slot that has this hash, or else the free one where it belongs."""
    slot = place_of(context_hash, len(slots))
    while (slots[slot, 0] != context_hash) & (slots[slot, 0] != 0):
        slot = slot + np.uint64(1) if slot + np.uint64(1) < np.uint64(len(slots)) else np.uint64(0)
    return slot


@inline
def _first_place(shape: int, word: int) -> int:
    """Where in a context's followers the search for this word starts."""
    hashed = (shape > _LISTED_UP_TO) & (shape < _ONE_FOLLOWER)
    return (as_int(word) * 0x9E3779B1 & 0xFFFFFFFF) * (shape * hashed) >> 32


@inline
def _find_follower(table: Table, shape: int, first_cell: int, word: int) -> int:
    """The cell of the word's share, or -1."""
    if shape >= _ONE_FOLLOWER:
        return first_cell if shape - _ONE_FOLLOWER == word else -1
    place = _first_place(shape, word)
    for _ in range(shape):
        found = table.words[np.uint64(first_cell + place)]
        if (found == word) | (found == 0):
            return first_cell + place if found else -1
        place = place + 1 if place + 1 < shape else 0
    return -1
