"""Files that hold no record's text: new texts, copies that a rotation is making, or neighbours."""

from collections import defaultdict
from collections.abc import Collection

from streamlm.ingest.candidates import Lookalikes
from streamlm.ingest.rotation_names import is_backup, is_rotated, live_name, uncompressed
from streamlm.ingest.scan import Scan
from streamlm.ingest.seen import UNMISTAKABLE_BYTES, Seen
from streamlm.ingest.verdict import Verdict
from streamlm.store.sources import Source

SETTLING_SECONDS = 2.0  # a younger copy may be one half of a move or a rotation
_SAMPLED_BYTES = 1 << 16


class Strangers:
    """It adds to a verdict whose `known` is settled. `loose` has the records without a file."""

    def __init__(self, scan: Scan, verdict: Verdict, loose: Collection[Source]) -> None:
        self._scan, self._verdict, self._known, self._loose = scan, verdict, verdict.known, loose

    def judge(self, files: list[Seen], now: int | None) -> None:
        """A file that was empty on record may be among them, as it can still become a copy."""
        verdict = self._verdict
        logs = {} if all(file.wanted for file in files) else self._logs()
        lookalikes = Lookalikes(self._scan, self._loose, self._known, files)
        for file in files:
            origin = self._known[file].origin if file in self._known else self._origin(file, logs)
            if origin is None:
                continue
            is_young = now is not None and abs(now - file.stamp.changed) < SETTLING_SECONDS * 1e9
            suspects = self._relatives(file) + lookalikes.of(file) if is_young else []
            if file.opening.content.size and any(map(file.opens_like, suspects)):
                verdict.unsettled.append(file)
                self._known.pop(file, None)
            elif file in self._known:
                continue
            elif original := self.original_of(file):
                verdict.copies[file] = original
            else:
                verdict.new[file] = origin
                if file.stamp.size >= UNMISTAKABLE_BYTES:
                    self._note_twin(file, lookalikes.of(file))
        if verdict.new:
            self._note_rewritten()

    def original_of(self, file: Seen) -> Seen | None:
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

    def is_being_compressed(self, file: Seen) -> bool:
        """Into this file."""
        plain = [each for each in self._relatives(file) if each.path == uncompressed(file.path)]
        return any(map(file.opens_like, plain))

    def _relatives(self, file: Seen) -> list[Seen]:
        """The files that it would be a copy of, by its name."""
        paths = dict.fromkeys((uncompressed(file.path), live_name(file.path)))
        found = (self._scan.at(path) for path in paths if path != file.path)
        return [each for each in found if each and each is not file and not each.opening.problem]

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

    def _note_twin(self, file: Seen, lookalikes: list[Seen]) -> None:
        for other in lookalikes:
            is_counted = other in self._known or other in self._verdict.new or not other.wanted
            if is_counted and other.stamp.size == file.stamp.size and file.opens_like(other):
                self._verdict.twins[file] = other

    def _note_rewritten(self) -> None:
        """New text at a record's path is a rotation only if the old text is accounted for."""
        verdict = self._verdict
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
