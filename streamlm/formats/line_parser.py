"""Kernels that turn ARPA and count lines into word numbers and values.

Each takes whole lines followed by PADDING. It returns how many lines had an entry, or else one of
the faults below, with its offset in `place[0]`.
"""

import math

import numpy as np

from streamlm.counting.word_table import Words, is_separator, number_of, word_length
from streamlm.formats.arpa.stored_probabilities import LOG10_FLOOR, UNITS
from streamlm.native import as_int, inline, kernel, load_u64

NEW_WORD, BAD_PROBABILITY, POSITIVE, BAD_BACKOFF, FEW_WORDS, MANY_FIELDS, BAD_COUNT = range(-7, 0)
LARGEST_BACKOFF = 99
COUNT_LIMIT = 1 << 62

_NEWLINE, _PLUS, _MINUS, _POINT, _ZERO, _E = b"\n+-.0e"
_LOWER_CASE = 0x2020202020202020
_INFINITY = int.from_bytes(b"infinity", "little")
_PADDING_BYTES = 8


@kernel
def parse_arpa(
    data: np.ndarray,
    words: Words,
    unseen: int,
    numbers: np.ndarray,
    values: np.ndarray,
    place: np.ndarray,
) -> int:
    """Fill uint32[lines, order] and int64[2, lines]: probabilities, then back-offs, in UNITS."""
    at = rows = 0
    while at < len(data) - _PADDING_BYTES:
        at = place[0] = skip_blanks(data, at)
        if data[at] != _NEWLINE:
            probability, at = _decimal(data, at)
            if not probability <= 0:
                return POSITIVE if probability > 0 else BAD_PROBABILITY
            for column in range(numbers.shape[1]):
                at = skip_blanks(data, at)
                if data[at] == _NEWLINE:
                    return FEW_WORDS
                length = word_length(data, at)
                number = number_of(data, at, length, words, unseen)
                if number < 0:
                    place[0] = at
                    return NEW_WORD
                numbers[rows, column], at = number, at + length
            at, backoff = skip_blanks(data, at), 0.0
            if data[at] != _NEWLINE:
                backoff, at = _decimal(data, at)
                if not backoff <= LARGEST_BACKOFF:
                    return BAD_BACKOFF
                at = skip_blanks(data, at)
                if data[at] != _NEWLINE:
                    return MANY_FIELDS
            values[0, rows], values[1, rows] = _in_units(probability), _in_units(backoff)
            rows += 1
        at += 1
    return rows


@kernel
def parse_counts(
    data: np.ndarray,
    words: Words,
    unseen: int,
    numbers: np.ndarray,
    values: np.ndarray,
    place: np.ndarray,
) -> int:
    """Fill uint32[words of all lines] and int64[2, lines]: counts, then numbers of words."""
    at = rows = filled = 0
    while at < len(data) - _PADDING_BYTES:
        at, order = skip_blanks(data, at), 0
        place[0] = at
        while data[at] != _NEWLINE:
            start, length = at, word_length(data, at)
            at = skip_blanks(data, at + length)
            if data[at] != _NEWLINE:
                number = number_of(data, start, length, words, unseen)
                if number < 0:
                    return NEW_WORD
                numbers[filled], filled, order = number, filled + 1, order + 1
                continue
            count = _whole_number(data, start, start + length)
            if count < 0 or not order:
                return BAD_COUNT if count < 0 else FEW_WORDS
            values[0, rows], values[1, rows] = count, order
            rows += 1
        at += 1
    return rows


@inline
def skip_blanks(data: np.ndarray, at: int) -> int:
    while data[np.uint64(at)] != _NEWLINE and is_separator(data[np.uint64(at)]):
        at += 1
    return at


@inline
def _digit(data: np.ndarray, at: int) -> np.uint64:
    """Above 9 if it is none."""
    return np.uint64(as_int(data[np.uint64(at)]) - _ZERO)


@inline
def _whole_number(data: np.ndarray, start: int, stop: int) -> int:
    """-1 if it is none, or is not below COUNT_LIMIT."""
    value = 0
    for at in range(start, stop):
        if _digit(data, at) > 9 or value > COUNT_LIMIT // 10:
            return -1
        value = value * 10 + as_int(_digit(data, at))
    return value if value < COUNT_LIMIT else -1


@inline
def _decimal(data: np.ndarray, at: int) -> tuple[float, int]:
    """The number that starts here, or NaN if the field is anything else; and where it ends."""
    sign = -1.0 if data[at] == _MINUS else 1.0
    start = at = at + (data[at] == _MINUS or data[at] == _PLUS)
    value, scale = 0.0, 1.0
    while _digit(data, at) <= 9:
        value, at = value * 10 + as_int(_digit(data, at)), at + 1
    has_digits = at > start
    if data[at] == _POINT:
        at, fraction, divisor = at + 1, 0, 1
        while _digit(data, at) <= 9:
            if divisor < 10**18:
                fraction, divisor = fraction * 10 + as_int(_digit(data, at)), divisor * 10
            at, has_digits = at + 1, True
        value += fraction / divisor
    if not has_digits:
        length, letters = word_length(data, start), as_int(load_u64(data, start)) | _LOWER_CASE
        short = length == 3 and (letters ^ _INFINITY) & 0xFFFFFF == 0
        infinite = short or (length == 8 and letters == _INFINITY)
        return sign * math.inf if infinite else math.nan, start + length
    if data[at] | 0x20 == _E:
        direction = -1.0 if data[at + 1] == _MINUS else 1.0
        start = at + 1 + (data[at + 1] == _MINUS or data[at + 1] == _PLUS)
        at = start + word_length(data, start)
        exponent = _whole_number(data, start, at) if at > start else -1
        scale = math.pow(10.0, direction * exponent) if exponent >= 0 else math.nan
    return sign * value * scale if is_separator(data[at]) else math.nan, at


@inline
def _in_units(log10: float) -> int:
    return as_int(max(log10, LOG10_FLOOR) * UNITS + (0.5 if log10 > 0 else -0.5))
