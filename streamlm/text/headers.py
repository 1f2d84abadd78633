"""Which of a table's first rows is its header, if any, and which column holds the text."""

import logging
import re
from collections import Counter
from typing import NamedTuple

from streamlm.text.fields import column_number, describe_missing, find_field

MOST_TITLE_LINES = 20
_NUMBER = re.compile(r"\s*[-+]?\d[\d.,:/ -]*")  # or a date
_LABEL = re.compile(r"(?:[^\W\d]|# ?)[\w.:/()%#-]*(?: [\w.:/()%#-]+){0,3}|#")
_NO_VALUE = {"", "na", "n/a", "#n/a", "nan", "null", "none", "inf", "infinity"}
_USUAL_LABELS = {"id", "label", "text", "sentence", "body", "content", "message", "review", "tweet"}

Rows = list[list[str]]


class Header(NamedTuple):
    names: list[str]
    column: int  # of the text
    rows: int  # that are no data: titles and the header itself; 0 if the table has no header


class NoHeader(Exception):
    """Says which fields there are."""


def find(rows: Rows, field: str, place: str) -> Header:
    """`rows` are the first that are not empty."""
    number = column_number(field)
    if number and number <= (width := usual_width(rows)):
        return _by_number(rows, number, width, place)
    labels = [[name for name in row if name.strip()] for row in rows]
    widest: list[str] = []
    for at, names in enumerate(rows):
        # A title is narrower than the header; a row of data with the field's name is not.
        is_data = 1 < len(widest) >= len(labels[at])
        is_title = len(labels[at]) == 1 and any(
            len(next_) > 1 and find_field(field, next_) for next_ in labels[at + 1 : at + 2]
        )
        if (name := find_field(field, names)) and not (is_data or is_title):
            return Header(names, names.index(name), at + 1)
        widest = max(widest, labels[at], key=len)
    raise NoHeader(
        f"{describe_missing(field, widest)} (in a table with no header, by its number from 1)"
    )


def column_of(field: str, names: list[str]) -> int | None:
    if (name := find_field(field, names)) is not None:
        return names.index(name)
    number = column_number(field)
    return number - 1 if number and number <= len(names) else None


def usual_width(rows: Rows) -> int:
    widths = Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def distinct(names: list[str]) -> list[str]:
    """Keys for a record. The second column named `a` is `a.1`."""
    keys: dict[str, None] = {}
    for name in names:
        key, repeats = name, 0
        while key in keys:
            key = f"{name}.{(repeats := repeats + 1)}"
        keys[key] = None
    return list(keys)


def _by_number(rows: Rows, number: int, width: int, place: str) -> Header:
    filled = (at for at, row in enumerate(rows) if sum(map(bool, row)) >= min(width, 2))
    at = next(filled, 0)
    names, field = rows[at], str(number)
    if not _is_header(names, rows[at + 1 :], field):
        return Header([str(each + 1) for each in range(width)], number - 1, 0)
    column = column_of(field, names)
    if find_field(field, names) is None:
        logging.getLogger("streamlm").info(
            f"{place} seems to have a header, which is passed over: {', '.join(names)[:80]}"
        )
    return Header(names, number - 1 if column is None else column, at + 1)


def _is_header(first: list[str], below: Rows, field: str) -> bool:
    """Its cells are labels, and one is a usual one or stands above numbers; or the field is the
    name of a text column.
    """
    above_numbers = False
    for at, cell in enumerate(first):
        cells = [row[at] for row in below if at < len(row) and row[at].strip()]
        numbers = sum(bool(_NUMBER.fullmatch(each)) for each in cells)
        if cell.strip() == field and cells and not numbers:
            return True
        above_numbers |= numbers == len(cells) > 0 and cell.strip().casefold() not in _NO_VALUE
    labels = [cell.strip().casefold() for cell in first if cell.strip()]
    is_usual = not _USUAL_LABELS.isdisjoint(labels)
    return (above_numbers or is_usual) and all(map(_LABEL.fullmatch, labels))
