"""Segments in files of their own, which one process writes and others read."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from streamlm.base.resources import MIN_MEMORY, Resources
from streamlm.counting.counts import CountSource
from streamlm.store.database import Database
from streamlm.store.segments import Segment, SegmentInfo, join_segments, write_segment

_RANGE_RECORDS = "range"
_ONE_THREAD = Resources(MIN_MEMORY, threads=1)


class Loose(NamedTuple):
    """All that another process needs to read a segment."""

    path: Path
    info: SegmentInfo

    @classmethod
    def of(cls, segment: Segment) -> "Loose":
        return cls(segment.database.path.absolute(), segment.info)

    @contextlib.contextmanager
    def opened(self, width: int) -> Iterator[Segment]:
        with contextlib.closing(Database(self.path)) as database:
            yield Segment(database, self.info, width)


@contextlib.contextmanager
def new_file(path: Path) -> Iterator[Database]:
    """It never changes again, and so has no write-ahead log, which machines cannot share."""
    with contextlib.closing(Database.create(path)) as database:
        yield database
        database.commit()


def write_loose(path: Path, source: CountSource, families: range | None) -> Loose:
    """Those families of the source; with None, all of it."""
    with new_file(path) as database:
        ranges = None if families is None else [families]
        return Loose.of(write_segment(database, 1, source, _ONE_THREAD, ranges))


def copy_loose(path: Path, segment: Segment) -> Loose:
    with new_file(path) as database:
        return Loose.of(join_segments(database, 1, [segment]))


def join_loose(database: Database, stream: int, parts: list[Loose], width: int) -> SegmentInfo:
    """Copy segments that follow each other in key order into one."""

    def one_at_a_time() -> Iterator[Segment]:
        for part in parts:
            with part.opened(width) as segment:
                yield segment

    return join_segments(database, stream, one_at_a_time()).info


def write_run(path: Path, source: CountSource, ranges: list[range]) -> None:
    """A segment for each range, so that a reader of one pays nothing for the others."""
    with new_file(path) as database:
        for number, families in enumerate(ranges):
            info = write_segment(database, number, source, _ONE_THREAD, [families]).info
            database.put_many(_RANGE_RECORDS, [(number, json.dumps(info).encode())])


def run_segment(path: Path, number: int, width: int) -> Segment:
    """Its file is opened again on first use."""
    with contextlib.closing(Database(path)) as database:
        stored = database.get(_RANGE_RECORDS, number)
        if stored is None:
            raise database.damaged(f"it lacks range {number}")
        return Segment(database, SegmentInfo(*json.loads(stored)), width)
