"""The tier's filters as one set: the n-grams, from bigrams up, that the model has seen."""

import copy
import math
from collections.abc import Iterator, Mapping

import numpy as np

from streamlm.base import progress
from streamlm.base.resources import Resources
from streamlm.bloom.key_sorter import KeySorter
from streamlm.bloom.keys import STEP, keys_of
from streamlm.bloom.tier.growth import next_filter
from streamlm.store.features import Tier
from streamlm.store.paged_filter import PagedFilter, open_filters
from streamlm.store.snapshot import Snapshot
from streamlm.store.sparse_filter import SparseFilter, bytes_to_cache

# Where filters retire, about so many make up a chain, and one of them goes at a time.
_FILTERS_PER_ORDER = 4
_BYTES_PER_KEY = 1.6  # about


class Sightings:
    """Release 0.1.0 made dense filters. They answer until they retire, but take no more keys."""

    def __init__(self, snapshot: Snapshot, memory: int) -> None:
        self._snapshot, self._memory = snapshot, memory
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
        return dense + sum(bytes_to_cache(each.info) for each in self._sparse if each.cached)

    def has(self, order: int, keys: np.ndarray) -> np.ndarray:
        """For each key, whether a filter of this order reports it."""
        found = np.zeros(len(keys), bool)
        for each in self.filters[::-1]:
            if each.info.order == order and len(asked := np.flatnonzero(~found)):
                found[asked] = each.has(keys[asked])
        return found

    def has_all_parts(self, hashes: np.ndarray) -> np.ndarray:
        """For each row of word hashes, whether every shorter n-gram within it is reported.

        Had the row been seen, they all would be. This stops most false positives, and it makes
        whatever passes bring its prefix and its suffix along.
        """
        passed, sums = np.ones(len(hashes), bool), hashes
        for order in range(2, hashes.shape[1]):
            sums = hashes[:, order - 1 :] + STEP * sums[:, :-1]
            passed &= self.has(order, keys_of(sums).ravel()).reshape(sums.shape).all(axis=1)
        return passed

    def add(
        self, unseen: Mapping[int, KeySorter], tokens: int, allowance: float, resources: Resources
    ) -> None:
        """Write a commit's keys, by order. With them the model has read `tokens`, and the filters
        may take `allowance` bytes.
        """
        fading, tier = self._snapshot.state.fading, self.tier
        half_life = (fading and fading.half_life) or math.inf
        span = half_life / _FILTERS_PER_ORDER
        most_keys = min(allowance / (_FILTERS_PER_ORDER * len(unseen) * _BYTES_PER_KEY), span)
        # A first sighting is then recalled about as long as its count would last on average.
        for each in self.filters:
            if each.info.written < tokens - half_life - span:
                self._retire(each)
        number, tier.next_number = tier.next_number, tier.next_number + 2 * len(unseen)

        def fill(work: tuple[int, SparseFilter | None, SparseFilter]) -> None:
            order, full, newest = work
            own = number + 2 * (order - min(unseen))
            if full and len(full.info.runs) > 1:
                full.add([], 0, own, last=True)
            newest.add(_counted(unseen[order]), unseen[order].size, own + 1)
            newest.info.written = tokens

        sizes = [(order, keys.size) for order, keys in unseen.items() if keys.size]
        list(
            resources.map(fill, [self._room_for(*each, tokens, most_keys, span) for each in sizes])
        )
        while self.filters and tier.nbytes > allowance:
            # Among those as old, a longer n-gram's goes first: it is of no use without its parts.
            self._retire(min(self.filters, key=lambda each: (each.info.written, -each.info.order)))
        self._share_memory()

    @property
    def filters(self) -> list[PagedFilter | SparseFilter]:
        return [*self._dense, *self._sparse]

    def _room_for(
        self, order: int, keys: int, tokens: int, most_keys: float, span: float
    ) -> tuple[int, SparseFilter | None, SparseFilter]:
        """The order, the filter that must close if there is one, and the one to take the keys."""
        newest = next((each for each in self._sparse[::-1] if each.info.order == order), None)
        if newest:
            info = newest.info
            fits = info.keys + keys <= min(info.capacity, max(2 * most_keys, keys))
            if fits and tokens - info.opened < span:
                return order, None, newest
        self.tier.sparse.append(info := next_filter(self.tier, order, keys, tokens, most_keys))
        self._sparse.append(SparseFilter(self._snapshot.database, info, cached=False))
        return order, newest, self._sparse[-1]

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
            each.set_cached(bytes_to_cache(each.info) <= left)
            left -= bytes_to_cache(each.info) * each.cached


def _counted(sorter: KeySorter) -> Iterator[np.ndarray]:
    for keys in sorter.ascending():
        progress.advance(len(keys))
        yield keys
