"""Writes chosen records to an output, as their source had them."""

import contextlib
import io
import re
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from streamlm.base.errors import InputError, UsageError
from streamlm.formats.output import compressor_for, is_stream, open_for_lines
from streamlm.text.originals import Originals
from streamlm.text.pieces import Piece

_COMPRESSED_BYTES = 1 << 20  # at once
_ROW_GROUP_BYTES = 32 << 20
_FORMATS = {"text": "plain text", "jsonl": "JSON Lines", "csv": "a table", "parquet": "Parquet"}
# For each format, the suffixes that would promise some other.
_MISLEADING = {
    "text": "parquet",
    "jsonl": "parquet|csv|tsv",
    "csv": "parquet|jsonl?|ndjson",
    "parquet": "jsonl?|ndjson|csv|tsv|txt",
}
_CONTAINERS = "zip|tar|tgz|tbz2?|txz|xlsx"
_TO_A_FOLDER = "give a folder as the output, so that each file gets its own"


class Copy:
    """One output. All of its sources must have one format, encoding, and header or schema."""

    def __init__(self, sink: "_Sink", output: Path, *, keeps_name: bool) -> None:
        self._sink, self._output, self._keeps_name = sink, output, keeps_name
        self._format: str | None = None
        self._lines, self._rows = _Lines(sink), _Rows(sink)

    def add(self, piece: Piece, chosen: np.ndarray, source: str) -> None:
        originals = piece.originals
        require_copyable(piece, source)
        if isinstance(originals, Originals):
            is_first_document = not self._format and (piece.position or {}).get("format") == "json"
            if is_first_document and _suffix_of(self._output) == "json":
                self._lines = _Array(self._sink)
            self._require_format(originals.format, source)
            self._lines.add(originals, chosen, source)
        elif originals is not None:
            self._require_format("parquet", source)
            self._rows.add(originals, chosen, source)
        self._sink.pass_on()

    def finish(self) -> None:
        self._lines.finish()
        self._rows.finish()
        self._sink.finish()

    def abandon(self) -> None:
        self._sink.abandon()
        self._rows.abandon()

    def _require_format(self, format: str | None, source: str) -> None:
        if format in (None, self._format):
            return
        if self._format:
            raise InputError(
                f"{source} is {_FORMATS[format]}, but an earlier input is "
                f"{_FORMATS[self._format]}; {_TO_A_FOLDER}"
            )
        self._format = format
        wrong = _CONTAINERS if self._keeps_name else f"{_CONTAINERS}|{_MISLEADING[format]}"
        if re.fullmatch(wrong, suffix := _suffix_of(self._output)):
            raise UsageError(
                f"{source} holds {_FORMATS[format]}, which select copies and does not convert, so "
                f"it cannot write {self._output} as .{suffix}; give -o a file of another name"
            )


@contextlib.contextmanager
def open_copy(output: Path, threads: int, *, force: bool, keeps_name: bool) -> Iterator[Copy]:
    """The file appears if the block ends well. `keeps_name` says that it is named as its source."""
    with open_for_lines(output, force=force) as write, ThreadPoolExecutor(threads) as pool:
        copy = Copy(_Sink(write, output, pool, threads), output, keeps_name=keeps_name)
        try:
            yield copy
            copy.finish()
        finally:
            copy.abandon()


def require_copyable(piece: Piece, source: str) -> None:
    if piece.originals is None and piece.text:
        raise InputError(
            f"the records of {source} cannot be copied one by one, as lines, JSON, CSV, TSV "
            "and Parquet can; convert it first (`score --keep-record` writes records as JSON "
            "Lines), or give --field '' to select among its lines"
        )


def _suffix_of(output: Path) -> str:
    """Before that of its compression."""
    return Path(re.sub(r"\.(gz|bz2|xz|zstd?)$", "", output.name.lower())).suffix[1:]


class _Lines:
    def __init__(self, sink: "_Sink") -> None:
        self._sink = sink
        self._started = self._unterminated = False
        self._encoding: str | None = None
        self._header = b""

    def add(self, originals: Originals, chosen: np.ndarray, source: str) -> None:
        if not originals.data:
            return
        if self._started:
            self._require_encoding(originals.encoding, source)
        else:
            self._started = True
            self._sink.write(originals.mark)
        self._encoding = self._encoding or originals.encoding
        if not self._header:
            self._header = originals.header
            self._write(originals.header)
        elif originals.header and originals.header.strip(b"\r\n\0") != self._header.strip(
            b"\r\n\0"
        ):
            raise InputError(f"{source} has another header than an earlier input; {_TO_A_FOLDER}")
        self._write(originals.chosen(chosen))

    def finish(self) -> None:
        pass

    def _require_encoding(self, encoding: str | None, source: str) -> None:
        """None stands for ASCII, which goes with any encoding that extends it."""
        both = {self._encoding, encoding}
        if len(both) > 1 and not (
            None in both and {_encoded("\n", each) for each in both} == {b"\n"}
        ):
            raise InputError(
                f"{source} is in {encoding or 'ASCII'}, but an earlier input is in "
                f"{self._encoding or 'ASCII'}; {_TO_A_FOLDER}"
            )

    def _write(self, data: bytes) -> None:
        if data:
            ends = _encoded("\n", self._encoding), _encoded("\r", self._encoding)
            if self._unterminated:  # the last line of an earlier source
                self._sink.write(ends[0])
            self._sink.write(data)
            self._unterminated = not data.endswith(ends)


class _Array(_Lines):
    """Records of JSON, a line each, as one array."""

    _before_next = b"[\n"

    def finish(self) -> None:
        self._sink.write(b"[]\n" if self._before_next == b"[\n" else b"\n]\n")

    def _write(self, data: bytes) -> None:
        if data:
            self._sink.write(self._before_next + b",\n".join(data.splitlines()))
            self._before_next = b",\n"


def _encoded(text: str, encoding: str | None) -> bytes:
    return text.encode(encoding or "ascii")


class _Rows:
    """Arrow batches to Parquet."""

    def __init__(self, sink: "_Sink") -> None:
        self._sink = sink
        self._writer: Any = None
        self._batches: list[Any] = []
        self._held = 0

    def add(self, batch: Any, chosen: np.ndarray, source: str) -> None:
        import pyarrow.parquet

        self._writer = self._writer or pyarrow.parquet.ParquetWriter(self._sink, batch.schema)
        if not batch.schema.equals(self._writer.schema):
            raise InputError(f"{source} has another schema than an earlier input; {_TO_A_FOLDER}")
        if not chosen.any():
            return
        try:
            self._batches.append(batch.filter(pyarrow.array(chosen)))
            self._held += self._batches[-1].nbytes
        except pyarrow.ArrowNotImplementedError:  # for some types; any can be sliced
            edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
            self._batches += [batch[start:stop] for start, stop in edges.tolist()]
            self._held += batch.nbytes
        if self._held >= _ROW_GROUP_BYTES:
            self._write_group()

    def finish(self) -> None:
        if self._writer:
            self._write_group()
            self._writer.close()

    def abandon(self) -> None:
        if self._writer:
            with contextlib.suppress(Exception):
                self._writer.close()

    def _write_group(self) -> None:
        import pyarrow

        if self._batches:
            self._writer.write_table(pyarrow.Table.from_batches(self._batches))
        self._batches, self._held = [], 0


class _Sink(io.RawIOBase):
    """Compresses on threads, in parts of one size, so equal content gives equal files."""

    def __init__(
        self, write: Callable[[bytes], object], output: Path, pool: ThreadPoolExecutor, threads: int
    ) -> None:
        self._put, self._is_stream = write, is_stream(output)
        self._compress, self._pool, self._threads = compressor_for(output), pool, threads
        self._pending = bytearray()
        self._under_way: deque[Future[bytes]] = deque()
        self._parts, self._abandoned = 0, False

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        if not self._abandoned:
            self._pending += data
            while len(self._pending) >= _COMPRESSED_BYTES:
                self._start(_COMPRESSED_BYTES)
        return len(data)

    def pass_on(self) -> None:
        """Whoever reads a pipe may be waiting."""
        if self._is_stream and self._pending:
            self.finish()

    def finish(self) -> None:
        if self._pending or not self._parts:  # even nothing, compressed, has a frame
            self._start(len(self._pending))
        while self._under_way:
            self._put(self._under_way.popleft().result())

    def abandon(self) -> None:
        self._abandoned = True

    def _start(self, size: int) -> None:
        self._under_way.append(self._pool.submit(self._compress, bytes(self._pending[:size])))
        del self._pending[:size]
        self._parts += 1
        if len(self._under_way) > 2 * self._threads:
            self._put(self._under_way.popleft().result())
