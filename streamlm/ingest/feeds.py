"""A source while it is being read."""

import contextlib
import os
import select
import stat
from collections.abc import Iterator
from time import monotonic
from typing import BinaryIO

from streamlm.store.lexicon import TokenStream
from streamlm.store.sources import Source
from streamlm.text.pieces import Piece
from streamlm.text.sources import STDIN, FileStream

PAUSE_SECONDS = 0.05
_SEAM_BYTES = 256


class Truncated(Exception):
    """What was read of a followed file is no longer there."""


class PatientPipe(FileStream):
    """Gives None instead of blocking, so that commits stay on time while the pipe is quiet."""

    def __init__(self, file: BinaryIO, wait: float) -> None:
        super().__init__(file)
        self._wait = wait

    def read(self, size: int) -> bytes | None:
        return super().read(size) if select.select([self.file], [], [], self._wait)[0] else None


class GrowingFile(FileStream):
    """Gives None at its end, until `complete` is set."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        self.complete = False
        self._seam = b""  # the last bytes that were read

    def read(self, size: int) -> bytes | None:
        start = self.file.tell()
        data = super().read(size)
        # Looking back after the read catches a rewrite that came just before it.
        if self._bytes_before(start, len(self._seam)) != self._seam:
            self.file.seek(start)
            raise Truncated
        if data:
            self._seam = (self._seam + data[-_SEAM_BYTES:])[-_SEAM_BYTES:]
        return data if data or self.complete else None

    def skip_to(self, offset: int) -> None:
        super().skip_to(offset)
        self._seam = self._bytes_before(offset, min(offset, _SEAM_BYTES))

    def _bytes_before(self, offset: int, size: int) -> bytes:
        resume = self.file.tell()
        self.file.seek(offset - size)
        data = self.file.read(size)
        self.file.seek(resume)
        return data


class Feed:
    """`source` is None for a pipe, whose position means nothing to a later run."""

    def __init__(
        self,
        name: str,
        source: Source | None,
        stream: FileStream,
        pieces: Iterator[Piece],
        tokens: TokenStream,
        closer: contextlib.ExitStack,
    ) -> None:
        self.name, self.source, self.stream = name, source, stream
        self.pieces, self.tokens, self.close = pieces, tokens, closer.close
        self.held: list[bytes] = []  # the start of a long line
        self.inside_line = False  # part of a line is counted, so no commit may come now
        self.last_active = monotonic()


def is_pipe(path: str) -> bool:
    return path == STDIN or not stat.S_ISREG(os.stat(path).st_mode)
