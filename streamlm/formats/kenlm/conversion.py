"""A trie as an ARPA file, or as a frozen model."""

from pathlib import Path

import numpy as np

from streamlm.base import progress
from streamlm.base.resources import Resources
from streamlm.base.settings import Settings
from streamlm.formats.arpa.entries import Entries, Rows
from streamlm.formats.arpa.text_writer import to_units, write_arpa
from streamlm.formats.kenlm.listing import header_of, rows_of
from streamlm.formats.kenlm.mapped_model import MappedModel
from streamlm.store.spellings import Spellings
from streamlm.store.writer import new_model


def export_trie(
    model: MappedModel, output: Path, resources: Resources, *, order: int, force: bool
) -> list[int]:
    """Its n-grams up to this order. Returns how many were written, by order."""
    names, header = Spellings(*model.words.all(), model.words.id_limit).names, header_of(model)
    top = sum(map(bool, header[:order]))
    backoffs = (rows.log10_backoffs for rows in rows_of(model, top))
    least = top + (top < order and (top == 1 or any(map(np.count_nonzero, backoffs))))  # type: ignore[arg-type]
    sections = (rows_of(model, each) for each in range(1, order + 1))
    return write_arpa(output, names, header[:order], sections, resources, force=force, least=least)


def import_trie(
    model: MappedModel, path: Path, resources: Resources, *, order: int | None, force: bool
) -> None:
    header, (ids, text) = header_of(model)[:order], model.words.all()
    with (
        new_model(path, Settings(len(header)), resources, force=force) as writer,
        writer.transaction() as transaction,
    ):
        entries = Entries(writer)
        progress.begin("reading the trie", sum(header) + sum(header[:-1]), "values")
        for each in range(1, len(header) + 1):
            for ngrams, probabilities, backoffs in rows_of(model, each):
                assert backoffs is not None
                entries.add(Rows(ngrams, to_units(probabilities), to_units(backoffs)))
        tree = entries.tree()
        tree.install(transaction, tree.write(transaction))
        transaction.update_words(dict(zip(text.split(b"\n")[:-1], ids.tolist(), strict=True)))
