"""The followed files that have text to count, of which only so many are open at once."""

import os
from itertools import islice
from time import monotonic

from streamlm.base.errors import InputError, warn
from streamlm.ingest.feeds import FileFeed
from streamlm.ingest.ingestion import Ingestion
from streamlm.ingest.seen import Moved, Seen
from streamlm.store.sources import Source, Stamp

REPLACED_GRACE_SECONDS = 5.0  # a logger may write on to its old file for a moment
_MOST_OPEN, _SPARE_DESCRIPTORS = 64, 24


class OpenFiles:
    """A file stays open while there is room, so that its last lines outlast its deletion."""

    def __init__(self, ingestion: Ingestion) -> None:
        self._ingestion = ingestion
        self.feeds: dict[Source, FileFeed] = {}
        self.needs_scan = False  # a file is not as the last scan found it
        self._waiting: dict[Source, Seen] = {}
        self._idle: dict[FileFeed, Stamp] = {}  # read up, when the file was like this
        self._replaced: set[FileFeed] = set()
        # Closed and unfinished, with no use in another try until the file is otherwise.
        self._resting: dict[Source, tuple[Stamp, bool]] = {}
        self._unended: dict[Source, str] = {}  # the names of those with a last line to come
        allowed = os.sysconf("SC_OPEN_MAX") if hasattr(os, "sysconf") else -1
        room = (allowed - _SPARE_DESCRIPTORS) // 4 if allowed > 0 else _MOST_OPEN
        self._room = min(max(room, 2), _MOST_OPEN)

    @property
    def unended(self) -> list[str]:
        return [name for each, name in self._unended.items() if not (each.finished or each.gone)]

    def expect(self, unread: dict[Seen, Source]) -> None:
        """What the latest scan found."""
        records = set(unread.values())
        self._resting = {each: was for each, was in self._resting.items() if each in records}
        self._unended = {each: name for each, name in self._unended.items() if each in records}
        self._waiting = {
            record: file
            for file, record in unread.items()
            if record not in self.feeds and self._resting.get(record) != (file.stamp, file.wanted)
        }

    def set_replaced(self, feed: FileFeed, is_replaced: bool) -> None:
        """A file that has lost its name is taken as complete, once it has been quiet for a bit."""
        if not is_replaced:
            self._replaced.discard(feed)
        elif feed not in self._replaced:
            self._replaced.add(feed)
            feed.last_active = monotonic()

    def read_round(self) -> bool:
        """A piece of each file that has one. False if all are read up."""
        self._open_waiting()
        for feed in list(self.feeds.values()):
            if feed in self._idle and self._idle[feed] == feed.file.stamp_of(feed.opened):
                quiet = monotonic() - feed.last_active
                if feed in self._replaced and quiet > REPLACED_GRACE_SECONDS:
                    self.finish(feed)
            else:
                self._read_piece(feed)
        return bool(self._waiting) or len(self._idle) < len(self.feeds)

    def read_up(self, feed: FileFeed) -> None:
        """As far as the file goes now."""
        size = feed.file.stamp_of(feed.opened).size
        while self._read_piece(feed) and feed.stream.stored.offset <= size:
            pass

    def finish(self, feed: FileFeed) -> None:
        """Count all that it has, with or without a last newline."""
        feed.stream.end()
        while feed.record in self.feeds:
            self._read_piece(feed)

    def close(self, feed: FileFeed) -> None:
        if self.feeds.pop(feed.record, None):
            self._idle.pop(feed, None)
            self._replaced.discard(feed)
            feed.close()

    def _read_piece(self, feed: FileFeed) -> bool:
        """Whether more may be there."""
        stored, stamp = feed.stream.stored, feed.file.stamp_of(feed.opened)
        waits = stored.waits
        try:
            has_text = self._ingestion.take_piece(feed)
        except InputError as error:
            self._skip(feed.file, feed.record, error)
            has_text = None
        if has_text is None:
            self.close(feed)
            self.needs_scan = True
            return False
        if has_text or stored.waits == waits:
            self._idle.pop(feed, None)
            feed.last_active = monotonic()
            return True
        self._idle[feed] = stamp
        self.needs_scan |= stored.truncated
        if not feed.record.finished:
            self._unended[feed.record] = feed.file.name
        return False

    def _open_waiting(self) -> None:
        if not self._waiting:
            return
        excess = len(self.feeds) + len(self._waiting) - self._room
        idle = [each for each in self._idle if each not in self._replaced or each.record.finished]
        idle = [each for each in idle if not each.stream.stored.truncated] or list(self._idle)
        idle.sort(key=lambda each: (not each.record.finished, each.last_active))
        for feed in idle[: max(excess, 0)]:
            self._set_aside(feed)
        for record in list(islice(self._waiting, self._room - len(self.feeds))):
            file = self._waiting.pop(record)
            try:
                self.feeds[record] = self._ingestion.open_file(file, record)
                self.needs_scan |= file.origin != record.origin or not file.wanted
            except Moved:
                self.needs_scan = True
            except InputError as error:
                self._skip(file, record, error)

    def _set_aside(self, feed: FileFeed) -> None:
        stamp = self._idle[feed]
        if feed in self._replaced and not feed.stream.stored.truncated:
            self.finish(feed)
        elif stamp != feed.file.stamp_of(feed.opened) or feed.stream.stored.truncated:
            self.needs_scan = True
        elif not feed.record.finished:
            self._resting[feed.record] = stamp, feed.file.wanted
        self.close(feed)

    def _skip(self, file: Seen, record: Source, error: InputError) -> None:
        warn(f"{error}; it is skipped until it changes")
        self._resting[record] = file.stamp, file.wanted
        self._unended.pop(record, None)
