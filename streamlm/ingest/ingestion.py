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
from streamlm.ingest import notices
from streamlm.ingest.collector import collector_paused
from streamlm.ingest.feeds import PAUSE_SECONDS, Feed, FileFeed, PipeFeed
from streamlm.ingest.learner import Ingested, Learner
from streamlm.ingest.ledger import Ledger
from streamlm.ingest.seen import Moved, Seen
from streamlm.store.lexicon import TokenStream
from streamlm.store.sources import Source
from streamlm.store.transaction import Transaction
from streamlm.text.pieces import ReadOptions
from streamlm.text.tokenizers import Line, canonical_texts

_FOLLOWING_COMMIT_SECONDS = 2.0
_MOST_PLANS = 20  # of one run, which plans anew when a file moves before its turn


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
        learner.writer.works_in_background = options.reading.following

    @property
    def ledger(self) -> Ledger:
        self._ledger = self._ledger or Ledger(self.learner.writer, self.learner.size_limit)
        return self._ledger

    def take_lines(self, lines: Iterable[Line]) -> Ingested:
        tokens = self.learner.new_stream()
        for text in canonical_texts(lines, self.learner.settings, one_line_each=False):
            self._add(text, tokens)
            self.commit_if_due()
        return self.commit()

    def take_files(self, paths: list[str]) -> Ingested:
        """Files, folders and pipes, each as far as it goes."""
        with collector_paused():
            scan, unread = self.ledger.plan(paths, again=self.options.again)
        pipes = [each for each in scan.listed if isinstance(each, str)]
        total = sum(
            file.stamp.size - record.size * bool(record.position) for file, record in unread.items()
        )
        progress.begin("reading", None if pipes else total, "bytes")
        for _ in range(_MOST_PLANS):
            nearby = [file for file in unread if not file.wanted]
            if self._take_each([*nearby, *scan.listed], unread):
                return self.commit()
            paths = [path for path in paths if path not in pipes]
            scan, unread = self.ledger.plan(paths, again=False, quiet=True)
        raise notices.restless(paths)

    def open_pipe(self, path: str) -> PipeFeed:
        reading, wait = self.options.reading, None
        if self._interval < math.inf and os.name == "posix":
            wait = 0 if reading.following else PAUSE_SECONDS
        return PipeFeed(path, self.learner, reading, wait)

    def open_file(self, file: Seen, record: Source) -> FileFeed:
        return FileFeed(file, record, self.ledger, self.learner, self.options.reading)

    def take_piece(self, feed: Feed) -> bool | None:
        """Whether the feed had text; None at its end."""
        piece = next(feed.pieces, None)
        if piece is None:
            feed.note(None, deduped=False)
            return None
        deduped = False
        if piece.position is None and (self._seen or self.options.reading.following):
            feed.held.append(piece.text)
        elif piece.text:
            deduped = self._add(b"".join([*feed.held, piece.text]), feed.tokens)
            feed.held, feed.inside_line = [], piece.position is None
        if piece.position is not None and not (feed.held or feed.inside_line):
            feed.note(piece.position, deduped=deduped)
            self.commit_if_due()
        return bool(piece.text)

    def commit_if_due(self) -> None:
        crowded = self.learner.commit_is_due or (self._seen and self._seen.commit_is_due)
        if monotonic() >= self._commit_at or crowded:
            with progress.aside():
                self.commit()

    def commit(self) -> Ingested:
        self._commit_at = monotonic() + self._interval
        if self.learner.has_changes or (self._ledger and self._ledger.has_changes):
            self.learner.commit(self._write_records)
        elif self.learner.has_chores:
            self.learner.tidy()
        self._commit_at = max(self._commit_at, monotonic() + min(self._interval, PAUSE_SECONDS))
        return self.learner.committed

    def _take_each(self, listed: list[Seen | str], unread: dict[Seen, Source]) -> bool:
        """False if a file moved away, or was truncated, before it was read to its end."""
        is_done = True
        for each in listed:
            if self.options.stop.is_set():
                return True
            if isinstance(each, str):
                self._take_whole(self.open_pipe(each))
            elif each in unread:
                try:
                    self._take_whole(self.open_file(each, unread[each]))
                except Moved:
                    is_done = False
        return is_done

    def _take_whole(self, feed: Feed) -> None:
        with contextlib.closing(feed):
            while self.take_piece(feed) is not None:
                if isinstance(feed, FileFeed) and feed.stream.stored.truncated:
                    raise notices.restless([feed.name]) if feed.inside_line else Moved(feed.name)
                if self.options.stop.is_set() and not feed.inside_line:
                    return

    def _add(self, text: bytes, tokens: TokenStream) -> bool:
        """Whether any line was skipped as a duplicate."""
        skipped = 0
        if self._seen:
            text, skipped = self._seen.unseen(text)
            self.learner.pending.duplicates += skipped
        self.learner.add(text, tokens)
        return skipped > 0

    def _write_records(self, transaction: Transaction) -> None:
        if self._ledger:
            self._ledger.write(transaction)
        if self._seen:
            self._seen.write(transaction)
