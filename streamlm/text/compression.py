"""A stream's content: its own bytes, or those that it holds compressed."""

import re
import zlib
from collections import deque
from collections.abc import Iterator
from typing import Any

from streamlm.base.errors import InputError, import_extra, warn
from streamlm.text.pieces import READ_BYTES, ByteStream, Position

_MAGIC = re.compile(
    rb"(?P<gzip>\x1f\x8b)|(?P<bzip2>BZh[1-9](?:1AY&SY|\x17rE8P\x90))|(?P<xz>\xfd7zXZ\0)"
    rb"|(?P<zstd>\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)"
)
_MAGIC_BYTES = 10
_PADDING = b"\0\t\n\r\x1a "  # what tapes, editors and `echo` leave after a member
# A decompressor is fed so many bytes at once. zstandard cannot cap what it gives, but its step
# holds at most 32 MB.
_STEP, _ZSTD_STEP = 1 << 16, 1 << 10


def compression_of(head: bytes) -> str | None:
    magic = _MAGIC.match(head)
    return magic.lastgroup if magic else None


class Content:
    """Offsets in the content count from where the stream was entered.

    A decompressor cannot be saved, so a position in a compressed file is the start of a member,
    and how many of the bytes "inflated" from there to pass over.
    """

    def __init__(self, stream: ByteStream, name: str, position: Position, following: bool) -> None:
        self._stream, self._name, self._following = stream, name, following
        self.compression: str | None = position.get("compression")
        self.start: int = position.get("inflated", 0)
        self._members = deque([(0, position["offset"])])  # offsets: in the content, in the stream
        self.taken: int = position["offset"]  # of the stream
        self._member: _Member | None = None
        if position["offset"]:
            stream.skip_to(position["offset"])

    @property
    def consumed(self) -> int:
        """About how much of the stream the content so far has come from."""
        return self.taken - (self._member.unfed if self._member else 0)

    def chunks(self) -> Iterator[bytes | None]:
        """The content from `start` on. None says that the stream is idle."""
        raw = iter(self._read, b"")
        head = b""
        if not (self.compression or self._members[0][1]):
            for data in raw:
                if data is None:
                    yield None
                elif len(head := head + data) >= _MAGIC_BYTES or b"\n" in head or b"\r" in head:
                    break
            self.compression = compression_of(head)
        if not self.compression:
            yield from [head] if head else []
            yield from raw
            return
        unwanted = self.start
        for data in self._inflate(head, raw):
            if data is not None and unwanted:
                data, unwanted = data[unwanted:], max(unwanted - len(data), 0)
            if data != b"":
                yield data

    def locate(self, offset: int) -> Position:
        """An offset in the content as a position. Later calls may not go back."""
        members = self._members
        while len(members) > 1 and members[1][0] <= offset:
            members.popleft()
        inflated, start = offset - members[0][0], members[0][1]
        if not self.compression:
            return {"offset": start + inflated}
        return {"offset": start, "compression": self.compression, "inflated": inflated}

    def _read(self) -> bytes | None:
        data = self._stream.read(READ_BYTES)
        self.taken += len(data or b"")
        return data

    def _inflate(self, data: bytes | None, raw: Iterator[bytes | None]) -> Iterator[bytes | None]:
        member: _Member | None = None
        given = 0
        while True:
            if data is None:
                yield None
            while data:
                if member is None and (data := data.lstrip(_PADDING)):
                    member = self._member = _Member(self.compression, self._name)
                if member:
                    for content in member.feed(data):
                        given += len(content)
                        yield content
                    if member.unused is None:
                        break
                    data = member.unused
                    member = None
                self._members.append((given, self.taken - len(data)))
            if (data := next(raw, b"")) == b"":
                break
        if member:
            problem = f"{self._name} is cut short: its {self.compression} data stops unfinished"
            if not self._following:
                raise InputError(f"{problem}; copy or download it again")
            warn(problem)


class _Member:
    def __init__(self, compression: str | None, name: str) -> None:
        self._compression, self._name = compression, name
        self.unused: bytes | None = None  # what follows the member, once it has ended
        self.unfed = 0  # of the data that `feed` is working on
        self._decompressor: Any
        self._error: type[Exception]
        if compression == "gzip":
            self._decompressor, self._error = zlib.decompressobj(16 + zlib.MAX_WBITS), zlib.error
        elif compression == "bzip2":
            import bz2

            self._decompressor, self._error = bz2.BZ2Decompressor(), OSError
        elif compression == "xz":
            import lzma

            self._decompressor, self._error = lzma.LZMADecompressor(), lzma.LZMAError
        else:
            zstandard = import_extra("zstandard", "zstd", f"reading {name}")
            context = zstandard.ZstdDecompressor(max_window_size=1 << 31)  # as `zstd --long=31`
            self._decompressor, self._error = context.decompressobj(), zstandard.ZstdError

    def feed(self, data: bytes) -> Iterator[bytes]:
        try:
            yield from self._in_steps(data)
        except self._error as error:
            raise InputError(
                f"{self._name} has damaged {self._compression} data ({error}); "
                "copy or download it again"
            ) from None

    def _in_steps(self, data: bytes) -> Iterator[bytes]:
        step, content = _ZSTD_STEP if self._compression == "zstd" else _STEP, bytearray()
        for stop in range(step, len(data) + step, step):
            self.unfed = max(len(data) - stop, 0)
            for part in self._decompressed(data[stop - step : stop]):
                content += part
                while len(content) >= READ_BYTES:
                    yield bytes(memoryview(content)[:READ_BYTES])
                    del content[:READ_BYTES]
            if self._decompressor.eof:
                self.unused = self._decompressor.unused_data + data[stop:]
                break
        if content:
            yield bytes(content)

    def _decompressed(self, data: bytes) -> Iterator[bytes]:
        decompressor = self._decompressor
        if self._compression == "zstd":
            yield decompressor.decompress(data)
            return
        while not decompressor.eof and (content := decompressor.decompress(data, READ_BYTES)):
            yield content
            data = getattr(decompressor, "unconsumed_tail", b"")  # bz2 and lzma keep it themselves
