"""Records as Parquet. A position counts rows, by which alone it resumes."""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import compress
from typing import Any

from streamlm.base.errors import InputError, import_extra
from streamlm.text.containers.opened import Opened, read_whole
from streamlm.text.fields import (
    DEFAULT_FIELD,
    BadRecord,
    column_number,
    describe_missing,
    find_field,
    find_text_field,
    text_of,
)
from streamlm.text.headers import distinct
from streamlm.text.layouts import RECORD_TOO_LARGE
from streamlm.text.pieces import MAX_RECORD_BYTES, READ_BYTES, Piece, Record

_MAGIC = b"PAR1"
_TEXT_TYPES = ("string", "binary", "null")


def read_parquet(source: Opened) -> Iterator[Piece]:
    return read_whole(source, _is_complete, partial(_rows, source))


def _is_complete(file: Any) -> bool:
    if file.seek(0, os.SEEK_END) <= 2 * len(_MAGIC):
        return False
    file.seek(-len(_MAGIC), os.SEEK_END)
    return file.read(len(_MAGIC)) == _MAGIC


def _rows(source: Opened, file: Any) -> Iterator[Piece]:
    name, options, done = source.name, source.options, source.position["lines"]
    parquet = import_extra("pyarrow.parquet", "parquet", f"reading {name}")
    import pyarrow

    def reject(rows: Sequence[int], problem: str, index: int) -> None:
        options.reject(f"{name}, row {rows[index]}: {problem}")

    def position() -> dict[str, Any]:
        return {"offset": 0, "lines": done, "format": "parquet"}

    try:
        table = parquet.ParquetFile(
            file, buffer_size=READ_BYTES, pre_buffer=False, page_checksum_verification=True
        )
        schema = table.schema_arrow
        at, field = _text_column(schema, options.field or DEFAULT_FIELD, name)
        # A file with no rows still has a schema.
        no_rows = [pyarrow.array([], each.type) for each in schema] * options.keep_originals
        empty = pyarrow.RecordBatch.from_arrays(no_rows, schema=schema) if no_rows else None
        yield Piece(b"", position(), None, empty)
        whole, column = options.keep_records or options.keep_originals, schema.names[at]
        rank = schema.names[:at].count(column)  # among the columns of that name
        for batch in _batches(table, None if whole else [column], done):
            cells = batch.column(batch.schema.get_all_field_indices(column)[rank])
            rows: Any = range(done + 1, done + len(cells) + 1)
            texts: Any = _texts(cells, column, field, partial(reject, rows))
            done += len(texts)
            if None in texts:
                batch = batch.filter(good := [text is not None for text in texts])
                rows, texts = list(compress(rows, good)), list(compress(texts, good))
            kept = _records(batch) if options.keep_records else None, batch if whole else None
            yield source.piece(texts, partial(reject, rows), position(), *kept)
        if done < table.metadata.num_rows:
            raise OSError(f"it gives {done:,} of its {table.metadata.num_rows:,} rows")
    except (pyarrow.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(
            f"{name} is not a whole, valid Parquet file ({error}); copy or write it again"
        ) from None


def _text_column(schema: Any, field: str, name: str) -> tuple[int, str]:
    """Its index, and the field as it is spelled there."""
    names, (outer, dot, inner) = schema.names, field.partition(".")
    if (column := find_text_field(field, names)) is not None:
        at, field = names.index(column), column
    elif dot and (column := find_field(outer, names)) is not None:
        at, field = names.index(column), f"{column}.{inner}"
    elif 0 < (number := column_number(field) or 0) <= len(names):
        at, field = number - 1, names[number - 1]
    else:
        raise InputError(f"{name}: {describe_missing(field, names)}")
    kind = schema.field(at).type
    if not (kind.num_fields or (_is_text(kind) and field == names[at])):
        held = f"{kind}, not strings" if field == names[at] else f"{kind}, with no {inner!r} in it"
        raise InputError(f"{name}: field {names[at]!r} holds {held}; choose another with --field")
    return at, field


def _is_text(kind: Any) -> bool:
    spelled = str(kind.value_type if str(kind).startswith("dictionary") else kind)
    return spelled.removeprefix("large_").removesuffix("_view") in _TEXT_TYPES


def _batches(table: Any, columns: list[str] | None, skipped: int) -> Iterator[Any]:
    for index in range(table.num_row_groups):
        group = table.metadata.row_group(index)
        if skipped >= group.num_rows:
            skipped -= group.num_rows
            continue
        rows = min(max(group.num_rows * READ_BYTES // max(group.total_byte_size, 1), 1), 1 << 13)
        for batch in table.iter_batches(rows, [index], columns, use_threads=False):
            if skipped < len(batch):
                yield batch.slice(skipped)
            skipped = max(skipped - len(batch), 0)


def _texts(
    cells: Any, column: str, field: str, reject: Callable[[str, int], None]
) -> list[str | None]:
    """None stands for a row that was rejected."""
    import pyarrow

    if _is_text(cells.type) and cells.nbytes <= MAX_RECORD_BYTES:
        try:
            return cells.cast("large_string").fill_null("").to_pylist()
        except (pyarrow.ArrowInvalid, pyarrow.ArrowNotImplementedError, UnicodeDecodeError):
            cells = cells.cast("large_binary")
    texts: list[str | None] = []
    for index, value in enumerate(_values(cells)):
        try:
            text = text_of({column: value.decode() if type(value) is bytes else value}, field)
            if len(text) > MAX_RECORD_BYTES:
                raise BadRecord(RECORD_TOO_LARGE)
            texts.append(text)
        except (BadRecord, UnicodeDecodeError) as error:
            is_bad = isinstance(error, BadRecord)
            reject(str(error) if is_bad else "its text is not UTF-8; write it as UTF-8", index)
            texts.append(None)
    return texts


def _records(batch: Any) -> list[Record]:
    names = distinct(batch.schema.names)
    rows = zip(*map(_values, batch.columns), strict=True)
    return [dict(zip(names, row, strict=True)) for row in rows]


def _values(cells: Any) -> list[Any]:
    """As Python objects. Its times stop at microseconds, so finer ones become strings."""
    kind = _without_nanoseconds(cells.type) if "[ns" in str(cells.type) else cells.type
    cells = cells if kind == cells.type else cells.cast(kind)
    try:
        return cells.to_pylist()
    except OverflowError:  # a date beyond the year 9999
        return cells.cast("string").to_pylist()


def _without_nanoseconds(kind: Any) -> Any:
    import pyarrow

    fields = [kind.field(index) for index in range(kind.num_fields)]
    fields = [field.with_type(_without_nanoseconds(field.type)) for field in fields]
    if pyarrow.types.is_struct(kind):
        return pyarrow.struct(fields)
    if pyarrow.types.is_map(kind):
        return pyarrow.map_(*(field.type for field in fields[0].type))
    if fields:
        return pyarrow.large_list(fields[0])
    return pyarrow.string() if "[ns" in str(kind) else kind
