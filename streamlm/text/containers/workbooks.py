"""Excel workbooks: each sheet is a table. A position counts the rows of all sheets."""

import warnings
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any
from zipfile import ZipFile

from streamlm.base.errors import InputError, StreamlmError, import_extra, warn
from streamlm.text import headers
from streamlm.text.containers.opened import Opened
from streamlm.text.fields import DEFAULT_FIELD
from streamlm.text.pieces import Piece

MOST_SHARED_BYTES = 1 << 30
_MOST_ROWS = 1 << 20  # in a sheet, as in Excel
_ROWS_PER_PIECE = 4096

Row = tuple[int, tuple[Any, ...]]  # its number in the sheet, and its cells


def read_workbook(source: Opened, file: Any, archive: ZipFile) -> Iterator[Piece]:
    name, field = source.name, source.options.field or DEFAULT_FIELD
    openpyxl = import_extra("openpyxl", "excel", f"reading {name}")
    shared = (i for i in archive.infolist() if not i.filename.startswith("xl/worksheets/"))
    if sum(info.file_size for info in shared) > MOST_SHARED_BYTES:
        raise InputError(
            f"{name} shares more than the limit of {MOST_SHARED_BYTES >> 30} GiB of strings and "
            "styles among its sheets; save it as CSV"
        )
    warnings.filterwarnings("ignore", module="openpyxl")  # of styles and such, which are not read
    try:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    except Exception as error:  # openpyxl lets its parsers' errors through
        raise _damaged(name, error) from None
    done, lacking = 0, []
    for sheet in book.worksheets:
        place, rows = f"{name}, sheet {sheet.title!r}", _rows(sheet, name)
        if not (first := list(islice(rows, headers.MOST_TITLE_LINES))):
            continue
        try:
            header = headers.find([_strings(cells) for _, cells in first], field, place)
        except headers.NoHeader as error:
            lacking.append(f"{place}: {error}")
            continue
        rows = chain(first[header.rows :], rows)
        while batch := list(islice(rows, _ROWS_PER_PIECE)):
            new, done = batch[max(source.position["lines"] - done, 0) :], done + len(batch)
            if new:
                yield _piece(source, place, header, new, done)
    if lacking and not done:
        raise InputError(lacking[0])
    for problem in lacking:
        warn(f"skipped {problem}")
    yield Piece(b"", {"offset": 0, "lines": done, "format": "xlsx"})


def _piece(source: Opened, place: str, header: headers.Header, rows: list[Row], done: int) -> Piece:
    def reject(problem: str, index: int) -> None:
        source.options.reject(f"{place}, row {rows[index][0]}: {problem}")

    at, names = header.column, headers.distinct(header.names)
    texts = [_string(cells[at]) if at < len(cells) else "" for _, cells in rows]
    records = None
    if source.options.keep_records:
        padding = [None] * len(names)
        records = [dict(zip(names, chain(cells, padding), strict=False)) for _, cells in rows]
    position = {"offset": 0, "lines": done, "format": "xlsx"}
    return source.piece(texts, reject, position, records)


def _rows(sheet: Any, name: str) -> Iterator[Row]:
    """Those that are not empty."""
    sheet.reset_dimensions()  # some writers state them wrongly
    try:
        for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            if number > _MOST_ROWS:
                raise InputError(f"{name} has a sheet past the limit of {_MOST_ROWS:,} rows")
            if cells.count(None) < len(cells):
                yield number, cells
    except StreamlmError:
        raise
    except Exception as error:
        raise _damaged(name, error) from None


def _strings(cells: tuple[Any, ...]) -> list[str]:
    return [_string(cell) for cell in cells]


def _string(cell: Any) -> str:
    if not isinstance(cell, str):
        return "" if cell is None else str(cell)
    if "_x00" in cell:  # how Excel writes a control character
        from openpyxl.utils.escape import unescape

        return unescape(cell).encode(errors="replace").decode()
    return cell


def _damaged(name: str, error: Exception) -> InputError:
    reason = str(error.__cause__ or error)
    return InputError(f"{name} is not a valid Excel workbook ({reason}); save it again")
