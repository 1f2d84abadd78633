"""N-grams with their probabilities and back-offs, sorted into a frozen model."""

import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamlm.base import progress
from streamlm.base.ids import HIDDEN_MASS
from streamlm.counting.addition import add_up
from streamlm.counting.counts import Counts
from streamlm.counting.keys import key_of, keys_of, missing_suffixes
from streamlm.formats.arpa.stored_probabilities import Listed, StoredProbabilities
from streamlm.formats.ngrams import ids_of, of_order
from streamlm.store.segments import SegmentInfo, SegmentSum
from streamlm.store.sorter import Sorter
from streamlm.store.transaction import Transaction
from streamlm.store.writer import Writer


class Rows(NamedTuple):
    ids: np.ndarray  # uint32[n, order]
    probabilities: np.ndarray  # int64, as they are stored
    backoffs: np.ndarray


class Entries:
    """Sorts each probability to its n-gram, and each back-off to its context."""

    def __init__(self, writer: Writer) -> None:
        self._order = writer.state.settings.order
        self._sorter, self._lock = Sorter(writer.scratch, writer.counts.width), threading.Lock()
        self.listed = np.zeros(self._order, np.int64)  # rows, by order

    def add(self, rows: Rows, sign: int = 1) -> None:
        """Threads may add together. A `sign` of -1 takes rows back."""
        ids, probabilities, backoffs = rows
        self._sorter.add(ids, sign, sign * probabilities)
        if ids.shape[1] < self._order:
            keys = keys_of(ids, self._order - 1)
            self._sorter.add_keyed(keys, HIDDEN_MASS, sign, sign * backoffs)
        with self._lock:
            self.listed[ids.shape[1] - 1] += sign * len(ids)

    def tree(self) -> "Tree":
        return Tree(self._sorter.sorted(), self.listed.copy())


class Tree:
    """The sorted entries as a model stores them. Once written, it tells what was amiss."""

    def __init__(self, entries: SegmentSum, listed: np.ndarray) -> None:
        self.entries, self._ngrams, self._lock = entries, listed, threading.Lock()
        self.repeated: dict[int, list[np.ndarray]] = {}  # by order; each is stored as its mean
        self.unlisted = 0  # contexts that have followers but no line of their own
        self.example = np.empty(0, np.uint32)

    def write(self, transaction: Transaction) -> SegmentInfo:
        progress.begin("storing", self.entries.ngrams, "values")
        return transaction.write(self)

    def install(self, transaction: Transaction, written: SegmentInfo) -> None:
        transaction.list_segments(written)
        transaction.hold_arpa(self._ngrams, StoredProbabilities.name)

    def family_ranges(self) -> list[range]:
        return self.entries.family_ranges()

    def chunks(self, families: range) -> Iterator[Counts]:
        root = previous = key_of([], self.entries.width)
        for entries in self.entries.chunks(families):
            self._note_unlisted(entries)
            chunk = self._without_repeats(entries)
            needed = (chunk.words != HIDDEN_MASS) | (Listed.of(chunk).log10s != 0)
            if len((chunk := chunk if needed.all() else chunk.keep(needed)).keys):
                keys = np.concatenate([previous, chunk.keys])
                yield add_up([chunk, _missing_suffixes(keys)], chunk.width)
                previous = chunk.keys[-1:]
        if len((last := _missing_suffixes(np.concatenate([previous, root]))).keys):
            yield last

    def root(self) -> Counts:
        return self._without_repeats(self.entries.root())

    def _note_unlisted(self, entries: Counts) -> None:
        unlisted = np.flatnonzero(entries.words[entries.starts[:-1]] != HIDDEN_MASS)
        if len(unlisted):
            with self._lock:
                self.unlisted += len(unlisted)
                self.example = entries.keys[unlisted[0], : entries.depths[unlisted[0]]][::-1]

    def _without_repeats(self, entries: Counts) -> Counts:
        lines, log10s = Listed.of(entries)
        if lines.max() == 1:
            return entries
        extra = (lines - 1) * (entries.words != HIDDEN_MASS)
        repeated = entries.keep(extra > 0)
        with self._lock:
            np.subtract.at(self._ngrams, np.repeat(entries.depths, entries.sizes), extra)
            for depth in np.unique(repeated.depths).tolist():
                ids = ids_of(of_order(repeated, depth + 1), depth + 1)
                self.repeated.setdefault(depth + 1, []).append(ids)
        return Listed(np.ones_like(lines), log10s // lines).stored_in(entries)


def _missing_suffixes(keys: np.ndarray) -> Counts:
    """The contexts that these sorted keys lack, with back-off 0."""
    found = missing_suffixes(keys)
    zeros = np.zeros(len(found), np.int64)
    return Counts.of_ngrams(found, zeros + HIDDEN_MASS, zeros + 1, zeros)
