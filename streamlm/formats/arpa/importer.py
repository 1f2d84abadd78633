"""An ARPA file into a frozen model."""

import threading
from collections.abc import Callable, Iterator
from itertools import groupby, takewhile
from pathlib import Path

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import InputError, warn
from streamlm.base.ids import EOS, HIDDEN_MASS, MARKER_NAMES, UNK
from streamlm.base.resources import Resources
from streamlm.base.settings import Settings
from streamlm.counting.addition import add_up
from streamlm.counting.counts import Counts
from streamlm.counting.keys import key_of, keys_of, missing_suffixes
from streamlm.formats.arpa.sections import ArpaReader, parse_rows
from streamlm.formats.arpa.stored_probabilities import UNLISTED_LOG10, Listed, StoredProbabilities
from streamlm.formats.file_words import FileWords
from streamlm.formats.line_blocks import Block
from streamlm.store.segments import SegmentSum
from streamlm.store.sorter import Sorter
from streamlm.store.writer import new_model


def import_arpa(
    path: Path,
    blocks: Iterator[Block],
    resources: Resources,
    *,
    order: int | None,
    encoding: str | None,
    force: bool,
) -> None:
    reader, words = ArpaReader(blocks), FileWords()
    header = reader.header[:order]
    with (
        new_model(path, Settings(len(header)), resources, force=force) as writer,
        writer.transaction() as transaction,
    ):
        sorter = Sorter(writer.scratch, writer.counts.width)
        progress.begin("reading ARPA", sum(header) + sum(header[:-1]), "values")
        listed = _read(reader, len(header), words, sorter, resources)
        tree = _Tree(sorter.sorted(), len(header))
        unigrams = tree.entries.root().words
        if not len(unigrams):
            raise InputError(f"{reader.name} lists no 1-grams, so it is no model")
        vocabulary = words.vocabulary(words.ids_met(), reader.name, encoding)
        progress.begin("storing", tree.entries.ngrams, "values")
        transaction.list_segments(transaction.write(tree))
        transaction.hold_arpa(listed - tree.repeats, StoredProbabilities.name)
        transaction.update_words(vocabulary)

    if listed.tolist() != header:
        warn(f"{reader.name} lists {listed.tolist()} n-grams, but its header says {header}")
    for marker in sorted({UNK, EOS} - set(unigrams[unigrams <= EOS].tolist())):
        name = MARKER_NAMES[marker]
        warn(f"{reader.name} has no {name}; it gets the log probability {UNLISTED_LOG10}")
    if repeats := tree.repeats.sum():
        warn(f"{reader.name} repeats {repeats:,} n-gram(s); each gets the mean of its logarithms")
    if tree.unlisted:
        warn(
            f"{reader.name} lacks {tree.unlisted:,} prefix(es) of its n-grams, such as "
            f"{words.quote(tree.example)}; their back-offs are taken as 0"
        )


def _read(
    reader: ArpaReader, top: int, words: FileWords, sorter: Sorter, resources: Resources
) -> np.ndarray:
    """Sort each probability to its n-gram, and each back-off to its context. Returns the rows."""

    def add(lines: tuple[int, Block]) -> int:
        rows = parse_rows(*lines, words)
        sorter.add(rows.ids, 1, rows.probabilities)
        if lines[0] < top:
            sorter.add_keyed(keys_of(rows.ids, top - 1), HIDDEN_MASS, 1, rows.backoffs)
        return len(rows.ids)

    listed = np.zeros(top, np.int64)
    wanted = takewhile(lambda lines: lines[0] <= top, reader.sections())
    for order, section in groupby(wanted, lambda lines: lines[0]):
        spread: Callable = map if order == 1 else resources.map
        listed[order - 1] = sum(spread(add, section))
    return listed


class _Tree:
    """The sorted entries as a model stores them, and what was amiss with them."""

    def __init__(self, entries: SegmentSum, order: int) -> None:
        self.entries = entries
        self.repeats = np.zeros(order, np.int64)
        self.unlisted = 0  # contexts that have followers but no line of their own
        self.example = np.empty(0, np.uint32)
        self._lock = threading.Lock()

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
        with self._lock:
            np.add.at(self.repeats, np.repeat(entries.depths, entries.sizes), extra)
        return Listed(np.ones_like(lines), log10s // lines).stored_in(entries)


def _missing_suffixes(keys: np.ndarray) -> Counts:
    """The contexts that these sorted keys lack, with back-off 0."""
    found = missing_suffixes(keys)
    zeros = np.zeros(len(found), np.int64)
    return Counts.of_ngrams(found, zeros + HIDDEN_MASS, zeros + 1, zeros)
