"""Cuts a file into parts that can be read apart, in any process."""

import codecs
import mmap
import os
import re
import sys
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from streamlm.base.errors import InputError
from streamlm.base.settings import Settings
from streamlm.text import detection, signatures
from streamlm.text.canonical import Tokenizer
from streamlm.text.charsets import checked_encoding, opening_encoding, reads_as_utf8
from streamlm.text.compression import compression_of
from streamlm.text.content_stream import ContentStream
from streamlm.text.decoder import unix_line_ends
from streamlm.text.fingerprints import Digester
from streamlm.text.pieces import READ_BYTES, START, Piece, Position, ReadOptions
from streamlm.text.pipeline import read_pieces
from streamlm.text.sources import FileStream, open_binary

FINGERPRINT = "fingerprint"
_LINE_END = re.compile(rb"\n")
_PARAGRAPH_END = re.compile(rb"\n\r?\n")


class FilePart(NamedTuple):
    path: str
    position: Position | None  # where it starts; None is the start of the file
    stop: int | None  # the offset where it ends; None is the end of the file
    size: int  # in bytes of the file
    inflate: bool = False  # its positions are in the decompressed content, and have a fingerprint


def split_file(
    path: str,
    settings: Settings,
    options: ReadOptions,
    part_bytes: int,
    position: Position | None = None,
) -> list[FilePart]:
    """Parts of about `part_bytes`, which together give the file's text from `position` on.

    Only uncompressed plain text and JSON Lines in UTF-8 are cut; anything else is one part.
    """
    start, size = position["offset"] if position else 0, os.path.getsize(path)
    parts = []
    if size - start > part_bytes and not settings.unbroken:
        with (
            open_binary(path) as file,
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data,
        ):
            format = _cuttable_format(data, path, options, position or {"offset": 0})
            joined = format == "text" and Tokenizer(settings, options.by_line).joins_lines
            ending = _PARAGRAPH_END if joined else _LINE_END
            while format and (cut := ending.search(data, start + part_bytes, size - 1)):
                stop = cut.end()
                parts.append(FilePart(path, position, stop, stop - start))
                found = {"lines": 0, "encoding": "utf-8", "format": format}
                start, position = stop, {"offset": stop, **found}
    return [*parts, FilePart(path, position, None, size - start)]


def read_part(part: FilePart, settings: Settings, options: ReadOptions) -> Iterator[Piece]:
    name, position = part.path, part.position
    if position and position["offset"] and not position["lines"]:
        name += f" (counting lines from byte {position['offset']})"
    with open_binary(part.path) as file:
        if part.inflate:
            yield from _read_inflated(file, part, settings, options)
            return
        stream = FileStream(file) if part.stop is None else _StreamUpTo(FileStream(file), part.stop)
        yield from read_pieces(stream, name, settings, options, position)


def _read_inflated(
    file: BinaryIO, part: FilePart, settings: Settings, options: ReadOptions
) -> Iterator[Piece]:
    """The last position has the content's fingerprint, which spares a second decompression."""
    stream, position = ContentStream(file, part.path, Digester(), inflate=True), part.position
    for piece in read_pieces(stream, part.path, settings, options, position):
        if stream.stored.truncated:
            raise InputError(f"{part.path} was rewritten while it was read; run the command again")
        position = piece.position or position
        yield piece
    stream.skip_to(sys.maxsize)
    yield Piece(b"", {**(position or START), FINGERPRINT: stream.digester.fingerprint()})


def _cuttable_format(
    data: mmap.mmap, path: str, options: ReadOptions, position: Position
) -> str | None:
    head = data[: signatures.SNIFFED_BYTES]
    if compression_of(head) or detection.container_of(head):
        return None
    given = checked_encoding(options.encoding) if options.encoding else None
    encoding = position.get("encoding") or opening_encoding(head, given)
    if (encoding or "utf-8") != "utf-8":
        return None
    detection.refuse_binary(head, path, wide=False, following=False)
    text = unix_line_ends(head.removeprefix(codecs.BOM_UTF8))
    format = position.get("format") or signatures.format_of(text, path, options.field)
    if (
        format not in ("text", "jsonl")
        or text.isspace()
        or not (encoding or _is_utf8(data, position["offset"]))
    ):
        return None
    return format


def _is_utf8(data: mmap.mmap, start: int) -> bool:
    """Whether a reader from `start` would take it so. The first bytes beyond ASCII decide."""
    for offset in range(start, len(data), READ_BYTES):
        block = data[offset : offset + READ_BYTES]
        if not block.isascii() and (verdict := reads_as_utf8(block)) is not None:
            return verdict
    return True


class _StreamUpTo:
    def __init__(self, stream: FileStream, stop: int) -> None:
        self._stream, self._left = stream, stop

    def read(self, size: int) -> bytes | None:
        data = self._stream.read(min(size, self._left))
        self._left -= len(data or b"")
        return data

    def skip_to(self, offset: int) -> None:
        self._stream.skip_to(offset)
        self._left -= offset
