"""Google Books Ngram files, rewritten as count lines. Tabs separate the fields of their layouts:

version 1:  n-gram, year, matches, pages, volumes        a line for each year
version 2:  n-gram, year, matches, volumes               a line for each year
version 3:  n-gram, then `year,matches,volumes` for each year
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamlm.base.errors import UsageError
from streamlm.counting.word_table import PADDING
from streamlm.formats.line_blocks import Block
from streamlm.formats.line_parser import COUNT_LIMIT, skip_blanks
from streamlm.native import as_int, inline, kernel, load_u64
from streamlm.text.decoder import count_lines

Years = str | int | Sequence[int]
ALL_YEARS = (0, 9999)

_YEARS = re.compile(r"\s*(\d{1,4})?\s*(?:([-–:]|\.\.)\s*(\d{1,4})?)?\s*")
_TAGS = np.array(
    [
        int.from_bytes(tag, "little")
        for tag in b"NOUN VERB ADJ ADV PRON DET ADP NUM CONJ PRT X .".split()
    ]
)
_ROOT, _START, _END, _BOS, _EOS = (
    int.from_bytes(word, "little") for word in (b"ROOT", b"_START_", b"_END_", b"<s>", b"</s>")
)
_TAB, _NEWLINE, _SPACE, _COMMA, _ZERO, _UNDERSCORE, _EQUALS, _GREATER = b"\t\n ,0_=>"
_ROOM_FOR_A_COUNT = 21
_PADDING_BYTES = len(PADDING)


class BooksLayout(NamedTuple):
    shape: str
    line: re.Pattern[bytes]
    numbers: int  # for each year
    between: int  # the byte between those


_LAYOUTS = [
    BooksLayout(shape, re.compile(rb"[^\t]+" + numbers), size, between)
    for shape, numbers, size, between in [
        ("n-gram<TAB>year,matches,volumes<TAB>...", rb"(\t\d{1,4},\d+,\d+)+", 3, _COMMA),
        ("n-gram<TAB>year<TAB>matches<TAB>volumes", rb"\t[12]\d{3}(\t\d+){2}", 3, _TAB),
        ("n-gram<TAB>year<TAB>matches<TAB>pages<TAB>volumes", rb"\t[12]\d{3}(\t\d+){3}", 4, _TAB),
    ]
]


def parse_years(years: Years) -> tuple[int, int]:
    """The first and the last, from `1950-2019`, `1950-`, `-1900`, one year, a pair or a range."""
    text = years
    if isinstance(years, range | tuple | list) and len(years):
        is_span = years.step == 1 if isinstance(years, range) else len(years) == 2
        text = f"{years[0]}-{years[-1]}" if is_span else ""
    if (match := _YEARS.fullmatch(str(text))) and (match[1] or match[3]):
        first = int(match[1] or ALL_YEARS[0])
        if first <= (last := int(match[3] or ALL_YEARS[1]) if match[2] else first):
            return first, last
    raise UsageError(f"years is {years!r}; give the first and the last, such as 1950-2019")


def books_layout(lines: list[bytes]) -> BooksLayout | None:
    """The layout that at least half of a file's first lines have, if one does."""
    for layout in _LAYOUTS:
        if lines and 2 * sum(bool(layout.line.fullmatch(line)) for line in lines) >= len(lines):
            return layout
    return None


def as_counts(block: Block, layout: BooksLayout, years: tuple[int, int]) -> Block:
    """The matches summed over these years. Tagged n-grams repeat plain ones, and are left out."""
    data, place = np.frombuffer(block.text + PADDING, np.uint8), np.zeros(1, np.int64)
    out = np.empty(len(data) + _ROOM_FOR_A_COUNT * count_lines(block.text), np.uint8)
    size = _sum_years(data, layout.numbers, layout.between, *years, _TAGS, out, place)
    if size < 0:
        raise block.error(
            int(place[0]),
            f"this Google Books file has lines of the form `{layout.shape}`, with whole numbers "
            "below 2^62; mend or remove this one",
        )
    return block._replace(text=out[:size].tobytes())


@kernel
def _sum_years(
    data: np.ndarray,
    numbers: int,
    between: int,
    first: int,
    last: int,
    tags: np.ndarray,
    out: np.ndarray,
    place: np.ndarray,
) -> int:
    """Write `words<TAB>count` for each run of lines that have the same n-gram.

    Returns the bytes written, or -1 with the offset of a bad line in `place[0]`.
    """
    at = filled = start = length = total = 0
    while at < len(data) - _PADDING_BYTES:
        place[0] = line = at
        if data[skip_blanks(data, at)] == _NEWLINE:
            at = skip_blanks(data, at) + 1
            continue
        same = True
        while data[at] != _TAB and data[at] != _NEWLINE:
            same &= data[at] == data[start + at - line]
            at += 1
        if at == line or data[at] != _TAB:
            return -1
        if not same or at - line != length:
            filled = _write_line(data, start, length, total, tags, out, filled)
            start, length, total = line, at - line, 0
        while True:
            year = 0
            for field in range(numbers):
                if data[at] != (between if field else _TAB):
                    return -1
                value, at = _number(data, at + 1)
                year = year if field else value
                total += value * (field == 1 and first <= year <= last)
                if value < 0 or total >= COUNT_LIMIT:
                    return -1
            if data[skip_blanks(data, at)] == _NEWLINE:
                break
            if between == _TAB:
                return -1
        at = skip_blanks(data, at) + 1
    return _write_line(data, start, length, total, tags, out, filled)


@inline
def _number(data: np.ndarray, at: int) -> tuple[int, int]:
    """The number that starts here, or -1; and where it ends."""
    start, value = at, 0
    while 0 <= as_int(data[at]) - _ZERO <= 9 and value < COUNT_LIMIT // 10:
        value, at = value * 10 + as_int(data[at]) - _ZERO, at + 1
    return value if at > start else -1, at


@kernel
def _write_line(
    data: np.ndarray, at: int, length: int, count: int, tags: np.ndarray, out: np.ndarray, to: int
) -> int:
    """Write the n-gram data[at:][:length], unless it is tagged or uncounted. Returns the end."""
    end, filled = at + length, to
    while at < end and count:
        start = at
        while at < end and data[at] != _SPACE:
            at += 1
        if _is_tagged(data, start, at, tags):
            return to
        word = _packed(data, start, at)
        marker = _BOS if word == _START else _EOS if word == _END else 0
        for index in range(start, start if marker else at):
            out[filled], filled = data[index], filled + 1
        while marker:
            out[filled], filled, marker = marker & 0xFF, filled + 1, marker >> 8
        out[filled], filled, at = _SPACE, filled + 1, at + 1
    if not count:
        return to
    power = 1
    while power <= count // 10:
        power *= 10
    while power:
        out[filled], filled, power = _ZERO + count // power % 10, filled + 1, power // 10
    out[filled] = _NEWLINE
    return filled + 1


@inline
def _is_tagged(data: np.ndarray, start: int, end: int, tags: np.ndarray) -> bool:
    """Whether the token is `word_TAG`, `_TAG_`, `_ROOT_` or `head=>modifier`."""
    tag = 0
    for at in range(start + 1, end - 1):
        if data[at] == _EQUALS and data[at + 1] == _GREATER and at + 2 < end:
            return True
        tag = _packed(data, at + 1, end) if data[at] == _UNDERSCORE else tag
    if end - start > 2 and data[start] == _UNDERSCORE and data[end - 1] == _UNDERSCORE:
        tag = _packed(data, start + 1, end - 1)
        if tag == _ROOT:
            return True
    matches = 0
    for each in tags:
        matches += tag == each
    return matches > 0


@inline
def _packed(data: np.ndarray, start: int, end: int) -> int:
    """Up to seven bytes as one number; -1 for more."""
    return as_int(load_u64(data, start)) & (1 << 8 * (end - start)) - 1 if end - start < 8 else -1
