"""Records as CSV or TSV."""

import csv
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from streamlm.base.errors import InputError
from streamlm.text import headers
from streamlm.text.fields import column_number, describe_missing, find_field
from streamlm.text.headers import MOST_TITLE_LINES
from streamlm.text.layouts import RECORD_TOO_LARGE, Records
from streamlm.text.pieces import MAX_RECORD_BYTES, Position, Record

_DELIMITERS = ",\t;|"
_NO_DELIMITER = "\x1f"  # of a table with one column, whose commas are text
_LEAST_REGULAR = 0.6  # of the rows; if fewer are of one width, the table has one column
_MOST_FOLLOWED_LINES = 1000  # in one record; past them, its opening quote is taken for a slip


class _Header(NamedTuple):
    names: list[str]
    delimiter: str
    is_written: bool = True  # or else the names are the columns' numbers


class Table(Records):
    format = "csv"

    @cached_property
    def header(self) -> _Header | None:
        return _Header(*self.saved["header"]) if "header" in self.saved else None

    def position(self) -> Position | None:
        position = super().position()
        return {**position, "header": list(self.header)} if position and self.header else position

    def parse(self, text: bytes, first_line: int, final: bool) -> tuple[list[str], list[Record]]:
        csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_RECORD_BYTES))
        lines = [line.decode() for line in text.splitlines(keepends=True)]
        start = 0 if self.header else self._find_header(lines, first_line, final)
        if not self.header:
            self.held = text
            return [], []
        if start:
            self.header_lines = first_line + start - 1
        names, delimiter, is_written = self.header
        self.spans = []
        column, width, rows = headers.column_of(self.field, names), len(names), []
        if column is None:
            raise InputError(f"{self.name}: {describe_missing(self.field, names)}")
        # Joined files repeat the header. In a lone column, the same word may well be the text.
        repeat = names if is_written and width > 1 else None
        for index, stop, row in self._rows(self.header, lines, start, first_line, final):
            if row == repeat or not lines[index].strip():
                continue
            if len(row) != width and (len(row) <= column or "".join(row[width:]).strip()):
                if "".join(row).strip():
                    self.reject(
                        first_line + index,
                        f"the {'header' if is_written else 'table'} has {width} cells, but this "
                        f"row has {len(row)}; give each row all its cells, and quote those that "
                        f"hold {delimiter!r}",
                    )
                continue
            rows.append(row)
            self.spans.append((first_line + index, first_line + stop))
        kept, keys = rows if self.options.keep_records else [], headers.distinct(names)
        return [row[column] for row in rows], [dict(zip(keys, r, strict=False)) for r in kept]

    def _find_header(self, lines: list[str], first_line: int, final: bool) -> int:
        """Set `header` if it has come, and return the index of the line after it."""
        all_filled = (at for at, line in enumerate(lines) if line.strip(_DELIMITERS + ' "\n'))
        filled = list(islice(all_filled, MOST_TITLE_LINES))
        is_enough = final or len(filled) == MOST_TITLE_LINES
        if not filled:
            return 0
        if column_number(self.field):
            if not (is_enough or self.options.following or self.options.by_line):
                return 0
            delimiter, rows, ends = _regular_rows(lines[: filled[-1] + 1], self.name)
            delimiters = [delimiter] * len(rows)
        else:
            first, ends = [self._as_header(lines[at]) for at in filled], [at + 1 for at in filled]
            rows, delimiters = [each.names for each in first], [each.delimiter for each in first]
        try:
            names, _, taken = headers.find(rows, self.field, self.name)
        except headers.NoHeader as error:
            if not is_enough:
                return 0
            raise InputError(
                f"{self.name}, line {first_line + filled[0]}: {error}, "
                "or give --field '' to read the file as plain text"
            ) from None
        delimiter = delimiters[max(taken - 1, 0)] if len(names) > 1 else _NO_DELIMITER
        self.header = _Header(names, delimiter, taken > 0)
        return ends[taken - 1] if taken else 0

    def _as_header(self, line: str) -> _Header:
        """Split so as to name the field if that can be, and else into the most cells."""
        readings = (_Header(_cells(line, each), each) for each in _DELIMITERS)
        return max(
            readings, key=lambda each: (bool(find_field(self.field, each.names)), len(each.names))
        )

    def _rows(
        self, header: _Header, lines: list[str], start: int, first_line: int, final: bool
    ) -> Iterator[tuple[int, int, list[str]]]:
        """Each row, after the span of its lines. Many TSV files do not quote at all, so
        there a line that makes no sense as quoted is split at its tabs.
        """
        delimiter = header.delimiter
        lenient = delimiter in ("\t", _NO_DELIMITER)
        while start < len(lines):
            source = _Lines(lines, start)
            try:
                for row in _reader(source, delimiter):
                    if source.next > start + 1 and _are_unquoted_rows(lines, start, header):
                        raise csv.Error
                    yield start, source.next, row
                    start = source.next
            except csv.Error:
                problem = "a quoted cell is not closed, or text follows its closing quote; "
                problem += 'write a quote inside a cell as ""'
                if source.exhausted and not (final or _are_unquoted_rows(lines, start, header)):
                    held = "".join(lines[start:]).encode()
                    overdue = self.options.following and len(lines) - start > _MOST_FOLLOWED_LINES
                    if len(held) > MAX_RECORD_BYTES:
                        problem = f"{RECORD_TOO_LARGE} (or a quoted cell is not closed)"
                    elif not overdue:
                        self.held = held
                        return
                if lenient:
                    yield start, start + 1, lines[start][:-1].split(delimiter)
                else:
                    self.reject(first_line + start, problem)
                start += 1


class _Lines:
    """Lines for a CSV reader, which tell how far it has read."""

    def __init__(self, lines: list[str], start: int) -> None:
        self._lines, self.next, self.exhausted = lines, start, False

    def __iter__(self) -> Iterator[str]:
        for self.next in range(self.next + 1, len(self._lines) + 1):  # noqa: B020
            yield self._lines[self.next - 1]
        self.exhausted = True


def _regular_rows(lines: list[str], name: str) -> tuple[str, headers.Rows, list[int]]:
    """With no name to look for, the delimiter is the one that gives rows of one width. Returns it,
    the rows that are not empty, and the index of the line after each.
    """
    readings: list[tuple[float, int, str, headers.Rows, list[int]]] = []
    for delimiter in ("\t", ";", "|", ",", _NO_DELIMITER):
        rows, ends, source = [], [], _Lines(lines, 0)
        quote = None if delimiter == "\t" else '"'
        with suppress(csv.Error):
            for row in csv.reader(source, delimiter=delimiter, quotechar=quote):
                if "".join(row).strip():
                    rows.append([_unquoted(cell) for cell in row] if delimiter == "\t" else row)
                    ends.append(source.next)
        width = headers.usual_width(rows)
        # A quote that opens inside a cell shows that the wrong sign was taken to part them.
        regular = sum(len(row) == width and not _has_stray_quote(row, delimiter) for row in rows)
        share = regular / len(rows) if width > 1 else _LEAST_REGULAR * (delimiter == _NO_DELIMITER)
        is_named = delimiter == "\t" and width > 1 and ".tsv" in name.lower()
        readings.append((share + is_named, -len(readings), delimiter, rows, ends))
    return max(readings)[2:]


def _unquoted(cell: str) -> str:
    return cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def _has_stray_quote(row: list[str], delimiter: str) -> bool:
    return delimiter in ";|" and any(',"' in cell and cell.count('"') % 2 for cell in row)


def _are_unquoted_rows(lines: list[str], start: int, header: _Header) -> bool:
    """A quote seems to join two lines of a TSV file, but each has all its cells."""
    cells = [line.count("\t") + 1 for line in lines[start : start + 2]]
    return header.delimiter == "\t" and cells == [len(header.names)] * 2


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(_reader([line], delimiter))
    except csv.Error:
        return [line.strip()]
