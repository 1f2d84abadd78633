"""Joins a change in raw counts with the model's, which settles its adjusted counts."""

import threading
from collections.abc import Iterator
from pkgutil import resolve_name

import numpy as np

from streamlm.base.ids import FIRST_WORD
from streamlm.base.resources import Resources
from streamlm.counting.adjuster import Adjuster, Findings
from streamlm.counting.counts import Counts, CountSource
from streamlm.counting.profiles import with_profiles
from streamlm.store.searched_counts import values_before
from streamlm.store.segments import SegmentSum
from streamlm.store.transaction import Transaction
from streamlm.store.writer import Writer

_TABLES_SHARE, _SMALL_TABLES = 4, 8 << 20  # their part of the memory, and what always fits


class CountBelowZero(Exception):
    """The change takes away more of an n-gram than the model has."""

    def __init__(self, ngram: list[int]) -> None:
        self.ngram = ngram


def update_classes(writer: Writer, transaction: Transaction, id_limit: int) -> None:
    """It follows a change's segments and totals, and precedes all records."""
    if writer.state.classes:
        resolve_name("streamlm.ingest.class_counts:follow_change")(writer, transaction, id_limit)


class Join:
    """The change with its adjusted counts, as a `CountSource` to be read once.

    With each n-gram, the change must have that n-gram's suffix.
    """

    def __init__(
        self,
        model: SegmentSum,
        change: CountSource,
        order: int,
        id_limit: int,
        resources: Resources,
    ) -> None:
        self.model, self._change, self.order, self._id_limit = model, change, order, id_limit
        self._by_thread: dict[int, Adjuster] = {}
        # Each thread needs a table over all the words. If those are large, one does the work.
        tables = resources.threads * Adjuster.bytes_for(order, id_limit)
        self._is_crowded = tables > max(resources.working_memory // _TABLES_SHARE, _SMALL_TABLES)
        self.total = Adjuster(order, id_limit)
        self.vanished = np.empty(0, np.uint32)  # the words whose count falls to zero

    def add_to(self, transaction: Transaction, sentences: int, tokens: int) -> None:
        transaction.list_segments(transaction.write(self))
        transaction.add_totals(self.findings(), sentences, tokens)

    def family_ranges(self) -> list[range]:
        ranges = self._change.family_ranges()
        return [range(ranges[0].start, ranges[-1].stop)] if ranges and self._is_crowded else ranges

    def chunks(self, families: range) -> Iterator[Counts]:
        if (thread := threading.get_ident()) not in self._by_thread:
            self._by_thread[thread] = Adjuster(self.order, self._id_limit)
        joined = (self.settle(c, self._by_thread[thread]) for c in self._change.chunks(families))
        return (chunk for chunk in joined if len(chunk.keys))

    def root(self) -> Counts:
        self.findings()
        return self.settle(self._change.root(), self.total)

    def findings(self) -> Findings:
        """Of all that has been read."""
        while self._by_thread:
            self.total.absorb(self._by_thread.popitem()[1].findings())
        return self.total.findings()

    def settle(self, chunk: Counts, adjuster: Adjuster) -> Counts:
        before = values_before(self.model, chunk) if self.model.segments else None
        if (follower := adjuster.adjust(chunk, before)) >= 0:
            context = np.searchsorted(chunk.starts, follower, "right") - 1
            key = chunk.keys[context, : chunk.depths[context]]
            raise CountBelowZero([*key[::-1].tolist(), int(chunk.words[follower])])
        if before and adjuster is self.total:
            gone = (before[0] + chunk.counts == 0) & (chunk.words >= FIRST_WORD)
            self.vanished = chunk.words[gone]
        return with_profiles(chunk, *before) if before else chunk
