"""Cuts a file into parts that can be read apart, in any process."""

import os
from collections.abc import Iterator
from typing import Any, NamedTuple

from streamlm.settings import Settings
from streamlm.text.reading import Piece, ReadOptions, read_pieces
from streamlm.text.sources import FileStream, open_binary


class FilePart(NamedTuple):
    path: str
    position: dict[str, Any] | None  # where it starts; None is the start of the file
    stop: int | None  # the offset where it ends; None is the end of the file
    size: int  # in bytes of the file


def split_file(
    path: str,
    settings: Settings,
    options: ReadOptions,
    part_bytes: int,
    position: dict[str, Any] | None = None,
) -> list[FilePart]:
    """Parts of about `part_bytes`, which together give the file's text from `position` on."""
    start, size = position["offset"] if position else 0, os.path.getsize(path)
    parts = []
    with open(path, "rb") as file:
        while not settings.unbroken and start + part_bytes < size:
            file.seek(start + part_bytes)
            file.readline()
            if (stop := file.tell()) >= size:
                break
            parts.append(FilePart(path, position, stop, stop - start))
            start, position = stop, {"offset": stop, "lines": 0}
    return [*parts, FilePart(path, position, None, size - start)]


def read_part(part: FilePart, settings: Settings, options: ReadOptions) -> Iterator[Piece]:
    with open_binary(part.path) as file:
        stream = FileStream(file) if part.stop is None else _StreamUpTo(FileStream(file), part.stop)
        yield from read_pieces(stream, part.path, settings, options, part.position)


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
