"""Records as CSV or TSV, with a header."""

import csv
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from streamlm.base.errors import InputError
from streamlm.text.fields import describe_missing, find_field
from streamlm.text.layouts import RECORD_TOO_LARGE, Records
from streamlm.text.pieces import MAX_RECORD_BYTES, Position, Record

_DELIMITERS = ",\t;|"
_NO_DELIMITER = "\x1f"  # of a table with one column, whose commas are text
_MOST_TITLE_LINES = 20
_MOST_FOLLOWED_LINES = 1000  # in one record; past them, its opening quote is taken for a slip


class _Header(NamedTuple):
    names: list[str]
    delimiter: str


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
        names, delimiter = self.header
        self.spans = []
        field = find_field(self.field, names)
        if field is None:
            raise InputError(f"{self.name}: {describe_missing(self.field, names)}")
        column, width, rows = names.index(field), len(names), []
        for index, stop, row in self._rows(self.header, lines, start, first_line, final):
            if row == names or not (any(row) and "".join(row).strip()):
                continue
            if len(row) != width and (len(row) <= column or "".join(row[width:]).strip()):
                self.reject(
                    first_line + index,
                    f"the header has {width} cells, but this row has {len(row)}; "
                    f"give each row all its cells, and quote those that hold {delimiter!r}",
                )
                continue
            rows.append(row)
            self.spans.append((first_line + index, first_line + stop))
        kept = rows if self.options.keep_records else []
        return [row[column] for row in rows], [dict(zip(names, r, strict=False)) for r in kept]

    def _find_header(self, lines: list[str], first_line: int, final: bool) -> int:
        """Set `header` if it has come, and return the index of the line after it."""
        filled = [index for index, line in enumerate(lines) if line.strip(_DELIMITERS + ' "\n')]
        first = [self._as_header(lines[index]) for index in filled[:_MOST_TITLE_LINES]]
        labels = [[name for name in header.names if name.strip()] for header in first]
        widest: list[str] = []
        for at, (names, delimiter) in enumerate(first):
            # A title is narrower than the header; a row of data with the field's name is not.
            is_data = 1 < len(widest) >= len(labels[at])
            is_title = len(labels[at]) == 1 and any(
                len(next_) > 1 and find_field(self.field, next_)
                for next_ in labels[at + 1 : at + 2]
            )
            if find_field(self.field, names) and not (is_data or is_title):
                self.header = _Header(names, delimiter if len(names) > 1 else _NO_DELIMITER)
                return filled[at] + 1
            widest = max(widest, labels[at], key=len)
        if filled and (final or len(filled) >= _MOST_TITLE_LINES):
            raise InputError(
                f"{self.name}, line {first_line + filled[0]}: "
                f"{describe_missing(self.field, widest)} (a table needs a header row; "
                "--field '' reads the file as plain text)"
            )
        return 0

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
                if source.exhausted and not final:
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
