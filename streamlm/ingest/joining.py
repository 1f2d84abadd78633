"""Joins a change in raw counts with the model, and writes it as a segment."""

import threading
from collections.abc import Iterator

import numpy as np

from streamlm.counting.adjusting import Adjuster
from streamlm.counting.counts import Counts, CountSource
from streamlm.ids import FIRST_WORD
from streamlm.store.writer import Writer


class CountBelowZero(Exception):
    """The change takes away more of an n-gram than the model has."""

    def __init__(self, ngram: list[int]) -> None:
        self.ngram = ngram


def apply_change(writer: Writer, change: CountSource, id_limit: int) -> np.ndarray:
    """Write the change and note it in the writer's state, ready to commit.

    With each n-gram, the change must have that n-gram's suffix. Returns the ids of the words
    whose count falls to zero.
    """
    joined = _Joined(writer, change, id_limit)
    writer.state.segments.append(writer.write(joined).info)
    writer.state.tallies = np.maximum(writer.state.tallies + joined.total.tallies, 0)
    writer.state.ngrams = (writer.state.ngrams + joined.total.ngrams).tolist()
    return joined.vanished


class _Joined:
    """The change with its adjusted counts, as a `CountSource`."""

    def __init__(self, writer: Writer, change: CountSource, id_limit: int) -> None:
        self._model, self._change = writer.counts, change
        self._shape = writer.state.settings.order, id_limit
        self._by_thread: dict[int, Adjuster] = {}
        self.total = Adjuster(*self._shape)
        self.vanished = np.empty(0, np.uint32)

    def family_ranges(self) -> list[range]:
        return self._change.family_ranges()

    def chunks(self, families: range) -> Iterator[Counts]:
        if threading.get_ident() not in self._by_thread:
            self._by_thread[threading.get_ident()] = Adjuster(*self._shape)
        for chunk in self._change.chunks(families):
            self._adjust(self._by_thread[threading.get_ident()], chunk)
            yield chunk

    def root(self) -> Counts:
        for adjuster in self._by_thread.values():
            self.total.absorb(adjuster.findings())
        root = self._change.root()
        after = self._adjust(self.total, root) + root.counts
        self.vanished = root.words[(after == 0) & (root.words >= FIRST_WORD)]
        return root

    def _adjust(self, adjuster: Adjuster, chunk: Counts) -> np.ndarray | int:
        """Returns the counts before."""
        before = self._model.values_of(chunk) if self._model.segments else None
        if (follower := adjuster.adjust(chunk, before)) >= 0:
            context = np.searchsorted(chunk.starts, follower, "right") - 1
            key = chunk.keys[context, : chunk.depths[context]]
            raise CountBelowZero([*key[::-1].tolist(), int(chunk.words[follower])])
        return before[0] if before else 0
