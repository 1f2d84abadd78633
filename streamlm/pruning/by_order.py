"""A model of a lower order: the one that the same text would have given."""

from collections.abc import Iterator

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import UsageError
from streamlm.base.settings import Settings
from streamlm.counting.adjuster import ADJUSTED, RAW
from streamlm.counting.counts import Counts
from streamlm.counting.keys import key_width
from streamlm.estimators.contexts import Statistics
from streamlm.store.segments import SegmentSum
from streamlm.store.snapshot import Snapshot


def checked_order(wanted: int | None, model: Snapshot) -> int:
    own = model.state.settings.order
    order = own if wanted is None else Settings(wanted).order
    if order > own:
        raise UsageError(f"order is {order}, but {model.path} has order {own}; give at most that")
    return order


def shortened_statistics(statistics: Statistics, order: int) -> Statistics:
    tallies = statistics.tallies[:, :order].copy()
    tallies[ADJUSTED, -1] = tallies[RAW, -1]
    return statistics._replace(top_order=order, tallies=tallies)


class Shortened:
    """A `CountSource` without the longer n-grams.

    If it `has_counts`, those of the new top order stop being Kneser-Ney's continuation counts.
    """

    def __init__(self, counts: SegmentSum, order: int, *, has_counts: bool) -> None:
        self._counts, self._order, self._has_counts = counts, order, has_counts

    def family_ranges(self) -> list[range]:
        return self._counts.family_ranges() if self._order > 1 else []

    def chunks(self, families: range) -> Iterator[Counts]:
        for chunk in self._counts.chunks(families):
            left = self._shorten(chunk)
            progress.advance(len(chunk.words) - len(left.words))  # the reader counts the rest
            if len(left.keys):
                yield left

    def root(self) -> Counts:
        return self._shorten(self._counts.root())

    def _shorten(self, chunk: Counts) -> Counts:
        left = chunk.take(np.flatnonzero(chunk.depths < self._order))
        if self._has_counts:
            at_top = np.repeat(left.depths == self._order - 1, left.sizes)
            left.adjusted[at_top] = left.counts[at_top]
        return left._replace(keys=np.ascontiguousarray(left.keys[:, : key_width(self._order)]))
