"""Scores a lone sentence or word in a binary, as part of one native call.

A decoder asks for one word at a time, and each needs the back-offs of its context. Those were found
when the context's last word was scored, so they are kept in a small table, by the context's hash.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamlm.base.errors import DamagedModelError
from streamlm.base.ids import BOS, GAP
from streamlm.formats.kenlm.cursors import Work
from streamlm.formats.kenlm.layout import Binary
from streamlm.formats.kenlm.probing import home_of, longer_key
from streamlm.formats.kenlm.search import LARGEST_LOG10, LN_10, kenlm_id, match, score_tokens
from streamlm.native import Bound, as_int, inline, kernel, prefetch
from streamlm.query.walk import MOST_IDS
from streamlm.store.tree.batch import FIRST, SIZE, Batch

_SLOT_BITS = 10
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class _Contexts(NamedTuple):
    """By slot, what `Work` has of a context's last word."""

    hashes: np.ndarray  # uint64; 0 where there is none
    prefixes: np.ndarray  # int64
    backoffs: np.ndarray  # float32[slots, order]


class BinaryWalker:
    """What a `SingleScorer` needs of a `Walker`. Nothing is ever `wanted`, unless it is damaged."""

    table = None

    def __init__(self, binary: Binary, damaged: Callable[[int], DamagedModelError]) -> None:
        self._binary, self._damaged, order = binary, damaged, len(binary.levels)
        self.batch, self._work = Batch.room_for(MOST_IDS, 0, order, True), Work.room_for(order)
        self.probabilities, self.wanted = np.empty(MOST_IDS), self._work.fault
        slots = 1 << _SLOT_BITS
        self._contexts = _Contexts(
            np.zeros(slots, np.uint64), np.zeros(slots, np.int64), np.zeros((slots, order), "f4")
        )

    def calls(self) -> list[Bound]:
        buffers = self.batch.ids, self.batch.cells, self.probabilities, self.batch.orders
        return [_score.bind(self._binary, self._work, self._contexts, *buffers)]

    def supply(self, run: Callable[[], object]) -> None:
        if self.wanted[0]:
            raise self._damaged(self.wanted[0])


@kernel
def _score(
    binary: Binary,
    work: Work,
    contexts: _Contexts,
    ids: np.ndarray,
    cells: np.ndarray,
    probabilities: np.ndarray,
    orders: np.ndarray,
) -> None:
    """As `score_tokens`."""
    token, top = cells[FIRST], len(binary.levels) - 1
    if cells[SIZE] != 1 or not token or ids[token] == BOS or ids[token] == GAP:
        score_tokens(binary, work, ids, cells, probabilities, orders)
        return
    work.fault[0] = 0
    if not binary.is_trie:
        _prefetch_buckets(binary, ids, token)
    hash_, slot = _hash_of(ids, token - 1, top)
    if contexts.hashes[slot] != hash_:
        match(binary, work, ids, token - 1, token)
        _keep(work, contexts, hash_, slot)
    words = contexts.prefixes[slot]
    match(binary, work, ids[token - words :], words, words + 1)
    log10, order = work.probabilities[0], work.orders[0]
    for depth in range(order - 1, words):
        log10 += contexts.backoffs[slot, depth]
    if not log10 <= LARGEST_LOG10:
        work.fault[0] = order
    probabilities[0], orders[0] = math.exp(LN_10 * log10), order
    hash_, slot = _hash_of(ids, token, min(order, top))
    _keep(work, contexts, hash_, slot)


@inline
def _prefetch_buckets(binary: Binary, ids: np.ndarray, token: int) -> None:
    """The keys depend only on the ids, so the waits for all the orders can overlap."""
    key = kenlm_id(binary, ids[token])
    for depth in range(1, min(len(binary.levels), token + 1)):
        if ids[token - depth] != GAP:
            key = longer_key(key, kenlm_id(binary, ids[token - depth]))
            at = home_of(binary.levels[depth], key)
            prefetch(binary.data, at)
            prefetch(binary.data, at + 48)


@inline
def _hash_of(ids: np.ndarray, last: int, most: int) -> tuple[np.uint64, int]:
    """Of the context of at most so many words that ends there; and its slot."""
    hash_ = _MIXER
    for at in range(last, max(last - most, -1), -1):
        if ids[at] == GAP:
            break
        hash_ = (hash_ ^ hash_ >> np.uint64(29) ^ np.uint64(ids[at])) * _MIXER
        if ids[at] == BOS:
            break
    return hash_ | np.uint64(1), as_int(hash_ >> np.uint64(64 - _SLOT_BITS))


@inline
def _keep(work: Work, contexts: _Contexts, hash_: np.uint64, slot: int) -> None:
    contexts.hashes[slot] = np.uint64(0) if work.fault[0] else hash_
    contexts.prefixes[slot] = work.prefixes[0]
    for depth in range(work.prefixes[0]):
        contexts.backoffs[slot, depth] = work.backoffs[0, depth]
