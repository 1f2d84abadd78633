"""Writes a frozen log-frequency Bloom filter model (Talbot and Osborne, 2007).

Words and unigram counts stay exact. Each longer n-gram is a key in its order's filter, with its
quantised count as the key's level.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import UsageError
from streamlm.base.ids import BOS, HIDDEN_TYPES, UNK
from streamlm.base.resources import Resources
from streamlm.bloom.key_sorter import KeySorter, deal_keys, sorters_by_order
from streamlm.bloom.keys import hashes_by_id, keys_in_tree
from streamlm.counting.counts import HeldCounts
from streamlm.counting.keys import key_of
from streamlm.store.features import PAGE_BITS, FilterInfo, Frozen
from streamlm.store.paged_filter import TOP_LEVEL, PagedFilter, with_levels
from streamlm.store.snapshot import Snapshot
from streamlm.store.writer import Writer, new_model

DEFAULT_BITS, LEAST_BITS, MOST_BITS = 12, 1, 64

# How bits are shared out. Shorter n-grams are asked for more often, and guard the longer ones.
_WEIGHT_BY_ORDER, _LONG_WEIGHT, _LEVEL_WEIGHT = {2: 1.5, 3: 1.25, 4: 1.0}, 0.75, 0.55


def levels_of(frozen: Frozen, counts: np.ndarray) -> np.ndarray:
    return np.searchsorted(frozen.level_starts, counts, "right").astype(np.uint8)


def export_frozen(
    snapshot: Snapshot, output: Path, resources: Resources, *, bits: float | None, force: bool
) -> dict[str, Any]:
    """`bits` is the filters' size per n-gram in them."""
    bits = DEFAULT_BITS if bits is None else bits
    bits = bits.item() if isinstance(bits, np.number) else bits
    if not isinstance(bits, int | float) or not LEAST_BITS <= bits <= MOST_BITS:
        raise UsageError(f"bits is {bits!r}; give from {LEAST_BITS} to {MOST_BITS}, such as 12")
    source, root = snapshot.state, snapshot.counts.root()
    opening = snapshot.counts.fetch(key_of([BOS], snapshot.counts.width))
    openings = int(opening.counts[opening.words != HIDDEN_TYPES].sum())
    starts = _level_starts(bits, max(int(root.counts.max()), openings))
    frozen = Frozen(bits, starts, openings, not source.approximations, [])

    with (
        new_model(output, source.settings, resources, force=force) as writer,
        writer.transaction() as transaction,
    ):
        transaction.list_segments(transaction.write(HeldCounts(root)))
        transaction.update_words(snapshot.words.as_dict())
        _write_filters(snapshot, writer, frozen)
        transaction.hold_frozen(frozen, snapshot)
    return {"ngrams": source.header_ngrams, "bits": bits, "bytes": output.stat().st_size}


def _level_starts(bits: float, largest: int) -> list[int]:
    """Counts are quantised more finely as bits allow: by steps of 1.25 at 12 bits."""
    step, starts = min(max(1 + 3 / bits, 1.125), 2), [1]
    while starts[-1] <= largest and len(starts) < TOP_LEVEL:
        starts.append(max(round(starts[-1] * step), starts[-1] + 1))
    return starts


def _write_filters(snapshot: Snapshot, writer: Writer, frozen: Frozen) -> None:
    sorters = sorters_by_order(writer)
    progress.begin("hashing", snapshot.counts.ngrams)
    further_levels = _gather_keys(snapshot, frozen, sorters, writer.resources)
    sizes = {order: sorter.size for order, sorter in sorters.items() if sorter.size}
    frozen.filters.extend(_plan(sizes, further_levels, frozen.bits))
    progress.begin("filling filters", sum(sizes.values()))

    def fill(info: FilterInfo) -> None:
        paged = PagedFilter(writer.database, info, cached=False)
        for keys in sorters[info.order].ascending():
            paged.add(keys)
            progress.advance(len(keys))

    list(writer.resources.map(fill, frozen.filters))


def _gather_keys(
    snapshot: Snapshot, frozen: Frozen, sorters: dict[int, KeySorter], resources: Resources
) -> np.ndarray:
    """Returns, indexed by order, the number of levels beyond each n-gram's first."""
    hashes, counts = hashes_by_id(snapshot.words), snapshot.counts

    def gather(families: range) -> np.ndarray:
        further_levels = np.zeros(len(sorters) + 2)
        for chunk in counts.chunks(families):
            levels = np.maximum(levels_of(frozen, chunk.counts), 1)
            keys = with_levels(keys_in_tree(chunk, hashes), levels)
            real = chunk.words >= UNK
            deal_keys(sorters, chunk, keys, real)
            orders = np.repeat(chunk.depths + 1, chunk.sizes)
            further_levels += np.bincount(orders, (levels - 1) * real, len(further_levels))
            progress.advance(len(keys))
        return further_levels

    return np.sum(list(resources.map(gather, counts.family_ranges())), axis=0)


def _plan(sizes: dict[int, int], further_levels: np.ndarray, bits: float) -> list[FilterInfo]:
    """Share the bits among the orders, with as many hashes as leave each filter half full."""
    weights = {order: _WEIGHT_BY_ORDER.get(order, _LONG_WEIGHT) for order in sizes}
    loads = {n: sizes[n] * weights[n] + further_levels[n] * _LEVEL_WEIGHT for n in sizes}
    filters = []
    for order, load in loads.items():
        share = bits * sum(sizes.values()) * load / sum(loads.values())
        pages = max(round(share / PAGE_BITS), 1)
        per_weight = min(pages * PAGE_BITS / load, MOST_BITS) * math.log(2)
        first, further = (max(round(per_weight * w), 1) for w in (weights[order], _LEVEL_WEIGHT))
        filters.append(FilterInfo(order, order, pages, first, further, sizes[order], sizes[order]))
    return filters
