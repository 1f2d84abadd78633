"""The tier's filters as one set: the n-grams, from bigrams up, that the model has seen."""

import copy
from typing import NamedTuple

import numpy as np

from streamlm.base import progress
from streamlm.bloom.key_sorter import KeySorter
from streamlm.bloom.keys import STEP, keys_of
from streamlm.bloom.tier.growth import next_filter
from streamlm.store.features import PAGE_BYTES, Tier
from streamlm.store.paged_filter import PagedFilter, open_filters
from streamlm.store.snapshot import Snapshot

_FILTERS_PER_ORDER = 4  # under a size limit; so about a quarter of the keys retire at a time


class Quota(NamedTuple):
    filter: PagedFilter
    keys: int


class Sightings:
    def __init__(self, snapshot: Snapshot, memory: int) -> None:
        self._snapshot, self._memory = snapshot, memory
        self.tier = copy.deepcopy(snapshot.state.tier or Tier())
        self._filters = open_filters(snapshot.database, self.tier.filters, memory)

    @property
    def stored_bytes(self) -> int:
        return PAGE_BYTES * sum(info.stored_pages for info in self.tier.filters)

    @property
    def cached_bytes(self) -> int:
        """The most that the cached pages can come to."""
        return sum(each.info.nbytes for each in self._filters if each.cached)

    def has(self, order: int, keys: np.ndarray) -> np.ndarray:
        """For each key, whether a filter of this order reports it."""
        found = np.zeros(len(keys), bool)
        for each in self._filters if len(keys) else ():
            if each.info.order == order:
                found |= each.levels(keys).view(bool)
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

    def make_room(self, order: int, keys: int, tokens: int, allowance: int | None) -> list[Quota]:
        """Where so many more keys will go. Filters open, and retire to stay within `allowance`."""
        unfilled = [each for each in self._filters if each.info.keys < each.info.capacity]
        unfilled, quotas = [each for each in unfilled if each.info.order == order], []
        while keys:
            paged = unfilled.pop() if unfilled else self._open_next(order, keys, tokens, allowance)
            quotas.append(Quota(paged, min(keys, paged.info.capacity - paged.info.keys)))
            paged.info.keys += quotas[-1].keys
            keys -= quotas[-1].keys
        return quotas

    def fill(self, quotas: list[Quota], sorter: KeySorter) -> None:
        """Write the keys. Each filter takes an even sample, which loads its pages evenly."""
        owed = [quota.keys for quota in quotas]
        for keys in sorter.ascending():
            progress.advance(len(keys))
            for place, (paged, _) in enumerate(quotas):
                taken, keys = _even_sample(
                    keys, len(keys) * owed[place] // (sum(owed[place:]) or 1)
                )
                owed[place] -= len(taken)
                if paged in self._filters:
                    paged.add(taken)

    def retire_down_to(self, allowance: int) -> None:
        """Delete the oldest filters; last of all, those that still take keys."""
        while self._filters and self.tier.nbytes > allowance:
            newest = {each.info.order: each for each in self._filters}.values()
            oldest = min(self._filters, key=lambda each: (each in newest, each.info.number))
            oldest.delete()
            self._filters.remove(oldest)
            self.tier.filters.remove(oldest.info)
            self.tier.retired_keys += oldest.info.keys

    def _open_next(
        self, order: int, waiting: int, tokens: int, allowance: int | None
    ) -> PagedFilter:
        state, tier = self._snapshot.state, self.tier
        most_bytes = allowance and allowance // (_FILTERS_PER_ORDER * (state.settings.order - 1))
        info = next_filter(tier, order, waiting, tokens, most_bytes)
        if allowance is not None:
            self.retire_down_to(allowance - info.nbytes)
        spare = self._memory - self.cached_bytes
        self._filters += open_filters(self._snapshot.database, [info], spare)
        tier.filters.append(info)
        tier.next_number += 1
        return self._filters[-1]


def _even_sample(keys: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """So many of the sorted keys, evenly spaced, and the rest."""
    if size == len(keys):
        return keys, keys[:0]
    taken = np.zeros(len(keys), bool)
    taken[np.arange(size) * len(keys) // max(size, 1)] = True
    return keys[taken], keys[~taken]
