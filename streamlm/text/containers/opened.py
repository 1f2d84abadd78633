"""A container whose first bytes have been seen, and how to get at all of it."""

import contextlib
import io
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from streamlm.base import progress
from streamlm.base.settings import Settings
from streamlm.text.canonical import Tokenizer, without_bad_words
from streamlm.text.compression import Content
from streamlm.text.pieces import READ_BYTES, ByteStream, Piece, Position, ReadOptions

_MOST_HELD_BYTES = 1 << 25  # of a copy; a larger one goes to a temporary file


class Opened(NamedTuple):
    stream: ByteStream
    content: Content
    chunks: Iterator[bytes | None]  # all of the content
    name: str
    settings: Settings
    options: ReadOptions
    position: Position

    def piece(self, texts: list[str], reject: Callable[[str, int], None], *rest: Any) -> Piece:
        """With a line for each text. `reject` gets a problem, and the index of its text."""
        text = Tokenizer(self.settings, self.options.by_line).items(texts)
        return without_bad_words(Piece(text, *rest), self.settings, reject)


def file_size(stream: ByteStream) -> int | None:
    """None unless the stream reads a regular file."""
    file = getattr(stream, "file", None)
    try:
        status = None if file is None else os.fstat(file.fileno())
    except io.UnsupportedOperation:  # a download
        return None
    return status.st_size if status and stat.S_ISREG(status.st_mode) else None


def read_whole(
    source: Opened, is_complete: Callable[[Any], bool], read: Callable[[Any], Iterator[Piece]]
) -> Iterator[Piece]:
    """For a format with its index at the end. Both functions get a file to seek about in.

    It is the stream's own if that can serve, and else a copy. A growing one is awaited.
    """
    stream, position = source.stream, source.position
    in_place = not source.content.compression and file_size(stream) is not None
    with contextlib.ExitStack() as stack:
        if in_place:
            file: Any = _Window(stream.file.fileno())  # type: ignore[attr-defined]
            chunks = iter(()) if is_complete(file) else iter(partial(stream.read, READ_BYTES), b"")
        else:
            file = stack.enter_context(tempfile.SpooledTemporaryFile(_MOST_HELD_BYTES))
            chunks = source.chunks
        for data in chunks:
            if data is None:
                if is_complete(file):
                    break
                yield Piece(b"", position)
            elif not in_place:
                file.seek(0, os.SEEK_END)
                file.write(data)
        size = file.seek(0, os.SEEK_END)
        for piece in read(file):
            position = piece.position or position
            yield piece
    if in_place:
        position = {**position, "offset": size}
        stream.skip_to(size)
    yield Piece(b"", position)
    while stream.read(READ_BYTES) != b"":
        yield Piece(b"", position)


class _Window(io.RawIOBase):
    """A file to seek about in, which leaves the stream's own offset alone."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._offset = descriptor, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence:
            offset += self._offset if whence == os.SEEK_CUR else os.fstat(self._descriptor).st_size
        if offset < 0:
            raise OSError("an offset lies before the start of the file")
        self._offset = offset
        return offset

    def read(self, size: int = -1) -> bytes:
        descriptor, parts = self._descriptor, []
        left = os.fstat(descriptor).st_size - self._offset
        left, resume = left if size < 0 else min(size, left), os.lseek(descriptor, 0, os.SEEK_CUR)
        try:
            os.lseek(descriptor, self._offset, os.SEEK_SET)
            while left > 0 and (data := os.read(descriptor, left)):
                parts.append(data)
                left, self._offset = left - len(data), self._offset + len(data)
                progress.advance(len(data))
        finally:
            os.lseek(descriptor, resume, os.SEEK_SET)
        return b"".join(parts)
