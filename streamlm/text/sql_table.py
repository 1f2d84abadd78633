"""The rows of a table in an SQLite database, as records. It is only read, a batch at a time."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import sqlite_utils

from streamlm.base import progress
from streamlm.base.errors import InputError, UsageError
from streamlm.base.settings import Settings
from streamlm.text.canonical import Tokenizer, without_bad_words
from streamlm.text.fields import (
    DEFAULT_FIELD,
    column_number,
    describe_missing,
    find_field,
    listed,
)
from streamlm.text.layouts import RECORD_TOO_LARGE
from streamlm.text.pieces import MAX_RECORD_BYTES, READ_BYTES, Piece, ReadOptions, Record

_FIRST_ROWS, _MOST_ROWS = 16, 1 << 13
_ROWID_NAMES = ("rowid", "_rowid_", "oid")  # a column may have taken any of them
_BUSY_SECONDS = 30


class Batch(NamedTuple):
    rowids: Sequence[int]  # in a view, the rows' numbers
    cells: Sequence[Any]  # text is UTF-8, and null is empty
    rows: list[tuple]  # those two, and then every column if records are kept


class SqlTable:
    """A table or a view, and the column that holds its text."""

    def __init__(self, path: str, options: ReadOptions) -> None:
        if not os.path.isfile(path):
            raise UsageError(f"--table reads a local SQLite file, which {path} is not; give one")
        self.path, self._options = path, options
        with self._explained():
            uri = f"{Path(path).resolve().as_uri()}?mode=ro"
            connection = sqlite3.connect(uri, _BUSY_SECONDS, uri=True)
            try:
                self._database = sqlite_utils.Database(connection, execute_plugins=False)
                self._describe(str(options.table), options.field or DEFAULT_FIELD)
            except BaseException:
                connection.close()
                raise
            connection.text_factory = bytes  # so that a bad cell is one bad record

    def close(self) -> None:
        self._database.close()

    def batches(self, after: int | None = None) -> Iterator[Batch]:
        """In the order of rowids. No lock is held between batches, unless there are no rowids."""
        others = (
            "".join(f", {_quoted(name)}" for name in self._columns) * self._options.keep_records
        )
        query = f"SELECT {self.rowid or 'row_number() OVER ()'}, {self._cell}{others} {self._from}"
        count = _FIRST_ROWS
        with self._explained():
            cursor = None if self.rowid else self._database.execute(query)
            while True:
                later = "" if after is None else f"WHERE {self.rowid} > {after}"
                page = f"{query} {later} ORDER BY 1 LIMIT {count}"
                if not (rows := cursor.fetchmany(count) if cursor else self._ask(page)):
                    return
                rowids, cells, *_ = zip(*rows, strict=True)
                yield Batch(rowids, cells, rows)
                progress.advance(size := sum(map(len, filter(_is_bytes, cells))) + len(rows))
                count = max(min(2 * count, count * READ_BYTES // size, _MOST_ROWS), 1)
                after = rowids[-1]

    def cells_at(self, rowids: Sequence[int]) -> dict[int, Any]:
        wanted = f"WHERE {self.rowid} IN ({','.join(map(str, rowids))})"
        return dict(self._ask(f"SELECT {self.rowid}, {self._cell} {self._from} {wanted}"))

    def rows_up_to(self, rowid: int) -> int:
        return self._ask(f"SELECT count(*) {self._from} WHERE {self.rowid} <= {rowid}")[0][0]

    def piece(self, batch: Batch, settings: Settings, options: ReadOptions) -> Piece:
        def reject(rowids: Sequence[int], problem: str, index: int) -> None:
            options.reject(f"{self.name}, {self.rowid or 'row'} {rowids[index]}: {problem}")

        texts, rowids, rows = _texts(batch.cells), batch.rowids, batch.rows
        if texts is None:
            problems = list(map(self._problem, batch.cells))
            for index, problem in enumerate(problems):
                if problem:
                    reject(rowids, problem, index)
            good = [not problem for problem in problems]
            rowids, rows = list(compress(rowids, good)), list(compress(rows, good))
            texts = [row[1].decode() for row in rows]
        text = Tokenizer(settings, options.by_line).items(texts)
        records = list(map(self._record, rows)) if options.keep_records else None
        piece = Piece(text, {"lines": batch.rowids[-1]}, records)
        return without_bad_words(piece, settings, partial(reject, rowids))

    def _describe(self, wanted: str, field: str) -> None:
        names = [*self._database.table_names(), *self._database.view_names()]
        if (table := find_field(wanted, names)) is None:
            raise InputError(
                f"{self.path} has no table {wanted!r}; those present are {listed(names)}; "
                "choose one with --table"
            )
        self.table, self.name, self._from = (
            table,
            f"{self.path}, table {table}",
            f"FROM {_quoted(table)}",
        )
        self._columns = [
            each[0] for each in self._database.execute(f"SELECT * {self._from} LIMIT 0").description
        ]
        column, number = find_field(field, self._columns), column_number(field) or 0
        if column is None and not 0 < number <= len(self._columns):
            raise InputError(f"{self.name}: {describe_missing(field, self._columns)}")
        self.column = self._columns[number - 1] if column is None else column
        self._cell = f"coalesce({_quoted(self.column)}, '')"
        self.never_reuses_rowids = "AUTOINCREMENT" in self._database[table].schema.upper()
        self.rowid = next((n for n in _ROWID_NAMES if not find_field(n, self._columns)), None)
        try:
            self._database.execute(f"SELECT {self.rowid} {self._from} LIMIT 0")
        except sqlite3.OperationalError:  # WITHOUT ROWID
            self.rowid = None
        if table in self._database.view_names():
            self.rowid = None

    def _problem(self, cell: Any) -> str | None:
        if not _is_bytes(cell):
            return f"field {self.column!r} holds {cell}, not a string; choose another with --field"
        if len(cell) > MAX_RECORD_BYTES:
            return RECORD_TOO_LARGE
        return None if _texts([cell]) else "its text is not UTF-8; store it as UTF-8"

    def _record(self, row: tuple) -> Record:
        values = (each.decode(errors="replace") if _is_bytes(each) else each for each in row[2:])
        return dict(zip(self._columns, values, strict=True))

    def _ask(self, query: str) -> list[tuple]:
        with self._explained():
            return self._database.execute(query).fetchall()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            is_other = getattr(error, "sqlite_errorname", "") == "SQLITE_NOTADB"
            remedy = "leave out --table" if is_other else "check it, and run the command again"
            raise InputError(f"cannot read {self.path} with SQLite: {error}; {remedy}") from error


def read_table(path: str, settings: Settings, options: ReadOptions) -> Iterator[Piece]:
    with contextlib.closing(SqlTable(path, options)) as table:
        for batch in table.batches():
            yield table.piece(batch, settings, options)


_is_bytes = bytes.__instancecheck__


def _texts(cells: Sequence[Any]) -> list[str] | None:
    """None if any is not text of a fit size."""
    try:
        return list(map(bytes.decode, cells)) if max(map(len, cells)) <= MAX_RECORD_BYTES else None
    except (TypeError, UnicodeDecodeError):
        return None


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
