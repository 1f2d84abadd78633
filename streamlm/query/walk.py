"""The recursion p(w|h) = f(share, weight, p(w|h′)), written once for every estimator.

Tokens go through it a group at a time and depth by depth, so that the memory each needs is asked
for well before it is used. A token leaves its group at its first unseen context.
"""

import math
from typing import NamedTuple

import numpy as np

from streamlm.base.ids import BOS, GAP
from streamlm.estimators.base import FLAT, INTERPOLATED
from streamlm.native import as_int, inline, kernel, prefetch
from streamlm.query.table import (
    ABSENT,
    NOT_CACHED,
    ONE_FOLLOWER,
    ROOT_HASH,
    Table,
    extend_hash,
    find_entry,
    find_follower,
    first_place,
    home_slot,
    unpack_entry,
)

UNRESOLVED = 255  # in place of a matched order: one of the token's contexts is not cached
_GROUP = 96


class Rule(NamedTuple):
    max_depth: int
    form: int
    unseen_weight: float
    header: int  # the cells before a context's shares
    complete: bool  # what the table lacks, the model lacks
    # Unseen contexts change nothing, and every n-gram's prefix and suffix are stored. What did not
    # match at one order then rules out look-ups at the next, for this token and the next one.
    nested: bool


class TokenScores(NamedTuple):
    """A value per position. Those that are not predicted have probability 1 and order 0."""

    probabilities: np.ndarray  # float64
    orders: np.ndarray  # uint8: the longest stored n-gram that ends here

    @classmethod
    def blank(cls, size: int) -> "TokenScores":
        return cls(np.ones(size), np.zeros(size, np.uint8))


class Steps(NamedTuple):
    """If it has rows, the walk notes here what it found for each [position, depth]."""

    offsets: np.ndarray  # int64: of the context's header
    shares: np.ndarray  # float64


NO_STEPS = Steps(np.empty((0, 0), np.int64), np.empty((0, 0)))


class Group(NamedTuple):
    positions: np.ndarray
    hashes: np.ndarray
    entries: np.ndarray

    @classmethod
    def new(cls) -> "Group":
        return cls(*(np.empty(_GROUP, dtype) for dtype in (np.int64, np.uint64, np.int64)))


@kernel
def walk(
    table: Table,
    rule: Rule,
    ids: np.ndarray,
    first: int,
    chosen: np.ndarray,
    group: Group,
    out: TokenScores,
    steps: Steps,
) -> int:
    """Score the `chosen` positions, or if there are none, all from `first` on.

    `ids` opens with BOS or GAP. Returns how many positions are UNRESOLVED.
    """
    index, stop = (0, len(chosen)) if len(chosen) else (first, len(ids))
    unresolved, chained_from = 0, first + 1 if rule.nested and not len(chosen) else len(ids)
    while index < stop:
        size = 0
        while index < stop and size < _GROUP:
            position = chosen[index] if len(chosen) else index
            word, index = ids[position], index + 1
            predicted = (word != BOS) & (word != GAP)
            out.probabilities[position] = table.unigrams[word] if predicted else 1.0
            out.orders[position] = predicted
            group.positions[size], group.hashes[size] = position, ROOT_HASH
            size += predicted
        for depth in range(1, rule.max_depth + 1):
            size = _lengthen_contexts(table, ids, depth, group, size, out.orders, chained_from)
            size, missing = _find_contexts(table, rule, ids, depth, group, size, out)
            _apply_terms(table, rule, ids, depth, group, size, out, steps)
            unresolved += missing
    return unresolved


@inline
def _lengthen_contexts(
    table: Table,
    ids: np.ndarray,
    depth: int,
    group: Group,
    size: int,
    orders: np.ndarray,
    chained_from: int,
) -> int:
    """From position `chained_from` on, a context exists only if the token before matched it."""
    kept = np.uint64(0)
    for member in range(size):
        position = group.positions[member]
        word = ids[max(position - depth, 0)]
        context_hash = extend_hash(group.hashes[member], word)
        possible = (word != GAP) & (ids[np.uint64(position - depth + 1)] != BOS)
        possible &= (position < chained_from) | (max(orders[np.uint64(position - 1)], 1) >= depth)
        slot = 2 * as_int(home_slot(table.slots, context_hash)) * possible
        prefetch(table.slots, slot)
        prefetch(table.slots, slot + 4)
        group.positions[kept], group.hashes[kept] = position, context_hash
        kept += np.uint64(possible)
    return as_int(kept)


@inline
def _find_contexts(
    table: Table, rule: Rule, ids: np.ndarray, depth: int, group: Group, size: int, out: TokenScores
) -> tuple[int, int]:
    kept = missing = 0
    for member in range(size):
        position, context_hash = group.positions[member], group.hashes[member]
        entry = find_entry(table, context_hash)
        if entry != ABSENT and entry != NOT_CACHED:
            shape, offset = unpack_entry(entry)
            cell = offset + rule.header + first_place(shape, ids[position])
            cell *= (shape < ONE_FOLLOWER) & ((out.orders[position] == depth) | (not rule.nested))
            prefetch(table.values, offset)
            prefetch(table.values, cell)
            prefetch(table.words, cell)
            group.positions[kept], group.hashes[kept] = position, context_hash
            group.entries[kept] = entry
            kept += 1
        elif entry == NOT_CACHED and not rule.complete:
            out.orders[position] = UNRESOLVED
            missing += 1
        elif rule.form == FLAT:
            out.probabilities[position] = rule.unseen_weight
        elif rule.unseen_weight != 1:
            for _ in range(depth, context_length(ids, position, rule.max_depth) + 1):
                out.probabilities[position] *= rule.unseen_weight
    return kept, missing


@inline
def _apply_terms(
    table: Table,
    rule: Rule,
    ids: np.ndarray,
    depth: int,
    group: Group,
    size: int,
    out: TokenScores,
    steps: Steps,
) -> None:
    for member in range(size):
        position = np.uint64(group.positions[member])
        shape, offset = unpack_entry(group.entries[member])
        cell = -1
        if (out.orders[position] == depth) | (not rule.nested):
            cell = find_follower(table, shape, offset + rule.header, ids[position])
        share = table.values[np.uint64(cell)] if cell >= 0 else 0.0
        below = 1.0 if rule.form == FLAT else out.probabilities[position]
        passed_on = table.values[offset] * below if rule.form == INTERPOLATED or cell < 0 else 0.0
        out.probabilities[position] = share + passed_on
        out.orders[position] = depth + 1 if cell >= 0 else out.orders[position]
        if len(steps.offsets):
            steps.offsets[position, depth], steps.shares[position, depth] = offset, share


@inline
def prefetch_contexts(table: Table, ids: np.ndarray, position: int, max_depth: int) -> None:
    """A lone token has no group to hide its cache misses behind, but they can overlap."""
    context_hash = ROOT_HASH
    prefetch(table.unigrams, ids[position])
    for depth in range(1, context_length(ids, position, max_depth) + 1):
        context_hash = extend_hash(context_hash, ids[position - depth])
        prefetch(table.slots, 2 * as_int(home_slot(table.slots, context_hash)))


@inline
def context_length(ids: np.ndarray, position: int, max_depth: int) -> int:
    """How many of the words before this position are its context."""
    depth = 0
    while depth < max_depth and ids[position - depth - 1] != GAP:
        depth += 1
        if ids[position - depth] == BOS:
            break
    return depth


@kernel
def next_word_probabilities(table: Table, rule: Rule, context: np.ndarray, out: np.ndarray) -> None:
    """The same recursion for every word id at once. The table must have resolved `context`."""
    for word in range(len(out)):
        out[word] = table.unigrams[word]
    context_hash, seen = ROOT_HASH, True
    for depth in range(1, context_length(context, len(context), rule.max_depth) + 1):
        context_hash = extend_hash(context_hash, context[len(context) - depth])
        entry = find_entry(table, context_hash)
        seen = seen and entry != ABSENT and entry != NOT_CACHED
        shape, offset = unpack_entry(entry if seen else 0)
        weight = table.values[offset] if seen else rule.unseen_weight
        if rule.form == FLAT or weight != 1:
            for word in range(len(out)):
                out[word] = weight if rule.form == FLAT else weight * out[word]
        first_cell = offset + rule.header
        for cell in range(first_cell, first_cell + (1 if shape >= ONE_FOLLOWER else shape)):
            word = shape - ONE_FOLLOWER if shape >= ONE_FOLLOWER else as_int(table.words[cell])
            if word:
                out[word] = table.values[cell] + (out[word] if rule.form == INTERPOLATED else 0.0)


@kernel
def log10_products(probabilities: np.ndarray, ends: np.ndarray, out: np.ndarray) -> None:
    """out[i] = Σ log10 probabilities[ends[i]:ends[i + 1]], with few logarithms taken."""
    for line in range(len(out)):
        total, product = 0.0, 1.0
        for position in range(ends[line], ends[line + 1]):
            product *= probabilities[position]
            if product < 1e-100:
                total, product = total + math.log10(product), 1.0
        out[line] = total + math.log10(product)
