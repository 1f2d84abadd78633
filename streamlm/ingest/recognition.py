"""The one rule for which text has been read: a function of the records and a whole scan.

Files move while nobody looks, so no file can be judged by itself. `recognise` asks the scan's
files questions and changes nothing; the ledger acts on its verdict.
"""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum

from streamlm.ingest.candidates import Candidates, Lookalikes
from streamlm.ingest.rotation_names import (
    is_backup,
    is_later_name,
    is_rotated,
    live_name,
    uncompressed,
)
from streamlm.ingest.scan import Scan
from streamlm.ingest.seen import UNMISTAKABLE_BYTES, Seen
from streamlm.store.sources import Source

SETTLING_SECONDS = 2.0  # a younger copy may be one half of a move or a rotation
_ALWAYS_COMPARED_BYTES = 16 << 20  # a larger file is trusted if its size and time are unchanged
_SAMPLED_BYTES = 1 << 16


class Evidence(IntEnum):
    """What speaks for a file being a record's own, beyond its content. The last is the best."""

    NONE = 0
    SAME_NAME = 1
    SAME_PATH = 2
    ROTATED_NAME = 3
    SAME_TIME = 4
    SAME_FILE = 5


@dataclass
class Verdict:
    """A wanted file is in one of `known`, `new`, `copies`, `unsettled` and `unreadable`."""

    known: dict[Seen, Source] = field(default_factory=dict)  # each goes on from its record
    new: dict[Seen, str] = field(default_factory=dict)  # read from the start, with their origins
    copies: dict[Seen, Seen] = field(default_factory=dict)  # not read while the original is there
    unsettled: list[Seen] = field(default_factory=list)  # too young to judge
    unreadable: list[Seen] = field(default_factory=list)
    lost: list[Source] = field(default_factory=list)  # asked for, and in no file
    # Of the known: those that end before their record does, and other records of the same text.
    shorter: set[Seen] = field(default_factory=set)
    overlaps: dict[Source, Source] = field(default_factory=dict)
    # Of the new: those that equal a known file, and those that may be a record's text edited.
    twins: dict[Seen, Seen] = field(default_factory=dict)
    rewritten: dict[Seen, Source] = field(default_factory=dict)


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


class _Recognition:
    def __init__(self, scan: Scan, in_hand: Mapping[Source, Seen | None], now: int | None) -> None:
        self._scan, self._in_hand, self._now = scan, in_hand, now
        self._verdict = Verdict({file: record for record, file in in_hand.items() if file})
        self._known = self._verdict.known
        self._loose: dict[Source, None] = {}  # the records without a file, oldest first

    def run(self, records: Iterable[Source]) -> Verdict:
        self._keep_unchanged(records)
        doubtful = [file for file in self._scan.files.values() if file not in self._known]
        if doubtful:
            doubtful = self._readable(doubtful)
            self._match_by_content(doubtful)
        self._fold_overlaps()
        if doubtful := [file for file in doubtful if not self._has_text_on_record(file)]:
            self._match_shorter_copies([file for file in doubtful if file not in self._known])
            self._judge_strangers([file for file in doubtful if not self._has_text_on_record(file)])
        self._verdict.lost = self._missing()
        self._find_rewritten()
        return self._verdict

    def _keep_unchanged(self, records: Iterable[Source]) -> None:
        scan, known = self._scan, self._known
        for record in records:
            if self._in_hand.get(record):
                continue
            file = None if record.gone else scan.found.get(record.path)
            if file and file not in known and is_unchanged(file, record):
                known[file] = record
            else:
                self._loose[record] = None

    def _readable(self, files: list[Seen]) -> list[Seen]:
        """A record at the path of a file that cannot be read stays as it is."""
        closed = {file.path: file for file in files if file.opening.problem}
        if closed:
            self._verdict.unreadable = [file for file in closed.values() if file.wanted]
            self._loose = {each: None for each in self._loose if each.path not in closed}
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
                if evidence is not Evidence.SAME_FILE and self._is_being_compressed(file):
                    continue
                if evidence or record.content.size >= UNMISTAKABLE_BYTES:
                    is_sure = evidence is Evidence.SAME_FILE and record.content.size > 0
                    pairs.append(((is_sure, record.content.size, evidence), record, file))
        for _, record, file in sorted(pairs, key=lambda pair: pair[0], reverse=True):
            if record in self._loose and file not in self._known and self._holds(file, record):
                self._pair(file, record)

    def _evidence(self, record: Source, file: Seen) -> Evidence:
        stamp, born = file.stamp, file.opening.born
        is_gone = record.gone or record in self._in_hand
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

    def _is_being_compressed(self, file: Seen) -> bool:
        plain = self._scan.found.get(uncompressed(file.path))
        return plain in self._relatives(file) and plain is not None and file.opens_like(plain)

    def _holds(self, file: Seen, record: Source) -> bool:
        if not record.content.size and file.opening.content.size and self._original_of(file):
            return False  # it was created to take a copy
        return is_unchanged(file, record) or file.proof_of(record.content) is not None

    def _pair(self, file: Seen, record: Source) -> None:
        self._known[file] = record
        del self._loose[record]

    def _has_text_on_record(self, file: Seen) -> bool:
        return file in self._known and self._known[file].content.size > 0

    def _missing(self) -> list[Source]:
        return [each for each in self._loose if not each.gone and self._scan.covers(each)]

    def _fold_overlaps(self) -> None:
        """Models that were merged may each have read one file. The one that read most leads."""
        if not (missing := self._missing()):
            return
        places: dict[object, Seen] = {}
        for file, record in self._known.items():
            places[record.path] = places[record.stamp.inode, record.born or record.path] = file
        for record in missing:
            file = places.get((record.stamp.inode, record.born)) or places.get(record.path)  # type: ignore[assignment]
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
        size, _, _, marks = file.fingerprint(record.content.size)
        return size < record.content.size and bool(marks) and record.content.marks.startswith(marks)

    def _judge_strangers(self, files: list[Seen]) -> None:
        """Those that hold no record's text."""
        verdict = self._verdict
        logs = self._logs() if not all(file.wanted for file in files) else {}
        lookalikes = Lookalikes(self._scan, self._loose, self._known, files)
        for file in files:
            origin = self._known[file].origin if file in self._known else self._origin(file, logs)
            if origin is None:
                continue
            is_young, is_long = self._is_young(file), file.stamp.size >= UNMISTAKABLE_BYTES
            others = lookalikes.of(file) if is_young or is_long else []
            if is_young and any(map(file.opens_like, self._relatives(file) + others)):
                verdict.unsettled.append(file)
                self._known.pop(file, None)
            elif file in self._known:
                continue
            elif original := self._original_of(file):
                verdict.copies[file] = original
            else:
                verdict.new[file] = origin
                for other in others if is_long else ():
                    is_counted = other in self._known or other in verdict.new or not other.wanted
                    if (
                        is_counted
                        and other.stamp.size == file.stamp.size
                        and file.opens_like(other)
                    ):
                        verdict.twins[file] = other

    def _logs(self) -> dict[str, list[Source]]:
        """The records of each log that was asked for, by its path."""
        logs = defaultdict(list)
        for record in (*self._known.values(), *self._loose):
            if self._scan.covers(record) and live_name(record.origin) == record.origin:
                logs[live_name(record.path)].append(record)
        return logs

    def _origin(self, file: Seen, logs: dict[str, list[Source]]) -> str | None:
        """None if nobody asked for it. A log's rotations count from when it was first read."""
        live = live_name(file.path)
        if file.wanted:
            log = self._scan.found.get(live) if is_rotated(file.path) else None
            return (log or file).origin
        if live == file.path or live not in logs:
            return None
        first = min(logs[live], key=lambda record: record.since)
        if file.stamp.modified < first.since:
            return None
        # A file that was never seen to rotate has not, unless it changed after this one came.
        log = self._scan.at(live)
        if not log or logs[live] != [self._known.get(log)] or log.stamp[1:3] != first.stamp[1:3]:
            return first.origin
        return first.origin if log.stamp.modified >= file.stamp.modified else None

    def _relatives(self, file: Seen) -> list[Seen]:
        """The files that it would be a copy of, by its name."""
        paths = dict.fromkeys((uncompressed(file.path), live_name(file.path)))
        found = (self._scan.at(path) for path in paths if path != file.path)
        return [each for each in found if each and each is not file and not each.opening.problem]

    def _original_of(self, file: Seen) -> Seen | None:
        """Rotation copies or compresses a log first, and empties or removes it afterwards."""
        for other in self._relatives(file):
            is_telling = (
                other.path == uncompressed(file.path)
                or not 0 < file.opening.content.size < UNMISTAKABLE_BYTES
                or file.stamp.modified > other.stamp.modified
            )
            if is_telling and (other.wanted or other in self._known) and file.opens_like(other):
                return other
        return None

    def _is_young(self, file: Seen) -> bool:
        age = None if self._now is None else self._now - file.stamp.changed
        has_text = file.opening.content.size > 0
        return has_text and age is not None and abs(age) < SETTLING_SECONDS * 1e9

    def _find_rewritten(self) -> None:
        """New text at a record's path is a rotation only if the old text is accounted for."""
        verdict = self._verdict
        if not verdict.new:
            return
        suspects = {record.path: record for record in verdict.lost}
        rotated = {
            live_name(file.path) for file in verdict.new if suspects and is_rotated(file.path)
        }
        for file, record in self._known.items():
            if file.path != record.path and is_backup(file.path):
                successor = self._scan.found.get(record.path)
                if successor in verdict.new and _share_lines(successor, file):
                    suspects[record.path] = record
        for path, record in suspects.items():
            successor = self._scan.found.get(path)
            is_reused = path in rotated or (is_rotated(path) and self._scan.at(live_name(path)))
            if successor in verdict.new and record.position and not is_reused:
                verdict.rewritten[successor] = record


def _share_lines(file: Seen, other: Seen) -> bool:
    lines = file.first_lines(_SAMPLED_BYTES)
    return 2 * len(lines & other.first_lines(_SAMPLED_BYTES)) >= len(lines) > 0
