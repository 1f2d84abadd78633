"""An ARPA file into a frozen model."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby, takewhile
from pathlib import Path

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import InputError, warn
from streamlm.base.ids import EOS, MARKER_NAMES, UNK
from streamlm.base.resources import Resources
from streamlm.base.settings import Settings
from streamlm.formats.arpa.entries import Entries, Rows
from streamlm.formats.arpa.repeats import overruled
from streamlm.formats.arpa.sections import ArpaReader, parse_rows
from streamlm.formats.arpa.stored_probabilities import UNLISTED_LOG10
from streamlm.formats.arpa.text_writer import QUANTISED_REMARK
from streamlm.formats.file_words import FileWords
from streamlm.formats.line_blocks import Block, Rereadable
from streamlm.store.state import QUANTISED
from streamlm.store.writer import new_model


def import_arpa(
    path: Path,
    source: str,
    blocks: Iterator[Block],
    resources: Resources,
    *,
    order: int | None,
    encoding: str | None,
    force: bool,
) -> None:
    """`blocks` are those of the file `source`, which is read again if it repeats n-grams."""
    words = FileWords()
    with Rereadable(source, blocks, encoding, beside=path) as file:
        reader = ArpaReader(file.blocks())
        header, name = reader.header[:order], reader.name
        with (
            new_model(path, Settings(len(header)), resources, force=force) as writer,
            writer.transaction() as transaction,
        ):
            entries = Entries(writer)

            def add(lines: tuple[int, Block]) -> None:
                entries.add(parse_rows(*lines, words))

            progress.begin("reading ARPA", sum(header) + sum(header[:-1]), "values")
            for section, lines in groupby(_lines(reader, len(header)), lambda each: each[0]):
                spread: Callable = map if section == 1 else resources.map
                list(spread(add, lines))
            tree, listed = entries.tree(), entries.listed.tolist()
            unigrams = tree.entries.root().words
            if not len(unigrams):
                raise InputError(f"{name} lists no 1-grams, so it is no model")
            vocabulary = words.vocabulary(words.ids_met(), name, encoding)
            written, repeated = tree.write(transaction), tree.repeated
            if repeated:
                for rows in overruled(_rows_again(file, repeated, words), repeated):
                    entries.add(rows, -1)
                written = (tree := entries.tree()).write(transaction)
            tree.install(transaction, written)
            transaction.update_words(vocabulary)
            if QUANTISED_REMARK in reader.preamble:
                transaction.approximate(QUANTISED)

    if listed != header:
        warn(f"{name} lists {listed} n-grams, but its header says {header}")
    for marker in sorted({UNK, EOS} - set(unigrams[unigrams <= EOS].tolist())):
        warn(f"{name} has no {MARKER_NAMES[marker]}; it gets the log probability {UNLISTED_LOG10}")
    if repeated:
        warn(
            f"{name} repeats {sum(listed) - entries.listed.sum():,} n-gram(s), such as "
            f"{words.quote(repeated[min(repeated)][0][0])}; as in KenLM, the first line counts"
            + " (of <unk>, the last)"
            * bool(1 in repeated and UNK in np.concatenate(repeated[1]))
        )
    if tree.unlisted:
        warn(
            f"{name} lacks {tree.unlisted:,} prefix(es) of its n-grams, such as "
            f"{words.quote(tree.example)}; their back-offs are taken as 0"
        )


def _lines(reader: ArpaReader, top: int) -> Iterator[tuple[int, Block]]:
    return takewhile(lambda lines: lines[0] <= top, reader.sections())


def _rows_again(file: Rereadable, orders: Iterable[int], words: FileWords) -> Iterator[Rows]:
    progress.begin("finding repeated n-grams")
    for order, block in _lines(ArpaReader(file.blocks()), max(orders)):
        if order in orders:
            yield parse_rows(order, block, words)
