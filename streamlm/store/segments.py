"""Segments: immutable sorted runs of blocks. An n-gram's value is its sum over the segments."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamlm.base.errors import DamagedModelError
from streamlm.base.ids import ID_LIMIT, PAD
from streamlm.counting.addition import add_matches, add_up
from streamlm.counting.counts import CHUNK_NGRAMS, Counts
from streamlm.counting.keys import key_of, search_keys
from streamlm.counting.radix_sort import row_order
from streamlm.store import blocks as plain
from streamlm.store.blocks import PADDING, Directory, entry_type
from streamlm.store.database import ROW_BYTES, Database
from streamlm.store.tree import decoder

BLOCKS_PER_PAGE = 128  # of a directory; a small look-up reads only the pages that it needs
_CHUNKS_PER_RANGE = 4
_BYTES_PER_PIECE = 1 << 20
_NGRAMS_PER_LOOKUP = 4 * CHUNK_NGRAMS
NO_ROOT = -1


class SegmentInfo(NamedTuple):
    stream: int
    size: int  # the bytes of its blocks, which its directory follows
    blocks: int
    contexts: int
    ngrams: int
    shard: str | None = None  # the file beside the model's that holds it, if not the model's own
    root: int | None = None  # a tree's, or NO_ROOT for some families of one; None for plain blocks
    seal: int = 0  # a random number that is folded into its rows' checksums

    def stream_size(self, width: int) -> int:
        page_keys = self.blocks // BLOCKS_PER_PAGE * width * 4
        return self.size + self.blocks * entry_type(width).itemsize + page_keys


class Segment:
    def __init__(self, database: Database, info: SegmentInfo, width: int) -> None:
        self.database, self.info, self.width = database, info, width

    @cached_property
    def directory(self) -> Directory:
        return self._directory_pages(np.arange(-(-self.info.blocks // BLOCKS_PER_PAGE)))

    def blocks_near(self, keys: np.ndarray) -> tuple[Directory, np.ndarray]:
        """The blocks in which these sorted keys would be, and for each block its first such key."""
        if "directory" in vars(self) or len(keys) * BLOCKS_PER_PAGE >= self.info.blocks:
            directory = self.directory
        else:
            directory = self._directory_pages(_distinct(search_keys(self._page_keys, keys)))
        homes = search_keys(directory.last_keys, keys)
        firsts = np.flatnonzero(np.diff(homes[homes < len(directory.sizes)], prepend=-1))
        return directory.select(homes[firsts]), firsts

    def between(self, low: np.ndarray, high: np.ndarray, id_limit: int, profiled: bool) -> Counts:
        last_keys = self.directory.last_keys
        first = search_keys(last_keys, low[None], after=True)[0]
        blocks = self.directory.select(slice(first, search_keys(last_keys, high[None])[0] + 1))
        return self._decode(blocks, id_limit, None, profiled).between(low, high)

    def look_up(self, keys: np.ndarray, id_limit: int, profiled: bool = False) -> Iterator[Counts]:
        """The contexts that it has of these sorted keys, a bounded part at a time."""
        blocks, firsts = self.blocks_near(keys)
        firsts = np.append(firsts, len(keys))
        load = np.cumsum(blocks.ngrams, dtype=np.int64) // _NGRAMS_PER_LOOKUP
        cuts = [*np.flatnonzero(np.diff(load, prepend=-1)).tolist(), len(load)]
        for start, stop in pairwise(cuts):
            wanted = keys[firsts[start] : firsts[stop]]
            yield self._decode(blocks.select(slice(start, stop)), id_limit, wanted, profiled)

    def rows(self, numbers: Sequence[int]) -> list[bytes]:
        return self.database.read_rows(self.info.stream, self.info.seal, numbers)

    def pieces(self, size: int) -> Iterator[bytes]:
        """The first `size` bytes of its stream."""
        for offset in range(0, size, _BYTES_PER_PIECE):
            piece = np.array([offset]), np.array([min(_BYTES_PER_PIECE, size - offset)])
            yield self._read_joined(*piece).tobytes()

    @cached_property
    def _page_keys(self) -> np.ndarray:
        """The last key of each full page of the directory."""
        start = self.info.size + self.info.blocks * entry_type(self.width).itemsize
        size = self.info.blocks // BLOCKS_PER_PAGE * self.width * 4
        keys = self._read_joined(np.array([start]), np.array([size]))
        return keys.view(np.uint32).reshape(-1, self.width)

    def _directory_pages(self, pages: np.ndarray) -> Directory:
        entry, firsts = entry_type(self.width), pages * BLOCKS_PER_PAGE
        sizes = np.minimum(self.info.blocks - firsts, BLOCKS_PER_PAGE) * entry.itemsize
        entries = self._read_joined(self.info.size + firsts * entry.itemsize, sizes).view(entry)
        return Directory(*(np.ascontiguousarray(entries[name]) for name in Directory._fields))

    def _read_joined(self, offsets: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """These ascending spans of the stream, one after another."""
        offsets, sizes = offsets[sizes > 0], sizes[sizes > 0]
        data, starts = self._read(offsets, sizes)
        if len(starts) and starts[-1] + sizes[-1] > len(data) - len(PADDING):
            raise self.database.damaged(f"segment {self.info.stream} is cut short")
        spans = zip(starts.tolist(), (starts + sizes).tolist(), strict=True)
        return np.concatenate([data[:0], *(data[start:stop] for start, stop in spans)])

    def _decode(
        self, blocks: Directory, id_limit: int, wanted: np.ndarray | None, profiled: bool
    ) -> Counts:
        data, offsets = self._read(blocks.offsets, blocks.sizes)
        blocks = blocks._replace(offsets=offsets)
        try:
            if self.info.root is None:
                return plain.decode(data, blocks, id_limit, wanted)
            return decoder.decode(data, blocks, id_limit, wanted, profiled=profiled)
        except DamagedModelError as error:
            raise self.database.damaged(f"in segment {self.info.stream}, {error}") from None

    def _read(self, offsets: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bytes that include these spans of the stream, and where in them each span starts."""
        first_rows = offsets // ROW_BYTES
        spans = (offsets + sizes - 1) // ROW_BYTES - first_rows + 1
        steps = np.arange(spans.sum()) - np.repeat(np.cumsum(spans) - spans, spans)
        rows = _distinct(np.sort(np.repeat(first_rows, spans) + steps))
        data = b"".join([*self.rows(rows.tolist()), PADDING])
        starts = np.searchsorted(rows, first_rows) * ROW_BYTES + offsets % ROW_BYTES
        return np.frombuffer(data, np.uint8), starts


class SegmentSum:
    """Some segments read as one: a `CountSource` that also answers look-ups.

    It is `profiled` if they change what other segments hold; its counts then carry their profiles.
    """

    def __init__(
        self, segments: list[Segment], width: int, id_limit: int, *, profiled: bool = False
    ) -> None:
        self.segments, self.width, self.id_limit = segments, width, id_limit
        self._profiled = profiled
        # At most so many: what several segments share is counted for each.
        self.contexts = sum(segment.info.contexts for segment in segments)
        self.ngrams = sum(segment.info.ngrams for segment in segments)

    def only(self, infos: Collection[SegmentInfo]) -> "SegmentSum":
        some = [segment for segment in self.segments if segment.info in infos]
        return SegmentSum(some, self.width, self.id_limit, profiled=some != self.segments)

    def fetch(self, keys: np.ndarray) -> Counts:
        """Those of the contexts with these sorted, distinct keys that exist, with all followers."""
        found = [list(each.look_up(keys, self.id_limit, self._profiled)) for each in self.segments]
        return add_up([Counts.concatenate(parts) for parts in found if parts], self.width)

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

    def chunks(self, families: range) -> Iterator[Counts]:
        return self.chunks_between(ends_of(families, self.width))

    def chunks_between(self, ends: np.ndarray) -> Iterator[Counts]:
        """The contexts after the first of two keys, up to and including the second."""
        first, stop = search_keys(self._cuts, ends, after=True)
        for low, high in pairwise([ends[0], *self._cuts[first:stop], ends[1]]):
            parts = [
                each.between(low, high, self.id_limit, self._profiled) for each in self.segments
            ]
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
        blocks = Directory.concatenate(directories, self.width)
        order = row_order(blocks.last_keys)
        size = CHUNK_NGRAMS * min(1 + len(directories) // 12, 2)  # each segment adds a fixed cost
        load = np.cumsum(blocks.ngrams[order], dtype=np.int64) // size
        return blocks.last_keys[order[np.flatnonzero(np.diff(load))]]


def ends_of(families: range, width: int) -> np.ndarray:
    """uint32[2, width]: the last key before these families, and the last in them."""
    ends = np.full((2, width), PAD, np.uint32)
    ends[:, 0] = max(families.start, 1) - 1, families.stop - 1
    return ends


def _distinct(ascending: np.ndarray) -> np.ndarray:
    return ascending[np.diff(ascending, prepend=-1) != 0]
