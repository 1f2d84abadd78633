"""Counts every n-gram in a stream of word ids. The tokens after one word are its family."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from streamlm.base import progress
from streamlm.base.ids import BOS, FIRST_WORD, GAP, PAD
from streamlm.counting import positions
from streamlm.counting.counts import CHUNK_NGRAMS, Counts, CountSource, HeldCounts, root_of
from streamlm.counting.family_walk import Walk, count_on
from streamlm.counting.keys import key_width
from streamlm.native import kernel

_FEWEST_PER_RANGE, _MOST_PER_RANGE = 1 << 11, 1 << 18  # tokens
_ID_BYTES = 4


def usual_bytes_per_token(order: int, threads: int) -> float:
    """What a batch of prose needs, with its ids."""
    in_largest_families = 0.085 * threads**0.5
    return (
        _ID_BYTES
        + positions.BYTES_PER_TOKEN
        + in_largest_families * Walk.bytes_per_token(key_width(order))
    )


class Batch:
    """The n-grams that end at `ids[first:]`, as a `CountSource`. Adjusted counts are not yet set.

    `ids` is uint32, below `id_limit`, and opens with BOS or GAP; those two are never followers.
    With `longest_only` it has just the root and each token's longest n-gram; `WithSuffixes` gives
    the rest.
    """

    def __init__(
        self,
        ids: np.ndarray,
        order: int,
        id_limit: int,
        first: int = 1,
        *,
        longest_only: bool = False,
    ) -> None:
        self.ids, self.order, self._longest_only = ids, order, longest_only
        self._unigrams = np.zeros(id_limit, np.int64)
        self._family_starts = np.zeros(id_limit + 1, np.int64)
        sizes = self._family_starts[1:]
        _tally(ids, first, self._unigrams, sizes)
        sizes[GAP] = 0
        np.cumsum(sizes, out=sizes)
        self._positions = positions.Positions(ids, first, self._family_starts)

    def bytes_to_read(self, threads: int) -> int:
        """The most that so many threads need for `chunks`, beyond the ids."""
        largest = int(np.sort(np.diff(self._family_starts))[-threads:].sum())
        return self._positions.most_bytes + Walk.bytes_per_token(key_width(self.order)) * largest

    def family_ranges(self) -> list[range]:
        if self.order == 1 or not (tokens := int(self._family_starts[-1])):
            return []
        cuts = self._positions.cuts(min(max(tokens // 8, _FEWEST_PER_RANGE), _MOST_PER_RANGE))
        return [range(low, high) for low, high in pairwise(cuts)]

    def chunks(self, families: range) -> Iterator[Counts]:
        for part, places in self._positions.of(families):
            yield from self._walked(part, places)

    def root(self) -> Counts:
        return root_of(self._unigrams, key_width(self.order))

    def _walked(self, families: range, places: np.ndarray) -> Iterator[Counts]:
        width, family = key_width(self.order), families.start
        starts = self._family_starts[: families.stop + 1]
        largest = int(np.diff(starts[family:]).max())
        limit = min(CHUNK_NGRAMS, width * len(places))
        walk = Walk.starting_at(
            family, width, largest, len(self._unigrams), longest_only=self._longest_only
        )
        while True:
            out = Counts.room_for(width, limit + width, limit + width + walk.followers.shape[1])
            contexts = count_on(self.ids, places, starts, walk, limit, out)
            progress.advance(int(starts[walk.place[0]] - starts[family]), "tokens")
            family = walk.place[0]
            if not contexts:
                return
            yield out.part(0, contexts)


def counts_of_few(ids: np.ndarray, order: int, first: int) -> CountSource:
    """As a `Batch`, at a cost that does not grow with the vocabulary."""
    present = np.union1d(np.arange(FIRST_WORD, dtype=np.uint32), ids)
    batch = Batch(np.searchsorted(present, ids).astype(np.uint32), order, len(present), first)
    below_root = batch.chunks(range(len(present) if order > 1 else 0))
    counts, real = (
        Counts.concatenate([*below_root, batch.root()]),
        np.append(present, np.uint32(PAD)),
    )
    keys = real[np.minimum(counts.keys, len(present))]
    return HeldCounts(counts._replace(keys=keys, words=real[counts.words]))


@kernel
def _tally(ids: np.ndarray, first: int, unigrams: np.ndarray, family_sizes: np.ndarray) -> None:
    """Add each predicted token to its word's count, and to the family of the word before it."""
    for position in range(first, len(ids)):
        is_follower = (ids[position] != BOS) & (ids[position] != GAP)
        unigrams[ids[position]] += is_follower
        family_sizes[ids[position - 1]] += is_follower
