"""Segments: immutable sorted runs of blocks. An n-gram's value is its sum over the segments."""

import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import DamagedModelError
from streamlm.base.ids import ID_LIMIT, PAD
from streamlm.base.resources import Resources
from streamlm.counting.addition import add_matches, add_up
from streamlm.counting.counts import CHUNK_NGRAMS, Counts, CountSource
from streamlm.counting.keys import key_of, search_keys
from streamlm.counting.radix_sort import row_order
from streamlm.store.blocks import PADDING, Directory, decode, encode, entry_type
from streamlm.store.database import ROW_BYTES, Database

_BLOCKS_PER_PAGE = 128  # of a directory; a small look-up reads only the pages that it needs
_CHUNKS_PER_RANGE = 4
_NGRAMS_PER_LOOKUP = 4 * CHUNK_NGRAMS
_BYTES_PER_INSERT = 1 << 20
_BYTES_PER_TRANSACTION = 8 << 20


class SegmentInfo(NamedTuple):
    stream: int
    size: int  # the bytes of its blocks, which its directory follows
    blocks: int
    contexts: int
    ngrams: int
    shard: str | None = None  # the file beside the model's that holds it, if not the model's own


class Segment:
    def __init__(self, database: Database, info: SegmentInfo, width: int) -> None:
        self.database, self.info, self.width = database, info, width

    @cached_property
    def directory(self) -> Directory:
        return self._directory_pages(np.arange(-(-self.info.blocks // _BLOCKS_PER_PAGE)))

    def blocks_near(self, keys: np.ndarray) -> tuple[Directory, np.ndarray]:
        """The blocks in which these sorted keys would be, and for each block its first such key."""
        if "directory" in vars(self) or len(keys) * _BLOCKS_PER_PAGE >= self.info.blocks:
            directory = self.directory
        else:
            directory = self._directory_pages(_distinct(search_keys(self._page_keys, keys)))
        homes = search_keys(directory.last_keys, keys)
        firsts = np.flatnonzero(np.diff(homes[homes < len(directory.sizes)], prepend=-1))
        return directory.select(homes[firsts]), firsts

    def between(self, low: np.ndarray, high: np.ndarray, id_limit: int) -> Counts:
        last_keys = self.directory.last_keys
        first = search_keys(last_keys, low[None], after=True)[0]
        blocks = self.directory.select(slice(first, search_keys(last_keys, high[None])[0] + 1))
        return self._decode(blocks, id_limit).between(low, high)

    def look_up(
        self, keys: np.ndarray, id_limit: int, each: Callable[..., Iterator[Counts]] = map
    ) -> Iterator[Counts]:
        """The contexts that it has of these sorted keys, a bounded part at a time."""

        def decode_part(part: slice) -> Counts:
            wanted = keys[firsts[part.start] : firsts[part.stop]]
            return self._decode(blocks.select(part), id_limit, wanted)

        blocks, firsts = self.blocks_near(keys)
        firsts = np.append(firsts, len(keys))
        load = np.cumsum(blocks.ngrams, dtype=np.int64) // _NGRAMS_PER_LOOKUP
        cuts = [*np.flatnonzero(np.diff(load, prepend=-1)).tolist(), len(load)]
        return each(decode_part, [slice(*ends) for ends in pairwise(cuts)])

    @cached_property
    def _page_keys(self) -> np.ndarray:
        """The last key of each full page of the directory."""
        start = self.info.size + self.info.blocks * entry_type(self.width).itemsize
        size = self.info.blocks // _BLOCKS_PER_PAGE * self.width * 4
        keys = self.read_joined(np.array([start]), np.array([size]))
        return keys.view(np.uint32).reshape(-1, self.width)

    def _directory_pages(self, pages: np.ndarray) -> Directory:
        entry, firsts = entry_type(self.width), pages * _BLOCKS_PER_PAGE
        sizes = np.minimum(self.info.blocks - firsts, _BLOCKS_PER_PAGE) * entry.itemsize
        entries = self.read_joined(self.info.size + firsts * entry.itemsize, sizes).view(entry)
        return Directory(*(np.ascontiguousarray(entries[name]) for name in Directory._fields))

    def read_joined(self, offsets: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """These ascending spans of the stream, one after another."""
        offsets, sizes = offsets[sizes > 0], sizes[sizes > 0]
        data, starts = self._read(offsets, sizes)
        if len(starts) and starts[-1] + sizes[-1] > len(data) - len(PADDING):
            raise self.database.damaged(f"segment {self.info.stream} is cut short")
        spans = zip(starts.tolist(), (starts + sizes).tolist(), strict=True)
        return np.concatenate([data[:0], *(data[start:stop] for start, stop in spans)])

    def _decode(self, blocks: Directory, id_limit: int, wanted: np.ndarray | None = None) -> Counts:
        data, offsets = self._read(blocks.offsets, blocks.sizes)
        try:
            return decode(data, blocks._replace(offsets=offsets), id_limit, wanted)
        except DamagedModelError as error:
            raise self.database.damaged(f"in segment {self.info.stream}, {error}") from None

    def _read(self, offsets: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bytes that include these spans of the stream, and where in them each span starts."""
        first_rows = offsets // ROW_BYTES
        spans = (offsets + sizes - 1) // ROW_BYTES - first_rows + 1
        steps = np.arange(spans.sum()) - np.repeat(np.cumsum(spans) - spans, spans)
        rows = _distinct(np.sort(np.repeat(first_rows, spans) + steps))
        data = b"".join([*self.database.read_rows(self.info.stream, rows.tolist()), PADDING])
        starts = np.searchsorted(rows, first_rows) * ROW_BYTES + offsets % ROW_BYTES
        return np.frombuffer(data, np.uint8), starts


class SegmentSum:
    """Some segments read as one: a `CountSource` that also answers look-ups."""

    def __init__(self, segments: list[Segment], width: int, id_limit: int) -> None:
        self.segments, self.width, self.id_limit = segments, width, id_limit
        # At most so many: what several segments share is counted for each.
        self.contexts = sum(segment.info.contexts for segment in segments)
        self.ngrams = sum(segment.info.ngrams for segment in segments)

    def only(self, infos: Collection[SegmentInfo]) -> "SegmentSum":
        return SegmentSum([s for s in self.segments if s.info in infos], self.width, self.id_limit)

    def fetch(self, keys: np.ndarray, resources: Resources | None = None) -> Counts:
        """Those of the contexts with these sorted, distinct keys that exist, with all followers."""
        each: Callable[..., Iterator[Counts]] = resources.map if resources else map
        found = [list(segment.look_up(keys, self.id_limit, each)) for segment in self.segments]
        return add_up([Counts.concatenate(parts) for parts in found if parts], self.width)

    def ngrams_near(self, keys: np.ndarray) -> int:
        """The size of the blocks that `fetch` would read: a bound on what it would return."""
        return sum(int(each.blocks_near(keys)[0].ngrams.sum()) for each in self.segments)

    def values_of(self, ngrams: Counts) -> tuple[np.ndarray, np.ndarray]:
        """The count and the adjusted count that each of these n-grams has here."""
        counts, adjusted = np.zeros((2, len(ngrams.words)), np.int64)
        for segment in self.segments:
            for found in segment.look_up(ngrams.keys, self.id_limit):
                add_matches(found, ngrams, counts, adjusted)
        return counts, adjusted

    def root(self) -> Counts:
        return self.fetch(key_of([], self.width))

    def family_ranges(self) -> list[range]:
        if not self.segments:
            return []
        families = self._cuts[_CHUNKS_PER_RANGE - 1 :: _CHUNKS_PER_RANGE, 0]
        cuts = {1, *(families[families < ID_LIMIT - 1] + 1).tolist(), ID_LIMIT}
        return [range(low, high) for low, high in pairwise(sorted(cuts))]

    def chunks(self, families: range, *, backwards: bool = False) -> Iterator[Counts]:
        """`backwards` gives the last chunk first, and so no context before its suffixes."""
        ends = np.full((2, self.width), PAD, np.uint32)
        ends[:, 0] = max(families.start, 1) - 1, families.stop - 1
        first, stop = search_keys(self._cuts, ends, after=True)
        spans = list(pairwise([ends[0], *self._cuts[first:stop], ends[1]]))
        for low, high in reversed(spans) if backwards else spans:
            parts = [segment.between(low, high, self.id_limit) for segment in self.segments]
            chunk = add_up(parts, self.width)
            if len(chunk.keys):
                yield chunk

    def below_root(self) -> Iterator[Counts]:
        return self.chunks(range(ID_LIMIT))

    def in_order(self) -> Iterator[Counts]:
        """Every chunk, and last the root."""
        yield from self.below_root()
        if len((root := self.root()).keys):
            yield root

    @cached_property
    def _cuts(self) -> np.ndarray:
        """Sorted keys with about a chunk of n-grams between each and the next."""
        directories = [segment.directory for segment in self.segments]
        blocks = _concatenate(directories, self.width)
        order = row_order(blocks.last_keys)
        size = CHUNK_NGRAMS * min(1 + len(directories) // 12, 2)  # each segment adds a fixed cost
        load = np.cumsum(blocks.ngrams[order], dtype=np.int64) // size
        return blocks.last_keys[order[np.flatnonzero(np.diff(load))]]


def write_segment(
    database: Database,
    stream: int,
    source: CountSource,
    resources: Resources,
    families: Iterable[range] | None = None,
) -> Segment:
    """Write the source as a new stream; with `families`, only those, and without the root.

    Rows are committed along the way, which bounds the write-ahead log. They mean nothing until a
    state that lists the segment is committed. `source.root` is called after all else is read.
    """
    sink = _Sink(database, stream)
    ranges = source.family_ranges() if families is None else list(families)
    written = resources.map(lambda each: [sink.add(chunk) for chunk in source.chunks(each)], ranges)
    directories = [directory for part in written for directory in part]
    if families is None:
        directories.append(sink.add(source.root()))
    return sink.finish(directories)


def join_segments(database: Database, stream: int, segments: Iterable[Segment]) -> Segment:
    """Copy segments, each of whose keys follow the last one's, into one. Nothing is decoded."""
    sink, directories, start = _Sink(database, stream), [], 0
    for segment in segments:
        directories.append(segment.directory._replace(offsets=segment.directory.offsets + start))
        for offset in range(0, segment.info.size, _BYTES_PER_INSERT):
            size = min(_BYTES_PER_INSERT, segment.info.size - offset)
            sink.append(segment.read_joined(np.array([offset]), np.array([size])).tobytes())
        start += segment.info.size
    return sink.finish(directories)


class _Sink:
    """Appends blocks to a stream in the order they come; the directory puts them in key order."""

    def __init__(self, database: Database, stream: int) -> None:
        self._database, self._stream = database, stream
        self._lock = threading.Lock()
        self._waiting = bytearray()
        self._size = self._inserted = self._committed = 0

    def add(self, counts: Counts) -> Directory:
        data, directory = encode(counts)
        progress.advance(len(counts.words))
        return directory._replace(offsets=directory.offsets + self.append(data))

    def append(self, data: bytes) -> int:
        """Returns the offset at which the data starts."""
        with self._lock:
            self._size += len(data)
            self._waiting += data
            if len(self._waiting) >= _BYTES_PER_INSERT:
                self._insert(len(self._waiting) // ROW_BYTES * ROW_BYTES)
            return self._size - len(data)

    def finish(self, directories: list[Directory]) -> Segment:
        width = directories[0].last_keys.shape[1] if directories else 1
        directory = _concatenate(directories, width)
        entries = np.empty(len(directory.sizes), entry_type(width))
        for name, column in zip(Directory._fields, directory, strict=True):
            entries[name] = column
        page_keys = directory.last_keys[_BLOCKS_PER_PAGE - 1 :: _BLOCKS_PER_PAGE]
        self._waiting += entries.tobytes() + page_keys.tobytes()
        self._insert(len(self._waiting))
        totals = int(directory.contexts.sum()), int(directory.ngrams.sum())
        info = SegmentInfo(self._stream, self._size, len(directory.sizes), *totals)
        return Segment(self._database, info, width)

    def _insert(self, size: int) -> None:
        self._database.append_rows(
            self._stream, self._inserted // ROW_BYTES, bytes(self._waiting[:size])
        )
        del self._waiting[:size]
        self._inserted += size
        if self._inserted - self._committed >= _BYTES_PER_TRANSACTION:
            self._database.commit()
            self._committed = self._inserted


def _concatenate(directories: list[Directory], width: int) -> Directory:
    columns = zip(Directory.room_for(width, 0), *directories, strict=True)
    return Directory(*map(np.concatenate, columns))


def _distinct(ascending: np.ndarray) -> np.ndarray:
    return ascending[np.diff(ascending, prepend=-1) != 0]
