"""The one rule for which text has been read: a function of the records and a whole scan.

Files move while nobody looks, so no file can be judged by itself. `recognise` asks the scan's
files questions and changes nothing; the ledger acts on its verdict.
"""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from enum import IntEnum

from streamlm.ingest.candidates import Candidates
from streamlm.ingest.rotation_names import (
    is_later_name,
    live_name,
    uncompressed,
)
from streamlm.ingest.scan import Scan
from streamlm.ingest.seen import UNMISTAKABLE_BYTES, Seen
from streamlm.ingest.strangers import Strangers
from streamlm.ingest.verdict import Verdict
from streamlm.store.sources import Source

_ALWAYS_COMPARED_BYTES = 16 << 20  # a larger file is trusted if its size and time are unchanged


class Evidence(IntEnum):
    """What speaks for a file being a record's own, beyond its content. The last is the best."""

    NONE = 0
    SAME_NAME = 1
    SAME_PATH = 2
    ROTATED_NAME = 3
    SAME_TIME = 4
    SAME_FILE = 5


def recognise(
    records: Iterable[Source],
    scan: Scan,
    in_hand: Mapping[Source, Seen | None],
    now: int | None = None,
) -> Verdict:
    """`in_hand` has the records whose files are open, and so beyond doubt; None for one that
    lives on out of sight.

    A caller that will look again gives the time as `now`, and may be told to wait.
    """
    return _Recognition(scan, in_hand, now).run(records)


def is_unchanged(file: Seen, record: Source) -> bool:
    if file.stamp == record.stamp:
        return bool(file.stamp.changed)
    is_large = record.finished and file.stamp.size > _ALWAYS_COMPARED_BYTES
    return is_large and file.path == record.path and file.stamp[1:3] == record.stamp[1:3]


def _is_at_rest(file: Seen, record: Source) -> bool:
    if not (record.finished and record.position and file.stamp.changed) or record.gone:
        return False
    return file.stamp == record.stamp and file.path == record.path and file.origin == record.origin


class _Recognition:
    def __init__(self, scan: Scan, in_hand: Mapping[Source, Seen | None], now: int | None) -> None:
        self._scan, self._in_hand, self._now = scan, in_hand, now
        self._verdict = Verdict({file: record for record, file in in_hand.items() if file})
        self._known = self._verdict.known
        self._loose: dict[Source, None] = {}  # the records without a file, oldest first
        self._at_rest: set[Source] = set()
        self._strangers = Strangers(scan, self._verdict, self._loose)

    def run(self, records: Iterable[Source]) -> Verdict:
        self._keep_unchanged(records)
        doubtful = [file for file in self._scan.files.values() if file not in self._known]
        if doubtful:
            doubtful = self._readable(doubtful)
            self._match_by_content(doubtful)
        self._fold_overlaps()
        self._match_shorter_copies([file for file in doubtful if file not in self._known])
        self._verdict.lost = self._missing()
        known = self._known
        if strangers := [f for f in doubtful if f not in known or not known[f].content.size]:
            self._strangers.judge(strangers, self._now)
        self._verdict.stirred = {
            file: record
            for file, record in known.items()
            if not (record in self._at_rest or _is_at_rest(file, record))
        }
        return self._verdict

    def _keep_unchanged(self, records: Iterable[Source]) -> None:
        scan, known = self._scan, self._known
        for record in records:
            if self._in_hand.get(record):
                continue
            file = None if record.gone else scan.found.get(record.path)
            if not file or file in known:
                self._loose[record] = None
            elif _is_at_rest(file, record):
                known[file] = record
                self._at_rest.add(record)
            elif is_unchanged(file, record):
                known[file] = record
            else:
                self._loose[record] = None

    def _readable(self, files: list[Seen]) -> list[Seen]:
        """A record at the path of a file that cannot be read stays as it is."""
        closed = {file.path: file for file in files if file.opening.problem}
        if closed:
            self._verdict.unreadable = [file for file in closed.values() if file.wanted]
            for record in [each for each in self._loose if each.path in closed]:
                del self._loose[record]
        return [file for file in files if file.path not in closed]

    def _match_by_content(self, files: list[Seen]) -> None:
        """A file goes to the longest record that it holds, since a text may open another."""
        candidates, rivals = Candidates(self._loose), defaultdict(list)
        for file in files:
            for record in candidates.of(file):
                rivals[record].append(file)
        pairs = []
        for record, contenders in rivals.items():
            home = None if record.gone else self._scan.at(record.path)
            if home and home not in contenders and not home.opening.problem:
                contenders.append(home)
            for file in contenders:
                evidence = self._evidence(record, file)
                if evidence is not Evidence.SAME_FILE and self._strangers.is_being_compressed(file):
                    continue
                if evidence or record.content.size >= UNMISTAKABLE_BYTES:
                    is_sure = evidence is Evidence.SAME_FILE and record.content.size > 0
                    pairs.append(((is_sure, record.content.size, evidence), record, file))
        for _, record, file in sorted(pairs, key=lambda pair: pair[0], reverse=True):
            if record in self._loose and file not in self._known and self._holds(file, record):
                self._pair(file, record)

    def _evidence(self, record: Source, file: Seen) -> Evidence:
        stamp, born = file.stamp, file.opening.born
        is_gone = record.is_untraced or record in self._in_hand
        if stamp.inode and stamp.inode == record.stamp.inode:
            if born and record.born:
                if born == record.born:
                    return Evidence.SAME_FILE
            elif not is_gone and (file.path == record.path or stamp.size > record.stamp.size):
                return Evidence.SAME_FILE
        if not record.content.size:  # every file holds that
            return Evidence.NONE
        if stamp.modified == record.stamp.modified:
            return Evidence.SAME_TIME
        if is_gone:
            return Evidence.NONE
        if file.path == record.path:
            return Evidence.SAME_PATH
        if self._is_rotation(record, file):
            return Evidence.ROTATED_NAME
        names = {os.path.basename(uncompressed(path)) for path in (file.path, record.path)}
        return Evidence.SAME_NAME if len(names) == 1 else Evidence.NONE

    def _is_rotation(self, record: Source, file: Seen) -> bool:
        """`note.2` is a later name of `note.1` only if there is a `note`, or was."""
        if uncompressed(record.path) == uncompressed(file.path):
            return True
        live = live_name(record.path)
        is_log = live in (record.path, record.origin) or self._scan.at(live) is not None
        return is_log and is_later_name(record.path, file.path)

    def _holds(self, file: Seen, record: Source) -> bool:
        if (
            not record.content.size
            and file.opening.content.size
            and self._strangers.original_of(file)
        ):
            return False  # it was created to take a copy
        return is_unchanged(file, record) or file.proof_of(record.content) is not None

    def _pair(self, file: Seen, record: Source) -> None:
        self._known[file] = record
        del self._loose[record]

    def _missing(self) -> list[Source]:
        return [each for each in self._loose if not each.gone and self._scan.covers(each)]

    def _fold_overlaps(self) -> None:
        """Models that were merged may each have read one file. The one that read most leads."""
        if not (missing := self._missing()):
            return
        places: dict[object, Seen] = {}
        for held, record in self._known.items():
            places[record.path] = places[record.stamp.inode, record.born or record.path] = held
        for record in missing:
            file = places.get((record.stamp.inode, record.born)) or places.get(record.path)
            if file and record.content.size and self._holds(file, record):
                other = self._known[file]
                del self._loose[record]
                if record.lines > other.lines and other not in self._in_hand:
                    self._known[file], record = record, other
                self._verdict.overlaps[record] = self._known[file]

    def _match_shorter_copies(self, files: list[Seen]) -> None:
        """Between a log's copying and its truncation, lines may come that only we have read."""
        missing = defaultdict(list)
        for record in self._missing():
            missing[live_name(record.path)].append(record)
        for file in files if missing else ():
            for record in missing.get(live_name(file.path), ()):
                if record in self._loose and self._is_shorter_copy(file, record):
                    self._pair(file, record)
                    self._verdict.shorter.add(file)
                    break

    def _is_shorter_copy(self, file: Seen, record: Source) -> bool:
        """The record's marks vouch for at least half of it."""
        is_kin = file.path != record.path and self._is_rotation(record, file)
        if not is_kin or file.stamp.modified < record.since:
            return False
        whole = file.fingerprint(record.content.size)
        is_shorter = bool(whole.marks) and whole.size < record.content.size
        return is_shorter and record.content.marks.startswith(whole.marks)
