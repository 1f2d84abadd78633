"""Plain blocks: `Counts` as varints, to be read in order. They hold the sorter's runs, and the
segments of format 1. docs/file-format.md gives them byte by byte.
"""

from typing import NamedTuple

import numpy as np

from streamlm.base.errors import DamagedModelError
from streamlm.base.ids import HIDDEN_MASS, HIDDEN_TYPES, PAD
from streamlm.counting.counts import Counts
from streamlm.counting.keys import compare_keys
from streamlm.native import as_int, inline, kernel
from streamlm.store.numbers import get_varint, put_varint, unzigzag, zigzag

BLOCK_BYTES = 1536
_OWN_BLOCK_FROM = 256  # followers; a look-up of its neighbours need not wade through such a list
PADDING = bytes(512)  # follows the bytes to decode, so that few checks of the end are needed

# How a context's followers are written. _HIDING is a list led by hidden followers of count 1.
_LIST, _SINGLETON, _SAME_SINGLETON, _HIDING = range(4)


class Directory(NamedTuple):
    """One row per block, in key order."""

    last_keys: np.ndarray  # uint32[blocks, width]
    offsets: np.ndarray  # int64: where its bytes start
    sizes: np.ndarray  # uint32: its bytes
    contexts: np.ndarray  # uint32
    ngrams: np.ndarray  # uint32

    @classmethod
    def room_for(cls, width: int, blocks: int) -> "Directory":
        columns = (np.empty(blocks, np.uint32) for _ in range(3))
        return cls(np.empty((blocks, width), np.uint32), np.empty(blocks, np.int64), *columns)

    @classmethod
    def concatenate(cls, parts: list["Directory"], width: int) -> "Directory":
        return cls(*map(np.concatenate, zip(cls.room_for(width, 0), *parts, strict=True)))

    def moved(self, distance: int) -> "Directory":
        return self._replace(offsets=self.offsets + distance)

    def require_within(self, size: int, ngrams_per_byte: int) -> None:
        ends, most = self.offsets + self.sizes, self.sizes.astype(np.int64) * ngrams_per_byte
        fits = (self.offsets >= 0) & (self.offsets <= ends) & (ends <= size)
        if not (fits & (self.contexts <= self.ngrams) & (self.ngrams <= most)).all():
            raise DamagedModelError("a block's directory entry is impossible")

    def select(self, blocks: np.ndarray | slice) -> "Directory":
        return Directory(*(column[blocks] for column in self))


def entry_type(width: int) -> np.dtype:
    """A row of a `Directory`, as it is stored."""
    formats = [("<u4", (width,)), "<i8", "<u4", "<u4", "<u4"]
    return np.dtype({"names": list(Directory._fields), "formats": formats})


def encode(counts: Counts) -> tuple[bytes, Directory]:
    contexts, followers = len(counts.keys), len(counts.words)
    data = np.empty(contexts * (7 + 5 * counts.width) + followers * 25, np.uint8)
    most_blocks = len(data) // BLOCK_BYTES + followers // _OWN_BLOCK_FROM * 2 + 1
    directory = Directory.room_for(counts.width, most_blocks)
    directory = directory.select(np.arange(_encode(counts, data, directory)))
    return data[: directory.sizes.sum()].tobytes(), directory


def decode(
    data: np.ndarray, blocks: Directory, id_limit: int, wanted: np.ndarray | None = None
) -> Counts:
    """The blocks' contexts, or only those with the sorted keys `wanted`.

    The offsets are into `data`, which ends with PADDING. Any bytes at all are safe to give.
    """
    width = blocks.last_keys.shape[1]
    blocks.require_within(len(data) - len(PADDING), ngrams_per_byte=1)
    contexts = int(blocks.contexts.sum()) if wanted is None else len(wanted)
    out = Counts.room_for(width, contexts + 1, int(blocks.ngrams.sum()))
    keys = blocks.last_keys[:0] if wanted is None else wanted
    decoded = _decode(data, blocks, id_limit, keys, np.empty((1, width), np.uint32), out)
    if decoded < 0:
        raise DamagedModelError("a block does not decode")
    return out.part(0, decoded)


@kernel
def _encode(counts: Counts, data: np.ndarray, directory: Directory) -> int:
    """Returns the number of blocks."""
    keys, starts, width = counts.keys, counts.starts, counts.keys.shape[1]
    at = blocks = first_context = block_start = 0
    for context in range(len(keys)):
        depth, start, end = as_int(counts.depths[context]), starts[context], starts[context + 1]
        shared = dropped = base = 0
        if context > first_context:
            while shared < depth and keys[context, shared] == keys[context - 1, shared]:
                shared += 1
            dropped, base = counts.depths[context - 1] - shared, as_int(keys[context - 1, shared])
        form = _LIST
        if (end - start == 1) & (counts.counts[start] == 1) & (counts.adjusted[start] == 1):
            repeats = context > first_context and counts.words[start] == counts.words[start - 1]
            form = _SAME_SINGLETON if repeats else _SINGLETON
        elif counts.words[start] == HIDDEN_MASS and _hides_singletons(counts, start, end):
            form = _HIDING
        at = put_varint(data, at, ((depth - shared) << _bits_for(width) | dropped) << 2 | form)
        for column in range(shared, depth):
            at, base = put_varint(data, at, keys[context, column] - base), 0
        if form == _SINGLETON:
            at = put_varint(data, at, counts.words[start])
        elif form != _SAME_SINGLETON:
            listed, previous = end - start, -1
            if form == _HIDING:
                listed, previous = listed - 2, HIDDEN_TYPES
                at = put_varint(data, at, counts.counts[start] << 2 | min(listed, 3))
            if form == _LIST or listed >= 3:
                at = put_varint(data, at, listed)
            for follower in range(end - listed, end):
                count, adjusted = counts.counts[follower], counts.adjusted[follower]
                spelled_out = (count != 1) | (adjusted != 1)
                at = put_varint(
                    data, at, (counts.words[follower] - previous - 1) << 1 | spelled_out
                )
                previous = as_int(counts.words[follower])
                if spelled_out:
                    at = put_varint(
                        data, put_varint(data, at, zigzag(count)), zigzag(count - adjusted)
                    )
        if (
            at - block_start >= BLOCK_BYTES
            or context + 1 == len(keys)
            or starts[context + 2] - end >= _OWN_BLOCK_FROM
        ):
            for column in range(width):
                directory.last_keys[blocks, column] = keys[context, column]
            directory.offsets[blocks], directory.sizes[blocks] = block_start, at - block_start
            directory.contexts[blocks] = context + 1 - first_context
            directory.ngrams[blocks] = end - starts[first_context]
            blocks, first_context, block_start = blocks + 1, context + 1, at
    return blocks


@inline
def _hides_singletons(counts: Counts, start: int, end: int) -> bool:
    """Whether HIDDEN_MASS, at `start`, and HIDDEN_TYPES have one positive value throughout."""
    hidden = counts.counts[start]
    if end - start < 2 or counts.words[start + 1] != HIDDEN_TYPES or not 0 < hidden < 1 << 60:
        return False
    return (
        (counts.adjusted[start] == hidden)
        & (counts.counts[start + 1] == hidden)
        & (counts.adjusted[start + 1] == hidden)
    )


@inline
def _bits_for(width: int) -> int:
    return 3 if width < 8 else 5


@kernel
def _decode(
    data: np.ndarray,
    blocks: Directory,
    id_limit: int,
    wanted: np.ndarray,
    key: np.ndarray,
    out: Counts,
) -> int:
    """Returns the number of contexts written, or -1 for bytes that are not a block."""
    width = key.shape[1]
    contexts = filled = next_wanted = 0
    for block in range(len(blocks.offsets)):
        at, end = blocks.offsets[block], blocks.offsets[block] + blocks.sizes[block]
        unread, depth, word = as_int(blocks.ngrams[block]), 0, -1
        for column in range(width):
            key[0, column] = PAD
        for index in range(blocks.contexts[block]):
            header, at = get_varint(data, at)
            form, dropped = header & 3, header >> 2 & (1 << _bits_for(width)) - 1
            shared, added = depth - dropped, header >> 2 + _bits_for(width)
            if shared < 0 or added < 0 or shared + added > width or (index > 0) != (dropped > 0):
                return -1
            base = as_int(key[0, shared]) if index else 0
            for column in range(shared + added, depth):
                key[0, column] = PAD
            depth = shared + added
            for column in range(shared, depth):
                step, at = get_varint(data, at)
                if step < 1 or step >= id_limit - base or at > end:
                    return -1
                key[0, column], base = base + step, 0

            size, hidden = 1, 0
            if form == _LIST:
                size, at = get_varint(data, at)
                word = -1
            elif form == _SINGLETON:
                word, at = get_varint(data, at)
            elif form == _HIDING:
                hidden, at = get_varint(data, at)
                hidden, size, word = hidden >> 2, hidden & 3, -1
                if size == 3:
                    size, at = get_varint(data, at)
                size += 2
            if size < 1 or size > unread or at > end:
                return -1
            unread -= size
            for follower in range(filled, filled + size):
                count = adjusted = 1
                if form == _HIDING and follower < filled + 2:
                    word, count, adjusted = word + 1, hidden, hidden
                elif (form == _LIST) | (form == _HIDING):
                    step, at = get_varint(data, at)
                    word += (step >> 1 & 0xFFFFFFFFFF) + 1
                    if step & 1:
                        count, at = get_varint(data, at)
                        adjusted, at = get_varint(data, at)
                        count = unzigzag(count)
                        adjusted = count - unzigzag(adjusted)
                if word < 0 or word >= id_limit or at > end:
                    return -1
                place = np.uint64(follower)
                out.words[place], out.counts[place], out.adjusted[place] = word, count, adjusted

            if len(wanted):
                order = -1
                while next_wanted < len(wanted) and order < 0:
                    order = compare_keys(wanted, next_wanted, key, 0)
                    next_wanted += order <= 0
                if order:
                    continue
            for column in range(width):
                out.keys[contexts, column] = key[0, column]
            out.depths[contexts] = depth
            contexts, filled = contexts + 1, filled + size
            out.starts[contexts] = filled
        if at != end or unread or compare_keys(key, 0, blocks.last_keys, block):
            return -1
    return contexts
