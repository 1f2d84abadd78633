"""Which texts the model has read, and how far. It is committed with the counts."""

import os
import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from streamlm.base.errors import InputError
from streamlm.ingest import notices
from streamlm.ingest.recognition import is_unchanged, recognise
from streamlm.ingest.rotation_names import live_name
from streamlm.ingest.scan import Scan
from streamlm.ingest.seams import cut_short
from streamlm.ingest.seen import Moved, Seen
from streamlm.ingest.verdict import Verdict
from streamlm.store.source_book import SourceBook
from streamlm.store.sources import Source, Stamp
from streamlm.store.state import FADED, PRUNED
from streamlm.store.transaction import Transaction
from streamlm.store.writer import Writer
from streamlm.text.fingerprints import MARK_DIGITS
from streamlm.text.sifting import Sieve, holds_no_text

_MOST_DOUBTS = 3  # scans in a row that may find further records lost
_MOST_SCANS = 50
_SECOND, _TICK = 10**9, 20 * 10**6  # the steps of a coarse and of a fine file system's clock


class Ledger:
    """It scans, and changes the records as each verdict says; for one process or a cluster."""

    def __init__(self, writer: Writer, max_size: int | None = None) -> None:
        self._writer, self._book = writer, SourceBook(writer, max_size)
        self._suspected: set[Source] = set()
        self._sieve = Sieve()
        self._doubts = 0

    def scan(self, paths: list[str]) -> Scan:
        """The model may lie in a folder that it reads, and its own files are left out."""
        own = os.path.realpath(self._writer.database.path)

        def is_own(path: str) -> bool:
            return path.startswith(own) and self._writer.owns(path)

        return Scan(paths, self._book, is_own)

    def survey(self, paths: list[str]) -> tuple[Scan, Verdict]:
        """Scan until the files hold still for long enough. Nothing is changed."""
        for _ in range(_MOST_SCANS):
            if verdict := self.judge(scan := self.scan(paths), {}):
                if self.sift(scan, verdict, by_content=True) and not scan.listed:
                    raise holds_no_text(paths[0])
                if verdict.unreadable:
                    raise InputError(verdict.unreadable[0].opening.problem)
                return scan, verdict
        raise notices.restless(paths)

    def judge(
        self, scan: Scan, in_hand: Mapping[Source, Seen | None], now: int | None = None
    ) -> Verdict | None:
        """None if files moved meanwhile. A listing can miss a file, so a loss must show twice."""
        try:
            verdict = recognise(self._book, scan, in_hand, now)
            for file in scan.files.values():
                file.confirm()
        except Moved:
            return None
        if not self._suspected.issuperset(verdict.lost) and self._doubts < _MOST_DOUBTS:
            self._suspected, self._doubts = set(verdict.lost), self._doubts + 1
            return None
        self._suspected, self._doubts = set(), 0
        return verdict

    def sift(self, scan: Scan, verdict: Verdict, *, by_content: bool) -> bool:
        """Leave out the files of folders that hold no text. False if there are none."""
        self._sieve.tell(scan.out_of_reach)
        uncounted = (file for file, record in verdict.stirred.items() if not record.position)
        found = [file for file in (*verdict.new, *verdict.unreadable, *uncounted) if file.below]
        names = self._sieve.rejects(
            {file.name: file.below for file in found}, by_content=by_content
        )
        if rejected := {file for file in found if file.name in names}:
            for file in rejected:
                for judged in (verdict.new, verdict.known, verdict.stirred, verdict.twins):
                    judged.pop(file, None)
            verdict.unreadable = [file for file in verdict.unreadable if file not in rejected]
            scan.listed = [each for each in scan.listed if each not in rejected]
        return bool(rejected)

    def plan(
        self, paths: list[str], *, again: bool, quiet: bool = False
    ) -> tuple[Scan, dict[Seen, Source]]:
        """What a run that reads each file once has to read. It refuses to guess."""
        scan, verdict = self.survey(paths)
        for file, record in verdict.rewritten.items():
            if file.stamp.size and not again:
                raise notices.rewritten(file, record)
        notices.tell(verdict, again=again)
        unread = self.accept(scan, verdict, again=again)
        if not quiet:
            done = (file for file, record in verdict.known.items() if record.position)
            notices.tell_of_nothing_new([f.name for f in done if f.wanted and f not in unread])
        return scan, unread

    def accept(
        self,
        scan: Scan,
        verdict: Verdict,
        *,
        again: bool = False,
        in_hand: Mapping[Source, Seen | None] | None = None,
    ) -> dict[Seen, Source]:
        """Bring the records up to date. It gives the files that may have text to count."""
        self.fold_overlaps(verdict)
        self._follow_moves(scan, verdict, in_hand or {})
        unread = {}
        for file, record in (verdict.known if again else verdict.stirred).items():
            if file.wanted and (again or record.forgotten):
                self._start_over(record, file)
            if not (record.finished or record.forgotten) and (file.wanted or scan.covers(record)):
                unread[file] = record
        new = verdict.new | {file: file.origin for file in verdict.copies if again and file.wanted}
        since = self._since(scan, verdict) if new else {}
        for file, origin in new.items():
            start = since.get(live_name(file.path)) if since else None
            record = Source(file.path, origin, since=start or file.stamp.modified)
            self._start_over(record, file)
            self._book.add(record)
            if not record.finished:
                unread[file] = record
        return {file: unread[file] for file in _in_order(scan, unread)} if unread else {}

    def fold_overlaps(self, verdict: Verdict) -> None:
        """Records of one text become passes of one record."""
        for record, leader in verdict.overlaps.items():
            while leader in verdict.overlaps:
                leader = verdict.overlaps[leader]
            self._fold(record, leader)

    @property
    def records(self) -> list[Source]:
        return list(self._book)

    def new_record(self, name: str) -> Source:
        """For a source that is no file, and that keeps its record up to date itself."""
        self._book.add(record := Source(name, name))
        return record

    def touch(self, record: Source) -> None:
        """The record has changed, and goes into the next commit."""
        self._book.touch(record)

    def tail_of(self, record: Source) -> list[int]:
        """The context that its reading resumes with, unless the words may have been renumbered."""
        return [] if {PRUNED, FADED} & set(self._writer.state.approximations) else record.tail

    def names_taken(self) -> set[str]:
        """Those under which some text was counted."""
        counted = [record for record in self._book if record.position]
        return {name for record in counted for name in (record.path, record.origin)}

    def uncount(self, record: Source) -> None:
        """Its last pass was forgotten. The record stays, so that no pass is forgotten twice."""
        if record.earlier:
            last = record.earlier.pop()
            record.content, record.position, record.tail = last.content, last.position, last.tail
            record.seams, record.deduped, record.finished = last.seams, last.deduped, last.finished
            record.stamp = last.stamp._replace(inode=record.stamp.inode, changed=0)
        else:
            record.forgotten, record.position, record.tail, record.seams = True, None, [], []
        self.touch(record)

    def adopt(self, records: list[Source], new_ids: np.ndarray | None) -> None:
        """Take over the records of another model, whose words have other ids.

        Without `new_ids`, their tails are dropped: a window's may be older than its ids.
        """
        present = {each.path: each for each in self._book if _is_counted(each)}
        shared = []
        for record in records:
            for each in (record, *record.earlier):
                each.tail = [] if new_ids is None else new_ids[each.tail].tolist()
            other = present.get(record.path)
            if other and _is_counted(record) and record.content.may_overlap(other.content):
                shared.append(record.path)
                if (other.content, other.position) == (record.content, record.position):
                    self._fold(record, other)
                    continue
            self._book.add(record)
        notices.tell_of_shared(shared)

    @property
    def has_changes(self) -> bool:
        return self._book.has_changes

    def write(self, transaction: Transaction) -> None:
        self._book.write(transaction)

    def _follow_moves(
        self, scan: Scan, verdict: Verdict, in_hand: Mapping[Source, Seen | None]
    ) -> None:
        for record in verdict.lost:
            self._retire(record, scan.found.get(record.path))
        for file, record in verdict.stirred.items():
            if file.wanted and file.origin != record.origin and _has_new_origin(file, record, scan):
                record.origin = file.origin
                self.touch(record)
            if not (in_hand.get(record) or (file.stamp == record.stamp and file.stamp.changed)):
                if file in verdict.shorter:
                    self._shorten(record, file)
                elif not is_unchanged(file, record):
                    self._note_growth(record, file)
                record.stamp, record.born = trusted(file.stamp), file.opening.born
                self.touch(record)
            if file.path != record.path or record.gone:
                record.path, record.gone = file.path, False
                self.touch(record)

    def _fold(self, record: Source, leader: Source) -> None:
        if record.position:
            leader.earlier = [*record.earlier, replace(record, earlier=[]), *leader.earlier]
        self._book.remove(record)
        self.touch(leader)

    def _retire(self, record: Source, successor: Seen | None) -> None:
        """Only what could identify it and resume it is kept, in case it turns up again."""
        if successor and successor.stamp.inode == record.stamp.inode:
            record.stamp = record.stamp._replace(inode=0)
        record.content = record.content._replace(marks=record.content.marks[-MARK_DIGITS:])
        record.stamp, record.gone = record.stamp._replace(changed=0), True
        self.touch(record)

    def _start_over(self, record: Source, file: Seen) -> None:
        if record.position:
            record.earlier = [*record.earlier, replace(record, earlier=[])]
        record.content, record.born = file.opening.content, file.opening.born
        record.position, record.tail, record.seams = None, [], []
        record.stamp, record.finished = trusted(file.stamp), file.is_empty
        record.deduped = record.forgotten = False
        self.touch(record)

    def _note_growth(self, record: Source, file: Seen) -> None:
        proof = file.proof_of(record.content)
        if not record.content.size:
            record.content, record.finished = file.opening.content, file.is_empty
        elif proof and (proof.inflate or not file.opening.compressed):
            record.content = proof.digester.fingerprint()  # with all its marks
        if proof and proof.beyond and record.finished:
            record.finished = False
            if what := cut_short(record, proof, self._writer.state.settings):
                record.seams = [*record.seams, record.content.size]
                notices.tell_of_seam(file, what)

    def _shorten(self, record: Source, file: Seen) -> None:
        record.content, record.finished = file.fingerprint(), False
        if record.position:
            offset = min(record.position["offset"], record.content.size)
            record.position = {**record.position, "offset": offset}

    def _since(self, scan: Scan, verdict: Verdict) -> dict[str, int]:
        """By a log's path, from when its rotations are wanted, where that is not its own time."""
        since: dict[str, int] = {}
        for file in scan.files.values():
            if not (file.wanted or file in verdict.known or file in verdict.new):
                live = live_name(file.path)
                if file not in verdict.copies and file not in verdict.unsettled:
                    since[live] = max(since.get(live, 0), file.stamp.modified + 1)
        return since


def _is_counted(record: Source) -> bool:
    return bool(record.position) and not record.gone


def _in_order(scan: Scan, unread: dict[Seen, Source]) -> list[Seen]:
    """Rotated files that nobody named come first, as they are older."""
    listed = (file for file in scan.listed if isinstance(file, Seen) and file in unread)
    return [*(file for file in unread if not file.wanted), *listed]


def _has_new_origin(file: Seen, record: Source, scan: Scan) -> bool:
    """It was renamed, or given through a link, rather than rotated."""
    if live_name(file.origin) == record.origin:
        return False
    successor = scan.at(os.path.realpath(record.origin))
    return successor is None or (successor is file and file.origin != file.path)


def trusted(stamp: Stamp) -> Stamp:
    """A file that changed within this step of the clock can change again, with no sign of it."""
    step = _TICK if stamp.changed % _SECOND else 2 * _SECOND
    return stamp._replace(changed=0) if time.time_ns() - stamp.changed < step else stamp
