"""Searches the hash tables of a probing binary."""

import numpy as np

from streamlm.formats.kenlm.cursors import SIGN, Work, load_u32
from streamlm.formats.kenlm.layout import Binary
from streamlm.native import Record, as_int, inline, kernel, load_u64, prefetch

ABSENT, NO_EMPTY_BUCKET = -1, -2
_OF_KEY, _OF_WORD = np.uint64(8978948897894561157), np.uint64(17894857484156487943)


@inline
def longer_key(key: int, word: int) -> int:
    """Of the n-gram that has this word more on its left. A unigram's key is its id."""
    return as_int(np.uint64(key) * _OF_KEY ^ np.uint64(word + 1) * _OF_WORD)


@inline
def home_of(level: Record, key: int) -> int:
    """The offset of the bucket at which the search for a key starts."""
    return level["start"] + as_int(np.uint64(key) % np.uint64(level["size"])) * level["stride"]


@inline
def probe(data: np.ndarray, start: int, end: int, stride: int, at: int, key: np.uint64) -> int:
    """The offset of the key's bucket, searching from the bucket `at`, or one of the two above."""
    first = at
    while True:
        stored = load_u64(data, at)
        if not stored:
            return ABSENT
        if stored == key:
            return at
        at = at + stride if at + stride < end else start
        if at == first:
            return NO_EMPTY_BUCKET


@inline
def enter_tables(binary: Binary, cursor: Record) -> None:
    """Put the cursor at the unigram of its word."""
    level = binary.levels[0]
    _read_weights(binary.data, level["start"] + cursor["word"] * level["stride"], cursor, True)
    cursor["low"] = cursor["word"]


@kernel
def move_in_tables(binary: Binary, work: Work, size: int, depth: int) -> None:
    """Move the first `size` cursors to n-grams of `depth + 1` words."""
    data, level, is_middle = binary.data, binary.levels[depth], depth + 1 < len(binary.levels)
    start, stride, buckets = level["start"], level["stride"], level["size"]
    for index in range(size):
        cursor = work.cursors[np.uint64(index)]
        cursor["low"] = longer_key(cursor["low"], cursor["word"])
        cursor["at"] = home_of(level, cursor["low"])
        prefetch(data, cursor["at"])
        prefetch(data, cursor["at"] + 48)
    for index in range(size):
        cursor = work.cursors[np.uint64(index)]
        key = np.uint64(cursor["low"])
        at = probe(data, start, start + buckets * stride, stride, cursor["at"], key)
        cursor["found"] = at >= 0
        if at >= 0:
            _read_weights(data, at + 8, cursor, is_middle)
        elif at == NO_EMPTY_BUCKET:
            work.fault[0] = depth + 1
            return


@inline
def _read_weights(data: np.ndarray, at: int, cursor: Record, has_backoff: bool) -> None:
    """A probability's sign is a flag: it is set if the n-gram is no other's suffix."""
    probability = load_u32(data, at)
    cursor["probability"], cursor["grows"] = probability | SIGN, probability < SIGN
    cursor["backoff"] = load_u32(data, at + 4) if has_backoff else SIGN
