"""Follows growing files, folders that gain files, and pipes."""

import contextlib
import os
import select
import time
from dataclasses import replace
from time import monotonic

from streamlm.base import progress
from streamlm.base.errors import InputError, warn
from streamlm.ingest import notices
from streamlm.ingest.change_signal import ChangeSignal
from streamlm.ingest.collector import collector_paused
from streamlm.ingest.feeds import FileFeed, PipeFeed
from streamlm.ingest.ingestion import Ingestion
from streamlm.ingest.learner import Ingested
from streamlm.ingest.open_files import OpenFiles
from streamlm.ingest.scan import Scan, is_pipe
from streamlm.ingest.seen import Seen
from streamlm.ingest.strangers import SETTLING_SECONDS
from streamlm.ingest.verdict import Verdict
from streamlm.store.sources import Source

_BUSY_TICK, _IDLE_TICK, _IDLE_AFTER = 0.02, 0.1, 1.0  # seconds
_LAST_READING_SECONDS = 0.25
# The pause after a scan: at least so many seconds, and so many times as long as the scan took.
_AFTER_A_CHANGE, _WITH_SIGNAL, _WITHOUT_SIGNAL = (0.05, 4), (1.0, 200), (0.25, 20)


class Follower:
    def __init__(self, ingestion: Ingestion, paths: list[str]) -> None:
        self._ingestion, self._stop = ingestion, ingestion.options.stop
        self._pipe_paths = [path for path in paths if is_pipe(path)]
        self._watched = [path for path in paths if path not in self._pipe_paths]
        self._pipes: list[PipeFeed] = []
        self._files, self._signal = OpenFiles(ingestion), ChangeSignal()
        self._again = ingestion.options.again
        self._judged: object = None  # the files as they were when the last full verdict was given
        self._out_of_sight: set[FileFeed] = set()  # deleted or moved away, and read up since
        self._told: set[tuple[str, int]] = set()
        self._has_changed = False
        self._scanned_at = self._scan_seconds = 0.0

    def run(self) -> Ingested:
        """Until it is stopped, or there is nothing left to follow."""
        progress.begin("following", None, "bytes")
        with contextlib.closing(self):
            self._pipes += map(self._ingestion.open_pipe, self._pipe_paths)
            active_at = monotonic()
            while not self._stop.is_set() and (self._pipes or self._watched):
                if self._watched and self._scan_is_due():
                    self.scan()
                if self.read_round():
                    active_at = monotonic()
                else:
                    self._wait(_BUSY_TICK if monotonic() - active_at < _IDLE_AFTER else _IDLE_TICK)
                self._ingestion.commit_if_due()
            return self.finish()

    @collector_paused()
    def scan(self, *, patient: bool = True) -> bool:
        """Find what there is to read. False if some of it is still to be decided."""
        ledger, files, started = self._ingestion.ledger, self._files, monotonic()
        self._signal.take()
        if files.needs_scan:
            files.needs_scan, self._judged = False, None
        scan = ledger.scan(self._watched)
        self._signal.watch(scan.folders)
        outline = self._outline(scan)
        self._scanned_at, self._scan_seconds = monotonic(), monotonic() - started
        if outline != self._judged:
            self._judged = outline if self._judge(scan, patient and not self._again) else None
            self._scanned_at = monotonic()
        self._has_changed = self._judged is None
        return not self._has_changed

    def read_round(self) -> bool:
        """A piece of each source. False if none has more for now."""
        return any([self._files.read_round(), *map(self._read_pipe, list(self._pipes))])

    def finish(self) -> Ingested:
        """Lines written just before the stop count too, as do all that no later run could find."""
        give_up_at = monotonic() + SETTLING_SECONDS
        while self._watched and not self.scan() and monotonic() < give_up_at:
            time.sleep(_BUSY_TICK)
        deadline = monotonic() + _LAST_READING_SECONDS
        for _ in range(2):
            self.read_round()
        while monotonic() < deadline and self.read_round():
            pass
        for feed in self._out_of_sight:
            self._files.finish(feed)
        notices.tell_of_unended(self._files.unended)
        self._ingestion.learner.writer.works_in_background = False  # so it waits for a rewrite
        return self._ingestion.commit()

    def close(self) -> None:
        self._signal.close()
        for feed in list(self._files.feeds.values()):
            self._files.close(feed)
        for pipe in self._pipes:
            pipe.close()

    def _scan_is_due(self) -> bool:
        self._has_changed |= self._signal.take() or self._files.needs_scan
        quiet = _WITH_SIGNAL if self._signal.is_watching else _WITHOUT_SIGNAL
        least, times = _AFTER_A_CHANGE if self._has_changed else quiet
        pause = max(least, times * self._scan_seconds)
        return not self._scanned_at or monotonic() >= self._scanned_at + pause

    def _wait(self, seconds: float) -> None:
        if self._pipes and os.name == "posix":
            select.select([pipe.file for pipe in self._pipes], [], [], seconds)
        else:
            self._stop.wait(seconds)

    def _read_pipe(self, pipe: PipeFeed) -> bool:
        try:
            has_text = self._ingestion.take_piece(pipe)
        except InputError:
            self._ingestion.commit()
            raise
        if has_text is None:
            self._pipes.remove(pipe)
            pipe.close()
        return has_text is not False

    def _outline(self, scan: Scan) -> object:
        """All that a verdict depends on. That an open file has grown changes none."""
        is_open = {feed.file.identity for feed in self._files.feeds.values()}
        files = scan.files
        looks = [key if key in is_open else file.stamp for key, file in files.items()]
        return looks, list(scan.found), [file.path for file in files.values() if not file.wanted]

    def _judge(self, scan: Scan, patient: bool) -> bool:
        ledger, feeds = self._ingestion.ledger, list(self._files.feeds.values())
        intact = [feed for feed in feeds if feed.stream.stored.is_intact()]
        unseen = {feed for feed in intact if feed.file.identity not in scan.files}
        newly_unseen, self._out_of_sight = unseen - self._out_of_sight, unseen
        for feed in newly_unseen:  # first, so that a compressed copy is known by all its text
            self._files.read_up(feed)
        if newly_unseen:
            return False
        in_hand = {feed.record: scan.files.get(feed.file.identity) for feed in intact}
        deleted = {feed.record for feed in unseen if not os.fstat(feed.opened.fileno()).st_nlink}
        existing = {record: file for record, file in in_hand.items() if record not in deleted}
        verdict = ledger.judge(scan, existing, time.time_ns() if patient else None)
        if not (verdict and all(feed.stream.stored.is_intact() for feed in intact)):
            return False
        ledger.sift(scan, verdict, by_content=False)  # the first bytes may not have come yet
        self._settle_feeds(verdict, in_hand)
        self._tell(verdict, in_hand)
        self._files.expect(ledger.accept(scan, verdict, again=self._again, in_hand=in_hand))
        self._again = False
        for feed in self._files.feeds.values():
            successor = scan.at(os.path.realpath(feed.record.origin))
            self._files.set_replaced(feed, feed in unseen or successor is not feed.file)
        return not verdict.unsettled

    def _settle_feeds(self, verdict: Verdict, in_hand: dict[Source, Seen | None]) -> None:
        """Close those whose text goes on in another file, or nowhere."""
        found = set(verdict.known.values())
        for record, feed in list(self._files.feeds.items()):
            if file := in_hand.get(record):
                feed.file = file
            elif record in found:
                self._files.close(feed)
            elif record not in in_hand:  # truncated; what we hold of its last line is all there is
                if feed.stream.stored.at_end:
                    self._files.finish(feed)
                self._files.close(feed)

    def _tell(self, verdict: Verdict, in_hand: dict[Source, Seen | None]) -> None:
        """What lasts from scan to scan is said once."""
        lasting = {
            file: (file.path, file.stamp.inode) for file in (*verdict.copies, *verdict.unreadable)
        }
        untold = {file for file, key in lasting.items() if key not in self._told}
        self._told = set(lasting.values())
        for file in untold.intersection(verdict.unreadable):
            warn(f"{file.opening.problem}; it is skipped until it changes")
        copies = {file: other for file, other in verdict.copies.items() if file in untold}
        lost = [record for record in verdict.lost if record not in in_hand]
        notices.tell(replace(verdict, copies=copies, lost=lost), again=self._again)
