"""Rows of word ids and numbers as lines of text."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamlm.counting.word_table import PADDING
from streamlm.native import as_int, inline, kernel, load_u64

DECIMALS = 7
UNITS_PER_LOG10 = 10**DECIMALS  # the same units as a model stores
_TAB, _NEWLINE, _SPACE, _MINUS, _POINT, _ZERO = b"\t\n -.0"
_ROOM_FOR_NUMBERS = 64  # on one line
_ROWS_PER_PIECE = 1 << 16
_NO_COLUMN = np.empty(0, np.int64)


class WordBytes(NamedTuple):
    text: np.ndarray  # uint8: the words by id, each followed by a space; then PADDING
    starts: np.ndarray  # int64[ids + 1]

    @classmethod
    def of(cls, names: np.ndarray) -> "WordBytes":
        text = np.frombuffer(" ".join([*names.tolist(), ""]).encode() + PADDING, np.uint8)
        return cls(text, np.append(0, np.flatnonzero(text == _SPACE) + 1))


def pieces_of(rows: int) -> Iterator[slice]:
    """Spans of a size that is good to render at once."""
    return (slice(start, start + _ROWS_PER_PIECE) for start in range(0, rows, _ROWS_PER_PIECE))


def arpa_lines(
    spellings: WordBytes, ids: np.ndarray, probs: np.ndarray, backoffs: np.ndarray | None
) -> memoryview:
    """`prob<TAB>words[<TAB>backoff]`, from int64 logarithms in units of 1 / UNITS_PER_LOG10."""
    return _lines(spellings, ids, probs, _NO_COLUMN if backoffs is None else backoffs, DECIMALS)


def counted_lines(spellings: WordBytes, ids: np.ndarray, counts: np.ndarray) -> memoryview:
    """`words<TAB>count`"""
    return _lines(spellings, ids, _NO_COLUMN, counts, 0)


def _lines(
    spellings: WordBytes, ids: np.ndarray, before: np.ndarray, after: np.ndarray, decimals: int
) -> memoryview:
    ids = np.ascontiguousarray(ids, np.uint32)
    word_bytes = _measure(spellings, ids.reshape(-1))
    if word_bytes < 0:
        raise ValueError("an n-gram has a word id that has no name")
    out = np.empty(word_bytes + _ROOM_FOR_NUMBERS * len(ids), np.uint8)
    return out[: _render(spellings, ids, before, after, decimals, out)].data


@kernel
def _measure(spellings: WordBytes, ids: np.ndarray) -> int:
    """The bytes of these words with a space after each; -1 if an id is out of range."""
    total = 0
    for word in ids:
        if word >= len(spellings.starts) - 1:
            return -1
        total += spellings.starts[word + 1] - spellings.starts[word]
    return total


@kernel
def _render(
    spellings: WordBytes,
    ids: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    decimals: int,
    out: np.ndarray,
) -> int:
    """A line per row of `ids`, between the number columns that are not empty. Returns the size."""
    at = 0
    for row in range(len(ids)):
        if len(before):
            at = _put_number(out, at, before[row], decimals)
        for column in range(ids.shape[1]):
            start, stop = spellings.starts[ids[row, column]], spellings.starts[ids[row, column] + 1]
            while True:
                _put_eight(out, at, load_u64(spellings.text, start))
                at, start = at + min(stop - start, 8), start + 8
                if start >= stop:
                    break
        if len(after):
            out[at - 1] = _TAB
            at = _put_number(out, at, after[row], decimals)
        out[at - 1] = _NEWLINE
    return at


@inline
def _put_eight(out: np.ndarray, at: int, eight: np.uint64) -> None:
    for byte in range(8):
        out[np.uint64(at + byte)] = eight >> np.uint64(8 * byte)


@inline
def _put_number(out: np.ndarray, at: int, value: int, decimals: int) -> int:
    """The value, in units of the last of 0 or DECIMALS decimals, then a tab. Returns the end."""
    out[np.uint64(at)] = _MINUS
    at += value < 0
    ten, whole, fraction = np.uint64(10), np.uint64(abs(value)), np.uint64(0)
    if decimals:
        whole, fraction = whole // np.uint64(UNITS_PER_LOG10), whole % np.uint64(UNITS_PER_LOG10)
    digits, rest = 1, whole
    while rest >= ten:
        digits, rest = digits + 1, rest // ten
    for place in range(digits):
        out[np.uint64(at + digits - 1 - place)] = _ZERO + as_int(whole % ten)
        whole //= ten
    at += digits
    if fraction:
        out[np.uint64(at)] = _POINT
        for place in range(DECIMALS):
            out[np.uint64(at + DECIMALS - place)] = _ZERO + as_int(fraction % ten)
            fraction //= ten
        at += DECIMALS + 1
        while out[np.uint64(at - 1)] == _ZERO:
            at -= 1
    out[np.uint64(at)] = _TAB
    return at + 1
