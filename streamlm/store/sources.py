"""The record of each file that a model has read. Records are stored in compressed pages."""

import json
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from streamlm.store.snapshot import Snapshot
from streamlm.text.fingerprints import FIRST_MARK, Fingerprint

SOURCE_RECORDS = "sources"


class Stamp(NamedTuple):
    """What the file system says of a file. Times are in nanoseconds, and 0 is unknown."""

    inode: int = 0
    size: int = 0
    modified: int = 0
    changed: int = 0  # the inode's time, which no program can set back


@dataclass(eq=False, slots=True)
class Source:
    path: str  # where it was last seen
    origin: str  # the name under which it was asked for, which a rotated file has lost
    stamp: Stamp = Stamp()  # of a file that held `content`
    content: Fingerprint = Fingerprint()  # all that was counted, and perhaps a little more
    born: int = 0  # tells the files that have had one inode apart
    since: int = 0  # rotations of its log from before this time were never asked for
    position: dict[str, Any] | None = None  # where reading resumes; None if nothing is counted
    tail: list[int] = field(default_factory=list)  # the context that reading resumes with
    seams: list[int] = field(default_factory=list)  # where a run cut a line or a sentence short
    finished: bool = False  # all that the file held at `stamp` is counted
    gone: bool = False  # no file was found that holds it
    deduped: bool = False  # some of its lines were skipped as duplicates
    forgotten: bool = False
    earlier: list["Source"] = field(default_factory=list)  # other passes over the same text

    @property
    def size(self) -> int:
        """How many of the file's bytes have been read."""
        return self.stamp.size if self.finished else min(self.content.size, self.stamp.size)

    @property
    def lines(self) -> int:
        return self.position.get("lines", 0) if self.position else 0

    @property
    def is_untraced(self) -> bool:
        """It was looked for in vain. Release 0.1.0, which has no marks, did not look."""
        return self.gone and (bool(self.content.marks) or self.content.size < FIRST_MARK)

    @property
    def retired(self) -> bool:
        return self.gone or self.forgotten


def stored_sources(snapshot: Snapshot) -> dict[int, Source]:
    """By number, oldest first."""
    sources: dict[int, Source] = {}
    for key, data in sorted(snapshot.database.get_many(SOURCE_RECORDS).items()):
        try:
            if data.startswith(b"{"):
                old = _from_first_release(json.loads(data), snapshot.state.remembers_lines)
                sources[int(key)] = old
            else:
                for number, row in json.loads(zlib.decompress(data)):
                    sources[number] = _from_row(row)
        except (zlib.error, ValueError, TypeError, LookupError) as error:
            raise snapshot.database.damaged(f"its sources are unreadable: {error}") from error
    if len(sources) != snapshot.state.sources:
        raise snapshot.database.damaged("part of its list of sources is missing")
    return sources


def unpaged_keys(snapshot: Snapshot, sources: dict[int, Source]) -> list[int]:
    """Release 0.1.0 stored a row for each source. The keys of those rows, if they are there."""
    first = snapshot.database.get(SOURCE_RECORDS, next(iter(sources), 0))
    return list(sources) if first and first.startswith(b"{") else []


def page_of(sources: Iterable[tuple[int, Source]]) -> bytes:
    rows = [(number, _row(source)) for number, source in sources]
    return zlib.compress(json.dumps(rows, separators=(",", ":")).encode())


def _row(source: Source) -> list:
    origin = "" if source.origin == source.path else source.origin
    flags = source.finished, source.gone, source.deduped, source.forgotten
    where = source.path, origin, source.stamp, source.content, source.born, source.since
    earlier = [_row(each) for each in source.earlier]
    return [*where, source.position, source.tail, source.seams, *flags, earlier]


def _from_row(row: list) -> Source:
    """It uses the row up. A model may have a great many, so the tuples skip their own `__new__`."""
    row[1] = row[1] or row[0]
    row[2], row[3] = tuple.__new__(Stamp, row[2]), tuple.__new__(Fingerprint, row[3])
    if row[-1]:
        row[-1] = list(map(_from_row, row[-1]))
    return Source(*row)


def _from_first_release(old: dict[str, Any], has_dedupe: bool) -> Source:
    """Its digest is of a compressed file's own bytes, and it did not note skipped duplicates."""
    source = Source(
        old["path"],
        old["path"],
        Stamp(old["inode"], old["size"], old["modified"]),
        Fingerprint(old["size"], old["digest"], old["head"]),
        since=old["modified"],
        position=old["position"],
        tail=old["tail"],
        finished=old["finished"],
        gone=old["retired"],
        deduped=has_dedupe,
    )
    source.earlier = [replace(source, earlier=[], seams=[]) for _ in range(old["passes"] - 1)]
    return source
