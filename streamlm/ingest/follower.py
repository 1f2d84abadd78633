"""Follows growing files, folders that gain files, and pipes."""

import contextlib
import os
from time import monotonic

from streamlm.base import progress
from streamlm.base.errors import InputError, warn
from streamlm.ingest.feeds import PAUSE_SECONDS, Feed, GrowingFile, Truncated, is_pipe
from streamlm.ingest.ingestion import Ingestion
from streamlm.ingest.learner import Ingested
from streamlm.ingest.ledger import Rewritten
from streamlm.store.sources import Source
from streamlm.text.sources import STDIN, list_files

_SCAN_SECONDS = 0.25
_ROTATED_GRACE_SECONDS = 5.0  # a logger may write on to its old file for a moment
_MOST_OPEN_FILES = 64

FileId = tuple[int, int]  # device and inode: it survives a rename


class Follower:
    def __init__(self, ingestion: Ingestion, paths: list[str]) -> None:
        self._ingestion, self._stop = ingestion, ingestion.options.stop
        self._watched = [
            path for path in paths if path != STDIN and (os.path.isdir(path) or not is_pipe(path))
        ]
        self._pipe_paths = [path for path in paths if path not in self._watched]
        self._feeds: dict[FileId | str, Feed] = {}  # pipes are under their paths
        self._closed_as: dict[FileId, tuple[str, int, int]] = {}  # path, size and time
        self._listed: set[FileId] = set()

    def run(self) -> Ingested:
        """Until it is stopped, or there is nothing left to follow."""
        ingestion = self._ingestion
        progress.begin("following", None, "bytes")
        try:
            for path in self._pipe_paths:
                self._open(path, path, again=False)
            self._scan(again=ingestion.options.again)
            scan_at = monotonic() + _SCAN_SECONDS
            while not self._stop.is_set() and (self._feeds or self._watched):
                if not any([self._poll(key) for key in list(self._feeds)]):  # noqa: C419
                    self._stop.wait(PAUSE_SECONDS / 5)
                ingestion.commit_if_due()
                if (started := monotonic()) >= scan_at:
                    self._scan(again=False)
                    scan_at = monotonic() + max(_SCAN_SECONDS, 4 * (monotonic() - started))
            self._take_what_is_waiting()
            return ingestion.commit()
        finally:
            for feed in self._feeds.values():
                feed.close()

    def _take_what_is_waiting(self) -> None:
        """Lines written just before the stop count too. A pipe's would otherwise be lost."""
        self._scan(again=False)
        deadline = monotonic() + _SCAN_SECONDS
        for key in list(self._feeds):
            while self._poll(key) and monotonic() < deadline:
                pass

    def _poll(self, key: FileId | str) -> bool:
        feed = self._feeds[key]
        abandoned = (
            key not in self._listed and monotonic() > feed.last_active + _ROTATED_GRACE_SECONDS
        )
        if abandoned and isinstance(feed.stream, GrowingFile):
            feed.stream.complete = True
        try:
            got = self._ingestion.take_piece(feed)
        except Truncated:
            self._feeds.pop(key).close()
            self._closed_as.pop(key, None)  # type: ignore[arg-type]
            return False
        except InputError as error:
            if isinstance(key, str):
                self._ingestion.commit()
                raise
            warn(f"{error}; it is skipped until it changes")
            got = None
        if got is None:
            self._feeds.pop(key).close()
        elif got:
            feed.last_active = monotonic()
        return bool(got)

    def _scan(self, *, again: bool) -> None:
        found: dict[FileId, tuple[str, int, int]] = {}
        for watched in self._watched:
            with contextlib.suppress(InputError, OSError):  # gone for the moment, in a rotation
                for path in list_files([watched]):
                    status, real = os.stat(path), os.path.realpath(path)
                    if not self._ingestion.learner.writer.owns(real):
                        seen = real, status.st_size, status.st_mtime_ns
                        found[status.st_dev, status.st_ino] = seen
        self._listed = set(found)
        self._closed_as = {key: seen for key, seen in self._closed_as.items() if key in found}
        for key, feed in self._feeds.items():
            if key in found and feed.source and feed.source.path != found[key][0]:
                self._ingestion.ledger.rename(feed.source, found[key][0])
        for key, seen in found.items():
            if key not in self._feeds and self._closed_as.get(key) != seen:
                self._closed_as[key] = seen
                self._make_room()
                self._open(key, seen[0], again=again)

    def _make_room(self) -> None:
        """Close the quietest file, once it is read up. A scan reopens it when it changes."""
        files = [key for key in self._feeds if key in self._listed]
        if len(files) >= _MOST_OPEN_FILES:
            quietest = min(files, key=lambda key: self._feeds[key].last_active)
            while quietest in self._feeds and self._poll(quietest) and not self._stop.is_set():
                pass
            if quietest in self._feeds:
                self._feeds.pop(quietest).close()

    def _open(self, key: FileId | str, path: str, *, again: bool) -> None:
        try:
            if feed := self._ingestion.open(path, again=again):
                self._feeds[key] = feed
        except Rewritten as error:
            warn(f"{path} was rotated, truncated or rewritten; reading it from its start")
            self._ingestion.ledger.retire(error.source)
            self._finish_rotated(error.source)
            self._open(key, path, again=again)
        except (InputError, OSError) as error:
            warn(f"{error}; it is skipped until it changes")

    def _finish_rotated(self, source: Source) -> None:
        """The text that was being read may live on beside its old path, with lines we missed."""
        if any(feed.source is source for feed in self._feeds.values()):
            return
        folder, name = os.path.split(source.path)
        for entry in os.scandir(folder):
            kin = entry.name != name and (
                entry.name.startswith(name) or entry.inode() == source.inode
            )
            if kin and entry.is_file() and self._ingestion.ledger.holds(entry.path, source):
                key = entry.stat().st_dev, entry.inode()
                if key not in self._feeds:
                    self._open(key, entry.path, again=False)
                return
