"""A model's raw counts, as an SRILM count file or as plain SQLite rows."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import ModelError
from streamlm.base.ids import BOS
from streamlm.base.resources import Resources
from streamlm.formats.line_renderer import WordBytes, counted_lines, pieces_of
from streamlm.formats.ngrams import ids_of, of_order
from streamlm.formats.output import compressor_for, new_file, open_for_lines
from streamlm.store.lexicon import Lexicon
from streamlm.store.snapshot import Snapshot


def export_counts(
    snapshot: Snapshot, output: Path, resources: Resources, *, force: bool
) -> list[int]:
    """Returns the n-grams written, by order."""
    compress = compressor_for(output)
    spellings = WordBytes.of(Lexicon(snapshot.words, resources.memory).names)
    written = [0] * snapshot.state.settings.order
    with open_for_lines(output, force=force) as write:
        rows = _counted_rows(snapshot, written)
        for text in resources.map(lambda each: compress(counted_lines(spellings, *each)), rows):
            write(text)
    return written


def export_sqlite(
    snapshot: Snapshot, output: Path, resources: Resources, *, force: bool
) -> list[int]:
    """One table, `ngrams`, indexed by context and word. Returns its rows, by order."""
    import sqlite_utils

    names = Lexicon(snapshot.words, resources.memory).names
    written = [0] * snapshot.state.settings.order
    with new_file(output, force=force) as path:
        try:
            with contextlib.closing(sqlite_utils.Database(path)) as database:
                database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
                columns = {"n": int, "context": str, "word": str, "count": int}
                table = database.create_table("ngrams", columns, not_null=columns.keys())
                for ids, counts in _counted_rows(snapshot, written):
                    *context, words = (names[column].tolist() for column in ids.T)
                    contexts = (
                        map(" ".join, zip(*context, strict=True)) if context else [""] * len(ids)
                    )
                    # `insert_all` examines each value in Python, which takes many times as long.
                    with database.conn:
                        database.conn.executemany(
                            f"INSERT INTO ngrams VALUES ({ids.shape[1]}, ?, ?, ?)",
                            zip(contexts, words, counts.tolist(), strict=True),
                        )
                progress.begin("indexing")
                table.create_index(["context", "word"], unique=True)
        except sqlite3.Error as error:
            raise ModelError(f"cannot write {output}: {error}; check the free space") from error
    return written


def _counted_rows(snapshot: Snapshot, tally: list[int]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows of ids with their counts, shortest first. `tally` counts them by order.

    The words of a fixed vocabulary that the text lacks have the count 0.
    """
    progress.begin("writing counts", sum(snapshot.state.ngrams))
    if sentences := snapshot.state.sentences:
        tally[0] += 1
        yield np.array([[BOS]], np.uint32), np.array([sentences])
    if snapshot.state.settings.closed_vocabulary:
        unseen = np.setdiff1d(snapshot.words.all()[0], snapshot.counts.root().words)
        tally[0] += len(unseen)
        for span in pieces_of(len(unseen)):
            yield unseen[span, None], np.zeros(len(unseen[span]), np.int64)
    for order in range(1, len(tally) + 1):
        for chunk in snapshot.counts.below_root() if order > 1 else [snapshot.counts.root()]:
            ngrams = of_order(chunk, order)
            ids = ids_of(ngrams, order)
            yield from ((ids[span], ngrams.counts[span]) for span in pieces_of(len(ids)))
            tally[order - 1] += len(ids)
            progress.advance(len(ids))
