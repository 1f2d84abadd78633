"""The tier's filters as one set: the n-grams, from bigrams up, that the model has seen."""

import copy
import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np

from streamlm.base import progress
from streamlm.base.resources import Resources
from streamlm.bloom.key_sorter import KeySorter
from streamlm.bloom.keys import keys_of, suffix_sums
from streamlm.bloom.tier.carrying import (
    carried_on,
    fingerprint_bits,
    new_payload_bits,
    payload_bits,
)
from streamlm.bloom.tier.growth import needs_whole_hashes, next_filter
from streamlm.store.features import Tier
from streamlm.store.paged_filter import PagedFilter, open_filters
from streamlm.store.snapshot import Snapshot
from streamlm.store.sparse_filter import SparseFilter

# Where filters retire, about so many make up a chain, and one of them goes at a time.
_FILTERS_PER_ORDER = 4
_BYTES_PER_KEY = 1.6  # about, without its payload


class Sightings:
    """Release 0.1.0 made dense filters. They answer until they retire, but take no more keys."""

    def __init__(self, snapshot: Snapshot, memory: int) -> None:
        self._snapshot, self._memory = snapshot, memory
        self._top_order = snapshot.state.settings.order
        self.tier = copy.deepcopy(snapshot.state.tier or Tier())
        self._dense = open_filters(snapshot.database, self.tier.filters, memory)
        self._sparse = [
            SparseFilter(snapshot.database, info, cached=True) for info in self.tier.sparse
        ]
        self._share_memory()

    @property
    def cached_bytes(self) -> int:
        """The most that the cached pages can come to."""
        dense = sum(each.info.nbytes for each in self._dense if each.cached)
        return dense + sum(each.bytes_to_cache for each in self._sparse if each.cached)

    def has(self, hashes: np.ndarray) -> np.ndarray:
        """For each row of word hashes, whether the filters report that n-gram."""
        tier, order = self.tier, hashes.shape[1]
        found, sums = np.zeros(len(hashes), bool), suffix_sums(hashes)
        entries = keys_of(sums[order])
        for dense in self._dense:
            if dense.info.order == order:
                found |= dense.has(entries)
        inner = open_bits = payload_bits(tier, order, self._top_order)
        while True:
            for each in self._sparse[::-1]:
                info = each.info
                may_hold = info.order == order and (order == hashes.shape[1] or info.payload_bits)
                if may_hold and len(asked := np.flatnonzero(~found)):
                    found[asked] = each.has(entries[asked], min(open_bits, info.payload_bits))
            if not (bits := fingerprint_bits(tier, order)):
                return found
            entries = carried_on(keys_of(sums[order - 1]), entries, inner + bits, inner)
            order, inner = order - 1, inner + bits

    def has_with_parts(self, hashes: np.ndarray) -> np.ndarray:
        """As `has`, if every shorter n-gram within the row is reported too.

        Had the row been seen, they all would be. This stops most false positives, and it makes
        whatever passes bring its prefix and its suffix along.
        """
        passed = self.has(hashes)
        for order in range(hashes.shape[1] - 1, 1, -1):
            parts = np.lib.stride_tricks.sliding_window_view(hashes[passed], order, axis=1)
            passed[passed] = self.has(parts.reshape(-1, order)).reshape(parts.shape[:2]).all(axis=1)
        return passed

    def add(
        self, unseen: Mapping[int, KeySorter], tokens: int, allowance: float, resources: Resources
    ) -> None:
        """Write a commit's entries, by order. With them the model has read `tokens`, and the
        filters may take `allowance` bytes.
        """
        fading, tier = self._snapshot.state.fading, self.tier
        half_life = (fading and fading.half_life) or math.inf
        span = half_life / _FILTERS_PER_ORDER
        # A first sighting is then recalled about as long as its count would last on average.
        for each in self._filters:
            if each.info.written < tokens - half_life - span:
                self._retire(each)
        waiting = {order: sorter.size for order, sorter in unseen.items()}
        for order in filter(waiting.get, waiting):
            self._make_room(order, waiting, tokens, allowance / len(waiting), span)
        run_numbers = itertools.count(tier.next_number)

        def fill(order: int) -> None:
            chain, keys = self._chain(order), waiting[order]
            if keys:
                chain[-1].add(_counted(unseen[order]), keys, run_numbers)
                chain[-1].info.written = tokens
            for each in chain:
                each.merge_some(keys, run_numbers, closed=each is not chain[-1])

        list(resources.map(fill, list(waiting)))
        tier.next_number = next(run_numbers)
        tier.carrying &= not any(map(needs_whole_hashes, tier.sparse))
        while self._filters and tier.nbytes > allowance:
            # Among those as old, a longer n-gram's goes first: it is of no use without its parts.
            self._retire(min(self._filters, key=lambda each: (each.info.written, -each.info.order)))
        self._share_memory()

    @property
    def _filters(self) -> list[PagedFilter | SparseFilter]:
        return [*self._dense, *self._sparse]

    def _chain(self, order: int) -> list[SparseFilter]:
        return [each for each in self._sparse if each.info.order == order]

    def _make_room(
        self, order: int, waiting: Mapping[int, int], tokens: int, allowance: float, span: float
    ) -> None:
        """Open a filter if the order's newest cannot take its keys. `allowance` is the order's."""
        payload = new_payload_bits(self.tier, order, self._top_order)
        key_bytes = _BYTES_PER_KEY + payload / 8
        keys, most_keys = waiting[order], min(allowance / _FILTERS_PER_ORDER / key_bytes, span)
        if chain := self._chain(order):
            info = chain[-1].info
            fits = info.keys + keys <= min(info.capacity, max(2 * most_keys, keys))
            if fits and tokens - info.opened < span and info.payload_bits == payload:
                return
        self.tier.sparse.append(info := next_filter(self.tier, order, waiting, tokens, most_keys))
        self._sparse.append(SparseFilter(self._snapshot.database, info, cached=False))

    def _retire(self, retiring: PagedFilter | SparseFilter) -> None:
        retiring.delete()
        self._dense = [each for each in self._dense if each is not retiring]
        self._sparse = [each for each in self._sparse if each is not retiring]
        self.tier.filters = [each.info for each in self._dense]
        self.tier.sparse = [each.info for each in self._sparse]
        self.tier.retired_keys += retiring.info.keys

    def _share_memory(self) -> None:
        left = self._memory - sum(each.info.nbytes for each in self._dense if each.cached)
        for each in self._sparse:
            each.set_cached(each.bytes_to_cache <= left)
            left -= each.bytes_to_cache * each.cached


def _counted(sorter: KeySorter) -> Iterator[np.ndarray]:
    for keys in sorter.ascending():
        progress.advance(len(keys))
        yield keys
