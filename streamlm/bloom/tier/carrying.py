"""N-grams that ride on the filter entry of their suffix.

Whenever `c d e` is new, so are `b c d e` and `a b c d e`. Its entry therefore carries a short
fingerprint of each, as its payload, and they need no entries of their own. A fingerprint is
compared with one entry only, so it is as short in a large model as in a small one. Orders are
grouped in threes from 3 up, and an entry carries the rest of its group.
"""

from collections.abc import Mapping

import numpy as np

from streamlm.bloom.key_sorter import KeySorter
from streamlm.bloom.tier.lifecycle import FIRST_TIERED_ORDER
from streamlm.counting.counts import Counts
from streamlm.native import as_int, inline, kernel
from streamlm.store.features import Tier

_ORDERS_PER_GROUP = 3


def fingerprint_bits(tier: Tier, order: int) -> int:
    """0 for an order that is never carried. Stored filters depend on these numbers."""
    has_carried = tier.carrying or any(info.payload_bits for info in tier.sparse)
    if not has_carried or order < FIRST_TIERED_ORDER:
        return 0
    return 0 if (order - FIRST_TIERED_ORDER) % _ORDERS_PER_GROUP == 0 else 9 if order == 4 else 6


def payload_bits(tier: Tier, order: int, top_order: int) -> int:
    bits = fingerprint_bits(tier, order + 1) if order < top_order else 0
    return bits and bits + payload_bits(tier, order + 1, top_order)


def new_payload_bits(tier: Tier, order: int, top_order: int) -> int:
    """Of the entries that are made from now on."""
    return payload_bits(tier, order, top_order) if tier.carrying else 0


def carried_on(suffixes: np.ndarray, entries: np.ndarray, outer: int, inner: int) -> np.ndarray:
    """The entries that the suffixes' keys make if they carry these. `outer` is the size of their
    payload, and `inner` that of the carried ones'.
    """
    out = np.empty(len(suffixes), np.uint64)
    _carry_all(suffixes, entries, outer, inner, out)
    return out


class Entries:
    """Turns the n-grams that the filters lack into entries, for the sorters of their orders.

    Give it whole families in key order, in which a suffix follows its extensions.
    """

    def __init__(self, tier: Tier, sorters: Mapping[int, KeySorter], id_limit: int) -> None:
        self._sorters, top = sorters, max(sorters)
        self._payloads = np.array([new_payload_bits(tier, n, top) for n in range(1, top + 1)])
        self._waiting = np.zeros((top, id_limit), np.uint64)

    def add(self, chunk: Counts, keys: np.ndarray, lacking: np.ndarray) -> None:
        """`keys` and `lacking` are by follower."""
        depths = len(self._payloads)
        rows, sizes = np.empty((depths, len(keys)), np.uint64), np.zeros(depths, np.int64)
        _make_entries(chunk, keys, lacking, self._payloads, self._waiting, rows, sizes)
        for order, sorter in self._sorters.items():
            sorter.add(rows[order - 1, : sizes[order - 1]].copy())


@inline
def _carrying(key: np.uint64, entry: np.uint64, outer: int, inner: int) -> np.uint64:
    """The key's lowest bits give way to the entry's highest, and then to the entry's payload."""
    fingerprint = entry >> np.uint64(64 - outer + inner)
    payload = fingerprint << np.uint64(inner) | entry & np.uint64((1 << inner) - 1)
    return key >> np.uint64(outer) << np.uint64(outer) | payload


@kernel
def _carry_all(
    suffixes: np.ndarray, entries: np.ndarray, outer: int, inner: int, out: np.ndarray
) -> None:
    """Fill uint64 `out` as `carried_on` says."""
    for index in range(len(out)):
        out[index] = _carrying(suffixes[index], entries[index], outer, inner)


@kernel
def _make_entries(
    chunk: Counts,
    keys: np.ndarray,
    lacking: np.ndarray,
    payloads: np.ndarray,
    waiting: np.ndarray,
    rows: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """Append entries to uint64 `rows[depth]`, of which `sizes` are in use. `payloads` is by depth.

    uint64 `waiting[depth, word]` is the entry, or 0, that hopes to ride on the next such n-gram.
    """
    for context in range(len(chunk.keys)):
        depth = as_int(chunk.depths[context])
        may_ride = depth > 0 and payloads[depth - 1] > 0
        for follower in range(chunk.starts[context], chunk.starts[context + 1]):
            word, entry = chunk.words[follower], keys[follower]
            if payloads[depth]:
                rider = waiting[depth, word]
                waiting[depth, word] = 0
                entry = _carrying(entry, rider, payloads[depth], payloads[depth + 1])
                if rider and not lacking[follower]:
                    rows[depth + 1, sizes[depth + 1]] = rider
                    sizes[depth + 1] += 1
            if not lacking[follower]:
                continue
            if may_ride and entry and not waiting[depth - 1, word]:
                waiting[depth - 1, word] = entry
            else:
                rows[depth, sizes[depth]] = entry
                sizes[depth] += 1
