"""Writes counts as a new stream: a tree for a model, or plain blocks for a run of the sorter.

Rows are committed along the way, which bounds the write-ahead log. They mean nothing until a state
that lists the segment is committed.
"""

import os
import threading
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple, Protocol

import numpy as np

from streamlm.base import progress
from streamlm.base.resources import Resources
from streamlm.counting.counts import Counts, CountSource
from streamlm.store import blocks as plain
from streamlm.store.blocks import Directory, entry_type
from streamlm.store.database import ROW_BYTES, Database
from streamlm.store.segments import BLOCKS_PER_PAGE, NO_ROOT, Segment, SegmentInfo
from streamlm.store.tree.encoder import Encoder
from streamlm.store.tree.node_writer import TARGET

NO_LINKS = np.empty((0, 3), np.int64)
_BYTES_PER_INSERT = 1 << 20
_BYTES_PER_TRANSACTION = 8 << 20
_WAITING_SHARE = 32  # of the memory, one part in so many holds bytes that wait for their turn


class Rows(Protocol):
    """The part of a `Database` that a stream is written to."""

    def append_rows(self, stream: int, seal: int, first_row: int, data: bytes) -> None: ...

    def commit(self) -> None: ...


class Branches(NamedTuple):
    """Some families of a tree, as they lie in a stream."""

    directory: Directory
    links: np.ndarray  # int64[runs, 3]: what the root needs to reach them

    def moved(self, distance: int) -> "Branches":
        return Branches(self.directory.moved(distance), _moved(self.links, distance))


def write_tree(
    database: Rows, stream: int, source: CountSource, resources: Resources
) -> SegmentInfo:
    """`source.root` is called after all else is read."""
    sink, most = _Sink(database, stream), resources.memory // _WAITING_SHARE // resources.threads
    ranges = source.family_ranges()

    def written(families: range) -> Branches | None:
        # A large family keeps the other threads from the sink, so it needs two of its own.
        return _branches(sink, resources.ahead(source.chunks(families)), most)

    parts = resources.map_all(written, ranges)
    return _crown(sink, [part for part in parts if part], source.root())


def write_branches(
    database: Database, chunks: Iterable[Counts], depth: int
) -> tuple[SegmentInfo, np.ndarray]:
    """Whole subtrees whose shortest contexts have `depth` words, and the links to them.

    Those of depth 1 are families, for `join_branches`. Those of depth 2 are for `write_head`.
    """
    part = _branches(sink := _Sink(database, 1), chunks, 0, depth)
    return sink.finish([part.directory] if part else [], NO_ROOT), part.links if part else NO_LINKS


def write_head(
    database: Database, family: int, head: Counts, pieces: list[tuple[int, np.ndarray]]
) -> tuple[SegmentInfo, np.ndarray]:
    """A family's one-word context, and the link to it, for `join_branches`.

    `pieces` has the size and the links of each part of the rest, in key order. Links are distances,
    so those parts must be joined right before this one.
    """
    sink, links = _Sink(database, 1), [NO_LINKS]
    start = -sum(size for size, _ in pieces)
    for size, each in pieces:
        links.append(_moved(each, start))
        start += size
    children = np.concatenate(links)
    if not (len(head.keys) or len(children)):
        return sink.finish([], NO_ROOT), NO_LINKS
    encoder = Encoder(head.width, children, depth=2)
    data, directory = encoder.parent(head, [family])
    sink.append([data])
    return sink.finish([directory], NO_ROOT), encoder.links(1)


def join_branches(
    database: Database, stream: int, parts: Iterable[tuple[Segment, np.ndarray]], root: Counts
) -> SegmentInfo:
    """A tree from parts that follow each other in key order. Nothing is decoded."""
    sink, moved = _Sink(database, stream), []
    for segment, links in parts:
        if segment.info.blocks:
            start = sink.append(segment.pieces(segment.info.size))
            moved.append(Branches(segment.directory, links).moved(start))
    return _crown(sink, moved, root)


def write_plain(
    database: Database, stream: int, source: CountSource, resources: Resources
) -> Segment:
    sink, ranges = _Sink(database, stream), source.family_ranges()
    written = resources.map_all(lambda each: _plain_blocks(sink, source.chunks(each)), ranges)
    directories = [directory for part in written for directory in part]
    directories += _plain_blocks(sink, [root := source.root()])
    return Segment(database, sink.finish(directories, None), root.width)


def write_plain_chunks(database: Database, stream: int, chunks: Iterable[Counts]) -> SegmentInfo:
    sink = _Sink(database, stream)
    return sink.finish(_plain_blocks(sink, chunks), None)


def copy_segment(database: Database, segment: Segment) -> Segment:
    sink = _Sink(database, segment.info.stream, segment.info.seal)
    sink.append(segment.pieces(segment.info.stream_size(segment.width)))
    sink.flush()
    return Segment(database, segment.info, segment.width)


def tree_size(source: CountSource, width: int, resources: Resources) -> int:
    """The bytes of the stream that `write_tree` would give."""
    return write_tree(_Nowhere(), 0, source, resources).stream_size(width)


def _plain_blocks(sink: "_Sink", chunks: Iterable[Counts]) -> list[Directory]:
    directories = []
    for chunk in chunks:
        data, directory = plain.encode(chunk)
        progress.advance(len(chunk.words), "n-grams")
        directories.append(directory.moved(sink.append([data])))
    return directories


def _moved(links: np.ndarray, distance: int) -> np.ndarray:
    links = links.copy()
    links[:, TARGET] += distance
    return links


def _branches(
    sink: "_Sink", chunks: Iterable[Counts], most_waiting: int, depth: int = 1
) -> Branches | None:
    """Links are distances, so the bytes stay together: past `most_waiting`, other threads wait."""
    encoders: list[Encoder] = []
    directories: list[Directory] = []

    def encoded() -> Iterator[tuple[bytes, Directory]]:
        for chunk in chunks:
            if len(chunk.keys):
                encoders[:] = encoders or [Encoder(chunk.width)]
                yield encoders[0].add(chunk)
                progress.advance(len(chunk.words), "n-grams")
        yield from encoders[0].finish(depth) if encoders else ()

    def pieces() -> Iterator[bytes]:
        for data, directory in encoded():
            directories.append(directory)
            yield data

    waiting, rest = bytearray(), pieces()
    for data in rest:
        waiting += data
        if len(waiting) > most_waiting:
            break
    if not encoders:
        return None
    start = sink.append(chain([waiting], rest))
    width = directories[0].last_keys.shape[1]
    links = encoders[0].links(depth)
    return Branches(Directory.concatenate(directories, width), links).moved(start)


def _crown(sink: "_Sink", parts: list[Branches], root: Counts) -> SegmentInfo:
    links = np.concatenate([NO_LINKS, *(part.links for part in parts)])
    encoder = Encoder(root.width, links, sink.size)
    data, directory = encoder.parent(root, [])
    sink.append([data])
    progress.advance(len(root.words), "n-grams")
    return sink.finish([*(part.directory for part in parts), directory], encoder.root_address)


class _Nowhere:
    """A database that keeps nothing."""

    def append_rows(self, *_: object) -> None:
        pass

    def commit(self) -> None:
        pass


class _Sink:
    """Appends blocks to a stream in the order they come; the directory puts them in key order."""

    def __init__(self, database: Rows, stream: int, seal: int | None = None) -> None:
        self._database, self._stream = database, stream
        self._seal = int.from_bytes(os.urandom(6)) if seal is None else seal
        self._lock = threading.Lock()
        self._waiting = bytearray()
        self.size = self._inserted = self._committed = 0

    def append(self, pieces: Iterable[bytes | bytearray]) -> int:
        """Returns the offset at which they start. Nothing comes between them."""
        with self._lock:
            start = self.size
            for data in pieces:
                self.size += len(data)
                self._waiting += data
                if len(self._waiting) >= _BYTES_PER_INSERT:
                    self._insert(len(self._waiting) // ROW_BYTES * ROW_BYTES)
            return start

    def finish(self, directories: list[Directory], root: int | None) -> SegmentInfo:
        width = directories[0].last_keys.shape[1] if directories else 1
        directory = Directory.concatenate(directories, width)
        entries = np.empty(len(directory.sizes), entry_type(width))
        for name, column in zip(Directory._fields, directory, strict=True):
            entries[name] = column
        page_keys = directory.last_keys[BLOCKS_PER_PAGE - 1 :: BLOCKS_PER_PAGE]
        self._waiting += entries.tobytes() + page_keys.tobytes()
        self.flush()
        totals = len(directory.sizes), int(directory.contexts.sum()), int(directory.ngrams.sum())
        return SegmentInfo(self._stream, self.size, *totals, None, root, self._seal)

    def flush(self) -> None:
        self._insert(len(self._waiting))

    def _insert(self, size: int) -> None:
        first_row, data = self._inserted // ROW_BYTES, bytes(self._waiting[:size])
        self._database.append_rows(self._stream, self._seal, first_row, data)
        del self._waiting[:size]
        self._inserted += size
        if self._inserted - self._committed >= _BYTES_PER_TRANSACTION:
            self._database.commit()
            self._committed = self._inserted
