"""Segments in files of their own, which one process writes and others read."""

import contextlib
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamlm.counting.counts import Counts, CountSource
from streamlm.store.database import Database
from streamlm.store.segment_writer import (
    copy_segment,
    join_branches,
    write_branches,
    write_head,
    write_plain_chunks,
)
from streamlm.store.segments import Segment, SegmentInfo

_RANGE_RECORDS = "range"


class Loose(NamedTuple):
    """All that another process needs to read a segment."""

    path: Path
    info: SegmentInfo
    links: np.ndarray | None = None  # to its families, if it has no root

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


def write_loose(path: Path, source: CountSource, families: range) -> Loose:
    """Those families of the source, for `join_loose`."""
    return write_subtrees(path, source.chunks(families))


def write_subtrees(path: Path, chunks: Iterable[Counts], depth: int = 1) -> Loose:
    """See `write_branches`."""
    with new_file(path) as database:
        return Loose(path.absolute(), *write_branches(database, chunks, depth))


def write_loose_head(
    path: Path, family: int, head: Counts, pieces: list[tuple[int, np.ndarray]]
) -> Loose:
    """See `write_head`."""
    with new_file(path) as database:
        return Loose(path.absolute(), *write_head(database, family, head, pieces))


def copy_loose(path: Path, segment: Segment) -> Loose:
    with new_file(path) as database:
        return Loose.of(copy_segment(database, segment))


def join_loose(database: Database, stream: int, parts: list[Loose], root: Counts) -> SegmentInfo:
    """One tree from families that follow each other in key order."""

    def one_at_a_time() -> Iterator[tuple[Segment, np.ndarray]]:
        for part in parts:
            assert part.links is not None
            with part.opened(root.width) as segment:
                yield segment, part.links

    return join_branches(database, stream, one_at_a_time(), root)


def write_run(path: Path, ranges: Iterable[Iterable[Counts]]) -> None:
    """A segment for each range's chunks, so that a reader of one pays nothing for the others."""
    with new_file(path) as database:
        for number, chunks in enumerate(ranges):
            info = write_plain_chunks(database, number, chunks)
            database.put_many(_RANGE_RECORDS, [(number, json.dumps(info).encode())])


def run_segment(path: Path, number: int, width: int) -> Segment:
    """Its file is opened again on first use."""
    with contextlib.closing(Database(path)) as database:
        stored = database.get(_RANGE_RECORDS, number)
        if stored is None:
            raise database.damaged(f"it lacks range {number}")
        return Segment(database, SegmentInfo(*json.loads(stored)), width)
