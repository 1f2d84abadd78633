"""Searches the packed records of a trie binary, whose paths run from an n-gram's last word."""

import numpy as np

from streamlm.formats.kenlm.cursors import SIGN, Work, load_u32
from streamlm.formats.kenlm.layout import Binary
from streamlm.native import Record, as_int, inline, kernel, load_u64, prefetch


@inline
def enter_trie(binary: Binary, cursor: Record) -> None:
    """Put the cursor at the unigram of its word."""
    data, at = binary.data, binary.levels[0]["start"] + 16 * cursor["word"]
    cursor["probability"], cursor["backoff"] = load_u32(data, at) | SIGN, load_u32(data, at + 4)
    cursor["low"], cursor["high"] = load_u64(data, at + 8), load_u64(data, at + 24)
    cursor["grows"] = cursor["low"] != cursor["high"]


@kernel
def move_in_trie(binary: Binary, work: Work, size: int, depth: int) -> None:
    """Move the first `size` cursors to n-grams of `depth + 1` words.

    Ids are the ranks of hashes, so they are evenly spread, and a search can interpolate. The ids
    left in a cursor's range must lie from `least` to `most`, and each step narrows the range.
    """
    data, level = binary.data, binary.levels[depth]
    for index in range(size):
        cursor = work.cursors[np.uint64(index)]
        low, high = cursor["low"], cursor["high"]
        if not 0 <= low < high <= level["size"] or high - low > 2 * binary.words:
            work.fault[0] = depth
            return
        cursor["least"], cursor["most"], work.searching[np.uint64(index)] = (
            0,
            binary.words - 1,
            index,
        )
        _aim(data, level, cursor)
    left = size
    while left:
        searching, left = left, 0
        for place in range(searching):
            index = work.searching[np.uint64(place)]
            cursor = work.cursors[np.uint64(index)]
            at, word = cursor["at"], cursor["word"]
            met = word_of(data, level, at)
            # An n-gram may be listed twice, but a run of zeros is a hole in the file.
            if not cursor["least"] - (cursor["least"] > 1) <= met <= cursor["most"] + 1:
                work.fault[0] = depth + 1
                return
            cursor["low"] = at + 1 if met < word else cursor["low"]
            cursor["least"] = met + 1 if met < word else cursor["least"]
            cursor["high"] = at if met > word else cursor["high"]
            cursor["most"] = met - 1 if met > word else cursor["most"]
            cursor["found"], work.searching[np.uint64(left)] = met == word, index
            left += (met != word) & (cursor["low"] < cursor["high"])
        for place in range(left):
            _aim(data, level, work.cursors[np.uint64(work.searching[np.uint64(place)])])
    for index in range(size):
        cursor = work.cursors[np.uint64(index)]
        if cursor["found"]:
            cursor["probability"], cursor["backoff"] = weights_of(data, level, cursor["at"])
            cursor["low"], cursor["high"] = children_of(data, level, cursor["at"])
            cursor["grows"] = cursor["low"] != cursor["high"]


@inline
def _aim(data: np.ndarray, level: Record, cursor: Record) -> None:
    size = cursor["high"] - cursor["low"]
    share = (cursor["word"] - cursor["least"] + 0.5) / (cursor["most"] - cursor["least"] + 1)
    cursor["at"] = cursor["low"] + min(as_int(share * size), size - 1)
    at = level["start"] + (cursor["at"] * level["stride"] >> 3)
    prefetch(data, at)
    prefetch(data, at + 24)


@inline
def _bits(data: np.ndarray, level: Record, record: int, offset: int) -> int:
    """At least 57 bits of a record, from so many bits in."""
    bit = record * level["stride"] + offset
    return as_int(load_u64(data, level["start"] + (bit >> 3)) >> np.uint64(bit & 7))


@inline
def word_of(data: np.ndarray, level: Record, record: int) -> int:
    return _bits(data, level, record, 0) & level["id_mask"]


@inline
def weights_of(data: np.ndarray, level: Record, record: int) -> tuple[int, int]:
    """The bits of the float32 probability and back-off of a record above the unigrams."""
    probability = _bits(data, level, record, level["probability_at"]) & level["probability_mask"]
    backoff = _bits(data, level, record, level["backoff_at"]) & level["backoff_mask"]
    if level["backoff_codes"]:
        backoff = load_u32(data, level["backoff_codes"] + 4 * backoff)
    if level["probability_codes"]:
        return load_u32(data, level["probability_codes"] + 4 * probability), backoff
    return probability | SIGN, backoff


@inline
def children_of(data: np.ndarray, level: Record, record: int) -> tuple[int, int]:
    """The unchecked range of a record's children. It is empty at the top order."""
    if not level["pointer_at"]:
        return 0, 0
    bits, start, highs = level["pointer_bits"], level["highs_start"], level["highs"]
    low = _bits(data, level, record, level["pointer_at"]) & (1 << bits) - 1
    high = _bits(data, level, record + 1, level["pointer_at"]) & (1 << bits) - 1
    place, size = 0, highs
    while size > 1:
        half = size >> 1
        place += half * (as_int(load_u64(data, start + 8 * (place + half))) <= record)
        size -= half
    low += place << bits
    while place + 1 < highs and as_int(load_u64(data, start + 8 * place + 8)) == record + 1:
        place += 1
    return low, high + (place << bits)
