"""Records as Parquet, whose index is at the end of the file."""

import contextlib
import io
import os
import tempfile
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import partial
from typing import Any, BinaryIO

from streamlm.base import progress
from streamlm.base.errors import InputError, import_extra
from streamlm.base.settings import Settings
from streamlm.text.canonical import Tokenizer, without_overlong_words
from streamlm.text.fields import DEFAULT_FIELD, describe_missing, find_field
from streamlm.text.layouts import RECORD_TOO_LARGE
from streamlm.text.pieces import (
    MAX_RECORD_BYTES,
    READ_BYTES,
    ByteStream,
    Piece,
    Position,
    ReadOptions,
)

_MAGIC = b"PAR1"
_TEXT_TYPES = ("string", "large_string", "string_view", "binary", "large_binary", "null")


def read_parquet(
    stream: ByteStream,
    chunks: Iterable[bytes | None] | None,
    name: str,
    settings: Settings,
    options: ReadOptions,
    position: Position,
) -> Iterator[Piece]:
    """`chunks` is the content, if the stream's own file cannot serve. "lines" counts rows."""
    position = {"offset": 0, "lines": position["lines"], "format": "parquet"}
    with contextlib.ExitStack() as stack:
        if chunks is None:
            file, chunks = stream.file, iter(partial(stream.read, READ_BYTES), b"")  # type: ignore[attr-defined]
            complete = _is_complete(file)
        else:
            file, complete = stack.enter_context(tempfile.TemporaryFile()), False
        for data in [] if complete else chunks:
            if data is None:
                if _is_complete(file):
                    break
                yield Piece(b"", position)
            elif file is not getattr(stream, "file", None):
                file.write(data)
                file.flush()
        size = os.fstat(file.fileno()).st_size
        rows = yield from _rows(_Window(file, size), name, settings, options, position)
        position = {**position, "lines": rows}
        if file is getattr(stream, "file", None):
            position["offset"] = size
            stream.skip_to(size)
    yield Piece(b"", position)
    while stream.read(READ_BYTES) != b"":
        yield Piece(b"", position)


def _is_complete(file: BinaryIO) -> bool:
    size = os.fstat(file.fileno()).st_size
    return size > 2 * len(_MAGIC) and os.pread(file.fileno(), 4, size - 4) == _MAGIC


def _rows(
    file: io.RawIOBase, name: str, settings: Settings, options: ReadOptions, position: Position
) -> Generator[Piece, None, int]:
    parquet = import_extra("pyarrow.parquet", "parquet", f"reading {name}")
    import pyarrow

    tokenizer, done = Tokenizer(settings, options.by_line), position["lines"]

    def reject(problem: str, index: int) -> None:
        options.reject(f"{name}, row {done + index + 1}: {problem}")

    try:
        table = parquet.ParquetFile(file, buffer_size=READ_BYTES, pre_buffer=False)
        column = _text_column(table.schema_arrow, options.field or DEFAULT_FIELD, name)
        if options.keep_originals:  # a file with no rows still has a schema
            yield Piece(
                b"", position, None, pyarrow.RecordBatch.from_pylist([], table.schema_arrow)
            )
        whole = options.keep_records or options.keep_originals
        for batch in _batches(table, None if whole else [column], done):
            texts = _texts(batch.column(column), reject)
            text = without_overlong_words(tokenizer.items(texts), reject)
            done += len(texts)
            records = batch.to_pylist() if options.keep_records else None
            yield Piece(text, {**position, "lines": done}, records, batch if whole else None)
    except (pyarrow.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(
            f"{name} is not a whole, valid Parquet file ({error}); copy or write it again"
        ) from None
    return done


def _text_column(schema: Any, field: str, name: str) -> str:
    column = find_field(field, schema.names)
    if column is None:
        raise InputError(f"{name}: {describe_missing(field, schema.names)}")
    kind = schema.field(column).type
    if str(kind.value_type if str(kind).startswith("dictionary") else kind) not in _TEXT_TYPES:
        raise InputError(
            f"{name}: field {column!r} holds {kind}, not strings; choose another with --field"
        )
    return column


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


def _texts(column: Any, reject: Callable[[str, int], None]) -> list[str]:
    texts = column.cast("large_string").fill_null("").to_pylist()
    if column.nbytes > MAX_RECORD_BYTES:
        for index, text in enumerate(texts):
            if len(text.encode()) > MAX_RECORD_BYTES:
                reject(RECORD_TOO_LARGE, index)
                texts[index] = ""
    return texts


class _Window(io.RawIOBase):
    """A file for Arrow to seek about in, which leaves the stream's own offset alone."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self._descriptor, self._size, self._offset = file.fileno(), size, 0

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._offset = offset + (0, self._offset, self._size)[whence]
        return self._offset

    def read(self, size: int = -1) -> bytes:
        data = os.pread(self._descriptor, self._size if size < 0 else size, self._offset)
        self._offset += len(data)
        progress.advance(len(data))
        return data
