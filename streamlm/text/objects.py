"""The lines in what Python programs hold: data frames, columns, rows and missing values.

Each is told by its shape, so that none of their libraries is imported.
"""

import reprlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from streamlm.base.errors import UsageError
from streamlm.text.fields import DEFAULT_FIELD, BadRecord, find_text_field, listed, text_of

_ARROW_ROWS = 4096  # to convert at once


def items_of(lines: Any) -> Iterator[Any]:
    """What there is to read in `lines`: of a table, its text column."""
    if isinstance(lines, str | bytes):
        raise UsageError("expected lines, but got one string; put it in a list")
    if (names := _column_names(lines)) is not None:
        name = _text_name(names, "column", "table[{!r}]")
        try:
            column = lines[name]
        except TypeError:  # a lazy frame
            raise UsageError(
                f"a {type(lines).__name__} does not give its columns; collect it first"
            ) from None
        if _column_names(column) is not None:
            raise UsageError(f"several columns are named {name!r}; give one of them by itself")
        if isinstance(column, str | None):  # it was one row
            return iter([column])
        if name.strip().casefold() != DEFAULT_FIELD:
            return ({name: chat} for chat in items_of(column))
        lines = column
    if hasattr(lines, "to_pylist"):
        starts = range(0, len(lines), _ARROW_ROWS)
        return (item for at in starts for item in lines.slice(at, _ARROW_ROWS).to_pylist())
    if not isinstance(lines, Iterable):
        raise UsageError(f"expected lines, but got {reprlib.repr(lines)}; give a list of strings")
    return iter(lines)


def as_line(item: Any) -> Any:
    """A string, or a list of tokens."""
    if isinstance(item, str | list):
        return item
    if hasattr(item, "as_py"):
        return as_line(item.as_py())
    if _is_missing(item):
        return ""
    if (row := _as_row(item)) is not None:
        name = _text_name(list(row), "field", "(row[{!r}] for row in rows)")
        value = row[name].tolist() if hasattr(row[name], "tolist") else row[name]
        try:
            return "" if _is_missing(value) else text_of({name: value}, name)
        except BadRecord:
            raise UsageError(
                f"field {name!r} of a row is {reprlib.repr(value)}; give the text as a str"
            ) from None
    if _column_names(item) is not None:
        raise UsageError("expected a line, but got a whole table; give each table by itself")
    if isinstance(item, bytes | bytearray) or not isinstance(item, Iterable):
        raise UsageError(
            f"expected a string or a list of tokens, but got {type(item).__name__} "
            f"{reprlib.repr(item)}; give the text as a str"
        )
    return list(item)


def _column_names(table: Any) -> list | None:
    if isinstance(table, Mapping):
        return list(table)
    # Through the type, since a pandas Series offers its labels as attributes.
    for attribute in ("column_names", "columns"):
        if hasattr(type(table), attribute) and hasattr(table, "__getitem__"):
            names = getattr(table, attribute)
            return list(names) if isinstance(names, Iterable) else None
    names = getattr(getattr(table, "dtype", None), "names", None)
    return list(names) if names else None


def _as_row(item: Any) -> dict | None:
    if isinstance(item, Mapping):
        return dict(item)
    if isinstance(item, tuple):
        names = getattr(item, "_fields", ())
    elif hasattr(item, "keys") and not hasattr(type(item), "columns"):
        names = list(item.keys())
    else:
        return None
    has_text = find_text_field(DEFAULT_FIELD, map(str, names))
    return dict(zip(names, item, strict=True)) if has_text else None


def _text_name(names: list, what: str, remedy: str) -> str:
    name = find_text_field(DEFAULT_FIELD, [each for each in names if isinstance(each, str)])
    if name is None:
        raise UsageError(
            f"there is no {what} {DEFAULT_FIELD!r}; those present are {listed(map(str, names))}; "
            f"give the one that holds the text, as in {remedy.format(names[-1] if names else '')}"
        )
    return name


def _is_missing(item: Any) -> bool:
    if item is None or type(item).__name__ in ("NAType", "NaTType"):
        return True
    return hasattr(item, "__float__") and not isinstance(item, Iterable) and item != item
