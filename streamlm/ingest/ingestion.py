"""Reads sources into a learner, and commits their positions with their counts."""

import contextlib
import math
import os
import threading
from collections.abc import Iterable
from dataclasses import dataclass, field
from time import monotonic

from streamlm.base import progress
from streamlm.base.errors import UsageError
from streamlm.ingest.feeds import PAUSE_SECONDS, Feed, GrowingFile, PatientPipe, is_pipe
from streamlm.ingest.learner import Ingested, Learner
from streamlm.ingest.ledger import Ledger, say_nothing_new
from streamlm.store.lexicon import TokenStream
from streamlm.store.transaction import Transaction
from streamlm.text.pieces import ReadOptions
from streamlm.text.pipeline import read_pieces
from streamlm.text.sources import FileStream, display_name, open_binary
from streamlm.text.tokenizers import Line, canonical_texts

_FOLLOWING_COMMIT_SECONDS = 2.0


@dataclass(frozen=True)
class IngestOptions:
    reading: ReadOptions = field(default_factory=ReadOptions)
    again: bool = False
    dedupe: bool = False
    commit_every: float | None = None
    stop: threading.Event = field(default_factory=threading.Event)

    def __post_init__(self) -> None:
        if self.commit_every is not None and not self.commit_every > 0:
            raise UsageError(f"commit-every is {self.commit_every}; give seconds, more than 0")


class Ingestion:
    """One call's work."""

    def __init__(self, learner: Learner, options: IngestOptions) -> None:
        self.learner, self.options = learner, options
        self._ledger: Ledger | None = None
        self._seen = None
        if options.dedupe:
            from streamlm.ingest.dedupe import SeenLines

            self._seen = SeenLines(learner.writer)
        default = _FOLLOWING_COMMIT_SECONDS if options.reading.following else math.inf
        self._interval = options.commit_every or default
        self._commit_at = monotonic() + self._interval

    @property
    def ledger(self) -> Ledger:
        self._ledger = self._ledger or Ledger(self.learner.writer)
        return self._ledger

    def take_lines(self, lines: Iterable[Line]) -> Ingested:
        tokens = self.learner.new_stream()
        for text in canonical_texts(lines, self.learner.settings, one_line_each=False):
            self._add(text, tokens)
            self.commit_if_due()
        return self.commit()

    def take_files(self, files: list[str]) -> Ingested:
        files = self.ledger.others(files)
        sizes = [None if is_pipe(path) else os.path.getsize(path) for path in files]
        total = None if None in sizes else sum(filter(None, sizes))
        progress.begin("reading", total, "bytes")
        for path in files:
            if self.options.stop.is_set():
                break
            if feed := self.open(path, again=self.options.again):
                with contextlib.closing(feed):
                    self._take_whole(feed)
        return self.commit()

    def open(self, path: str, *, again: bool) -> Feed | None:
        """None if all of it has been counted."""
        source = None
        if not is_pipe(path) and not (source := self.ledger.resume(path, again=again)):
            return None
        reading, closer = self.options.reading, contextlib.ExitStack()
        file = closer.enter_context(open_binary(path))
        if source:
            stream = GrowingFile(file) if reading.following else FileStream(file)
        elif self._interval < math.inf and os.name == "posix":
            stream = PatientPipe(file, 0 if reading.following else PAUSE_SECONDS)
        else:
            stream = FileStream(file)
        name, tokens = display_name(path), self.learner.new_stream()
        if source:
            tokens.tail = source.tail
        position = source.position if source else None
        pieces = read_pieces(stream, name, self.learner.settings, reading, position)
        return Feed(name, source, stream, pieces, tokens, closer)

    def take_piece(self, feed: Feed) -> bool | None:
        """Whether the feed had text; None at its end."""
        piece = next(feed.pieces, None)
        if piece is None:
            if feed.source:
                self.ledger.advance(feed.source, feed.stream.file, None, feed.tokens.tail)
                feed.source.finished = True
            return None
        if piece.position is None and (self._seen or self.options.reading.following):
            feed.held.append(piece.text)
        elif piece.text:
            self._add(b"".join([*feed.held, piece.text]), feed.tokens)
            feed.held, feed.inside_line = [], piece.position is None
        if piece.position is not None and not (feed.held or feed.inside_line):
            if feed.source and piece.position != feed.source.position:
                self.ledger.advance(feed.source, feed.stream.file, piece.position, feed.tokens.tail)
            self.commit_if_due()
        return bool(piece.text)

    def commit_if_due(self) -> None:
        crowded = self.learner.commit_is_due or (self._seen and self._seen.commit_is_due)
        if monotonic() >= self._commit_at or crowded:
            with progress.paused():
                self.commit()

    def commit(self) -> Ingested:
        self._commit_at = monotonic() + self._interval
        if self.learner.pending != Ingested() or (self._ledger and self._ledger.has_changes):
            self.learner.commit(self._write_records)
        self._commit_at = max(self._commit_at, monotonic() + min(self._interval, PAUSE_SECONDS))
        return self.learner.committed

    def _take_whole(self, feed: Feed) -> None:
        resumed, had_text = feed.source and feed.source.position, False
        while (got := self.take_piece(feed)) is not None:
            had_text |= got
            if self.options.stop.is_set() and not feed.inside_line:
                return
        if resumed and not had_text:
            say_nothing_new(feed.name)

    def _add(self, text: bytes, tokens: TokenStream) -> None:
        if self._seen:
            text, skipped = self._seen.unseen(text)
            self.learner.pending.duplicates += skipped
        self.learner.add(text, tokens)

    def _write_records(self, transaction: Transaction) -> None:
        if self._ledger:
            self._ledger.write(transaction)
        if self._seen:
            self._seen.write(transaction)
