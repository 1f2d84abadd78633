"""One version of a remote file, read as a stream that outlasts dropped connections."""

import contextlib
import io
import os
import time
from collections.abc import Generator
from typing import BinaryIO, cast

from streamlm.base.errors import InputError
from streamlm.text.pieces import READ_BYTES
from streamlm.text.remote import listing, without_secrets
from streamlm.text.remote.listing import Entry, explained, is_final, is_web, version_in

_FIRST_REQUEST_BYTES, _MOST_REQUEST_BYTES = 1 << 16, 16 << 20
_SMALL_BYTES, _MOST_SMALL_READS = 1 << 12, 8

Chunks = Generator[bytes, None, None]


class Download(io.RawIOBase):
    """Seeking far means a new request. Short looks back, as a reader's guards make, cost none."""

    def __init__(self, entry: Entry) -> None:
        self.entry, self.size, self._name = entry, entry.size, without_secrets(entry.url)
        self._chunks: Chunks | None = None
        self._offset = self._start = 0  # the reader's, and the buffer's
        self._buffer = self._head = b""
        self._small_reads: dict[tuple[int, int], bytes] = {}
        self._failure: InputError | None = None
        self._system, self._path = listing.system_of(entry.url)

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._offset = offset + (0, self._offset, self.size or 0)[whence]
        return self._offset

    def read(self, size: int = -1) -> bytes:
        if size < 0:
            return b"".join(iter(lambda: self.read(READ_BYTES), b""))
        if self._offset + size <= len(self._head):
            data = self._head[self._offset : self._offset + size]
        elif size > _SMALL_BYTES:
            data = self._read(size)
        elif (data := self._small_reads.pop((self._offset, size), b"")) or (
            data := self._read(size)
        ):
            self._small_reads[self._offset, size] = data
            if len(self._small_reads) > _MOST_SMALL_READS:
                del self._small_reads[next(iter(self._small_reads))]
        if not self._offset and len(data) > len(self._head):
            self._head = data[:_SMALL_BYTES]
        self._offset += len(data)
        return data

    def close(self) -> None:
        self._hang_up()
        super().close()

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Whoever passes over damaged content must not take a broken connection for its end."""
        self.close()
        if self._failure and kind is None:
            raise self._failure

    def _read(self, size: int) -> bytes:
        offset, end = self._offset, self._start + len(self._buffer)
        if not self._start <= offset <= end + READ_BYTES:
            self._hang_up()
            self._start, self._buffer, end = offset, b"", offset
        if end < offset + size:
            kept = max(min(offset, end) - _SMALL_BYTES, self._start)
            parts = [self._buffer[kept - self._start :]]
            while end < offset + size and (data := self._next_chunk(end)):
                parts.append(data)
                end += len(data)
            self._start, self._buffer = kept, b"".join(parts)
        return self._buffer[offset - self._start : offset - self._start + size]

    def _next_chunk(self, offset: int) -> bytes:
        if self.size is not None and offset >= self.size:
            return b""
        try:
            with explained(self.entry.url):
                for pause in listing.RETRY_SECONDS:
                    try:
                        return self._try_for_chunk(offset)
                    except Exception as error:  # each file system has errors of its own
                        self._hang_up()
                        if is_final(error):
                            raise
                    time.sleep(pause)
                return self._try_for_chunk(offset)
        except InputError as error:
            self._failure = error
            raise

    def _try_for_chunk(self, offset: int) -> bytes:
        request = self._from_web if is_web(self.entry.url) else self._from_storage
        self._chunks = self._chunks or request(offset)
        if not (data := next(self._chunks, b"")):
            if self.size is not None:
                raise ConnectionError(f"it ends after {offset:,} of its {self.size:,} bytes")
            self.size = offset
        return data

    def _from_web(self, offset: int) -> Chunks:
        """One response. If the server knows no ranges, what was read already is passed over."""
        from fsspec.asyn import sync

        headers = {**self._system.kwargs.get("headers", {}), "Accept-Encoding": "identity"}
        headers |= {"Range": f"bytes={offset}-"} if offset and self.size else {}
        # A size spares fsspec its own request, and a block size of 0 asks it for a stream.
        options = {"size": 1, "block_size": 0, "headers": headers, "auto_decompress": False}
        # aiohttp drops what it has buffered when a connection breaks, so it is to buffer nothing.
        with self._system.open(self._path, "rb", read_bufsize=1, **options) as file:
            self._require_version(version_in(file.r.headers))
            unwanted = offset
            if file.r.status == 206:
                first, _, rest = file.r.headers["Content-Range"].split()[-1].partition("-")
                unwanted, total = offset - int(first), rest.partition("/")[2]
            else:
                total = file.r.headers.get("Content-Length", "*")
            if unwanted < 0 or (self.size and total not in ("*", str(self.size))):
                raise self._changed()
            while data := sync(self._system.loop, file.r.content.readany):
                if unwanted < len(data):
                    yield data[unwanted:]
                unwanted = max(unwanted - len(data), 0)

    def _from_storage(self, offset: int) -> Chunks:
        """Requests grow, so that a look at the start is cheap, and a long read efficient."""
        size = _FIRST_REQUEST_BYTES
        with self._system.open(self._path, "rb", cache_type="none") as file:
            file.seek(offset)
            while data := file.read(size):
                self._system.invalidate_cache()
                self._require_version(version_in(self._system.info(self._path)))
                for start in range(0, len(data), READ_BYTES):
                    yield data[start : start + READ_BYTES]
                size = min(4 * size, _MOST_REQUEST_BYTES)

    def _require_version(self, version: str) -> None:
        if version and self.entry.version and version != self.entry.version:
            raise self._changed()

    def _changed(self) -> InputError:
        return InputError(f"{self._name} changed while it was being read; run the command again")

    def _hang_up(self) -> None:
        if self._chunks:
            with contextlib.suppress(Exception):  # the connection may be broken already
                self._chunks.close()
        self._chunks = None


def open_url(url: str) -> BinaryIO:
    entries = listing.entries_at(url)
    if [entry.url for entry in entries] != [url]:
        raise InputError(f"{without_secrets(url)} is a folder; give one of its files")
    return cast(BinaryIO, Download(entries[0]))
