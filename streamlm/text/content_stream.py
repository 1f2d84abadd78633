"""A file's decompressed content as a stream that fingerprints what it gives."""

import sys
from collections.abc import Iterator
from typing import BinaryIO

from streamlm.base import progress
from streamlm.text.compression import Content, compression_of
from streamlm.text.fingerprints import HEAD_BYTES, Digester
from streamlm.text.pieces import READ_BYTES

_SEAM_BYTES = 256


class _GuardedFile:
    """A file's own bytes. It goes idle for good once those that it gave are no longer there."""

    def __init__(self, file: BinaryIO, known: Digester, growing: bool) -> None:
        self.file, self._growing, self.offset = file, growing, 0
        self.truncated = self.at_end = self.ended = False
        self.waits = 0  # how often it has had nothing to give
        self._first, self._seam, self._seam_end = known.first, known.last, known.size

    def read(self, size: int) -> bytes | None:
        data = b"" if self.truncated else self._read_at(self.offset, size)
        # Looking back after the read catches a rewrite that came just before it.
        if not self.is_intact():
            return self._nothing(more_may_come=True)
        if self.offset < HEAD_BYTES:
            self._first = max(self._first, self._first[: self.offset] + data[:HEAD_BYTES], key=len)
        self.offset, self.at_end = self.offset + len(data), not data
        if (fresh := self.offset - self._seam_end) > 0:
            self._seam = (self._seam + data[-min(fresh, _SEAM_BYTES) :])[-_SEAM_BYTES:]
            self._seam_end = self.offset
        progress.advance(len(data))
        return data or self._nothing(more_may_come=self._growing)

    def skip_to(self, offset: int) -> None:
        self.offset = offset

    def is_intact(self) -> bool:
        spans = (0, self._first), (self._seam_end - len(self._seam), self._seam)
        self.truncated |= any(self._read_at(at, len(data)) != data for at, data in spans if data)
        return not self.truncated

    def _nothing(self, *, more_may_come: bool) -> bytes | None:
        self.waits += 1
        return None if more_may_come and not self.ended else b""

    def _read_at(self, offset: int, size: int) -> bytes:
        self.file.seek(offset)
        return self.file.read(size)


class ContentStream:
    """A `ByteStream` whose offsets are those of the content, so they outlast compression.

    `digester` has taken the part of the content that is known already, if any. A `growing` file
    is idle at its end, until `end` is called; so is any file that was truncated under the stream.
    """

    def __init__(
        self, file: BinaryIO, name: str, digester: Digester, *, inflate: bool, growing: bool = False
    ) -> None:
        self.digester, self.offset, self.stop = digester, 0, sys.maxsize
        self.stored = _GuardedFile(file, Digester() if inflate else digester, growing)
        self.file = None if inflate else file  # for formats that seek about in it
        self._spare = b""
        self._chunks: Iterator[bytes | None] | None = None
        if inflate:
            self._chunks = Content(self.stored, name, {"offset": 0}, growing).chunks()

    def read(self, size: int) -> bytes | None:
        if (size := min(size, self.stop - self.offset)) <= 0:
            return b""
        if self._chunks is None:
            data = self.stored.read(size)
        elif data := self._spare or next(self._chunks, b""):
            data, self._spare = data[:size], data[size:]
        if data:
            if (known := self.digester.size - self.offset) < len(data):
                self.digester.update(data[known:])
            self.offset += len(data)
        return data

    def skip_to(self, offset: int) -> None:
        if self._chunks is None:
            self.offset = self.stored.offset = min(offset, self.digester.size)
        while self.offset < offset and self.read(min(offset - self.offset, READ_BYTES)):
            pass

    def end(self) -> None:
        """Take what the file has now as all that it will have."""
        self.stored.ended = True


def is_compressed(file: BinaryIO) -> bool:
    file.seek(0)
    return compression_of(file.read(HEAD_BYTES)) is not None
