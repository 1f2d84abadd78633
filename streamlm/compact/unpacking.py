"""Reads a whole quantised model: to list its n-grams, or to check it."""

from pathlib import Path

import numpy as np

from streamlm.base import progress
from streamlm.base.ids import MARKER_NAMES
from streamlm.base.resources import Resources
from streamlm.base.settings import Settings
from streamlm.compact.codebooks import decoding, stored_codebooks
from streamlm.compact.trie import Trie
from streamlm.formats.arpa.entries import Entries, Rows
from streamlm.formats.arpa.text_writer import log10_of, to_units
from streamlm.store.snapshot import Snapshot
from streamlm.store.state import QUANTISED
from streamlm.store.writer import new_model

_SPANS_AT_ONCE = 1 << 18


def unpack(model: Snapshot, path: Path, resources: Resources, *, order: int) -> None:
    """Write its n-grams up to this order as an imported ARPA model."""
    books = stored_codebooks(model)
    trie = Trie.of(model, books, resources.memory // 3)
    with (
        decoding(model.database),
        new_model(path, Settings(order), resources, force=False) as writer,
        writer.transaction() as transaction,
    ):
        entries = Entries(writer)

        def add(ids: np.ndarray) -> None:
            *_, matches = trie.spans_of(ids, ids.shape[1])
            book = books[ids.shape[1]]
            numbers = book.probabilities[matches["probability"]], book.backoffs[matches["backoff"]]
            entries.add(Rows(ids, *(to_units(log10_of(each)) for each in numbers)))

        add(np.append(list(MARKER_NAMES), model.words.all()[0]).astype(np.uint32)[:, None])
        progress.begin("unpacking", sum(model.state.ngrams[1:order]))
        for each, size in enumerate(model.state.ngrams[1:order], 2):
            for start in range(0, size, step := _SPANS_AT_ONCE // each):
                add(ids := trie.spelled(each, np.arange(start, min(start + step, size))))
                progress.advance(len(ids))
        tree = entries.tree()
        tree.install(transaction, tree.write(transaction))
        transaction.update_words(model.words.as_dict())
        transaction.approximate(QUANTISED)


def check_trie(model: Snapshot) -> None:
    model.database.verify()
    model.words.verify()
    for order, pages in Trie.of(model, stored_codebooks(model), memory=0).pages.items():
        if pages.size != model.state.ngrams[order - 1]:
            raise model.database.damaged("it has other n-grams than it says")
        pages.read_all()
