"""A source while it is being read."""

import contextlib
import select
import sys
from collections.abc import Iterator
from time import monotonic
from typing import BinaryIO

from streamlm.base.errors import InputError
from streamlm.ingest.learner import Learner
from streamlm.ingest.ledger import Ledger, trusted
from streamlm.ingest.seen import Moved, Seen
from streamlm.store.lexicon import TokenStream
from streamlm.store.sources import Source
from streamlm.text.content_stream import ContentStream
from streamlm.text.pieces import START, Piece, Position, ReadOptions
from streamlm.text.pipeline import read_pieces
from streamlm.text.sources import FileStream, display_name, open_binary

PAUSE_SECONDS = 0.05


class Feed:
    def __init__(self, name: str, pieces: Iterator[Piece], tokens: TokenStream) -> None:
        self.name, self.pieces, self.tokens = name, pieces, tokens
        self.held: list[bytes] = []  # the start of a long line
        self.inside_line = False  # part of a line is counted, so no commit may come now

    def note(self, position: Position | None, *, deduped: bool) -> None:
        """All up to the position has gone to the learner; None is the end."""

    def close(self) -> None:
        raise NotImplementedError


class PipeFeed(Feed):
    """Its position means nothing to a later run. With `wait`, no read blocks for longer."""

    def __init__(
        self, path: str, learner: Learner, reading: ReadOptions, wait: float | None
    ) -> None:
        self._closer = contextlib.ExitStack()
        self.file, name = self._closer.enter_context(open_binary(path)), display_name(path)
        stream = FileStream(self.file) if wait is None else _PatientPipe(self.file, wait)
        pieces = read_pieces(stream, name, learner.settings, reading)
        super().__init__(name, pieces, learner.new_stream())

    def close(self) -> None:
        self._closer.close()


class FileFeed(Feed):
    """It keeps its file's record up to date. Raises Moved if the file is not as it was seen."""

    def __init__(
        self, file: Seen, record: Source, ledger: Ledger, learner: Learner, reading: ReadOptions
    ) -> None:
        self.file, self.record, self._ledger = file, record, ledger
        try:
            self.opened, proof = file.open_at(record.content)
        except Moved:
            record.stamp = record.stamp._replace(changed=0)  # so that no scan takes it on trust
            raise
        except OSError as error:
            raise InputError(f"cannot read {file.name}: {error.strerror}") from error
        self.stream = ContentStream(
            self.opened, file.name, proof.digester, inflate=proof.inflate, growing=reading.following
        )
        pieces = read_pieces(self.stream, file.name, learner.settings, reading, record.position)
        super().__init__(file.name, pieces, learner.new_stream())
        self.tokens.tail, self.last_active = ledger.tail_of(record), monotonic()

    def note(self, position: Position | None, *, deduped: bool) -> None:
        record, stream, stored = self.record, self.stream, self.stream.stored
        if position is None and not (stored.at_end or stored.truncated):
            stream.skip_to(sys.maxsize)  # its format had no use for the last bytes
        before = record.position, record.content, record.stamp, record.finished
        if position and position != START:
            record.position = position
        record.content, record.tail = stream.digester.fingerprint(), self.tokens.tail
        record.deduped |= deduped
        stamp = self.file.stamp_of(self.opened)
        is_read_up = stored.at_end and stored.offset == stamp.size
        record.finished = position is None or (is_read_up and position["offset"] >= stream.offset)
        if not stored.is_intact():
            record.stamp = record.stamp._replace(changed=0)
        elif record.finished and not is_read_up:  # it has grown since
            record.stamp = stamp._replace(size=stored.offset, changed=0)
        else:
            record.stamp = trusted(stamp)
        if deduped or before != (record.position, record.content, record.stamp, record.finished):
            self._ledger.touch(record)

    def close(self) -> None:
        self.opened.close()


class _PatientPipe(FileStream):
    """Gives None instead of blocking, so that commits stay on time while the pipe is quiet."""

    def __init__(self, file: BinaryIO, wait: float) -> None:
        super().__init__(file)
        self._wait = wait

    def read(self, size: int) -> bytes | None:
        return super().read(size) if select.select([self.file], [], [], self._wait)[0] else None
