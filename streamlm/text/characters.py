"""What each character is to the `words` and `chars` tokenisers."""

import re
import unicodedata
from functools import cache

import numpy as np

from streamlm.native import as_int, inline, kernel, load_u64

# Kinds. Those up to MARK make up words.
LOWER, UPPER, LETTER, DIGIT, MARK = range(1, 6)
SPACE, NEWLINE, ITEM_END, IDEOGRAPH, SYMBOL, FLAG_HALF = range(6, 12)
APOSTROPHE, HYPHEN, COMMA, QUOTE, OPENING_QUOTE, CLOSER = range(12, 18)
PERIOD, QUESTION, FULL_STOP = range(18, 21)  # a sentence's end: likely, possible, certain
# Flags.
_INNER, _UNSTABLE, _CAPITAL = 32, 64, 128
_KIND_BITS = _INNER - 1

PADDING = bytes(8)  # ends every text, so that a kernel can look ahead from any character
_PAGE = 256
_HIGH_BITS = np.uint64(0x8080808080808080)
_ZERO_WIDTH_JOINER = 0x200D
# Patterns, left for `re` to compile on first use: they would slow every start-up.
_INVISIBLE = "[\xad\u061c\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]"
_BY_CHARACTER = (
    "[\u2e80-\u2fdf\u3005-\u3007\u3040-\u30ff\u3100-\u312f\u31f0-\u31ff\u3400-\u9fff"
    "\uf900-\ufaff\uff66-\uff9f\U0001b000-\U0001b16f\U00020000-\U0003ffff]"
)
_HANGUL_JAMO = range(0x1100, 0x1200)
_LISTED = {
    NEWLINE: "\n",
    ITEM_END: "\0",
    SPACE: "\u200b▁",
    MARK: "\u200c\u200d🏻🏼🏽🏾🏿",
    APOSTROPHE: "'’",
    HYPHEN: "-‐‑",
    COMMA: ",:;،؛，、",
    QUOTE: '"_*',
    PERIOD: ".",
    QUESTION: "?!…‼⁇⁈⁉",
    FULL_STOP: "。｡！？؟۔।॥։።፧။។",
}
_KIND_OF_LISTED = {character: kind for kind, listed in _LISTED.items() for character in listed}
_KIND_OF_CATEGORY = {
    **{"Ll": LOWER, "Lu": UPPER, "Lt": UPPER, "L": LETTER, "Nd": DIGIT, "N": LETTER, "M": MARK},
    **{"Z": SPACE, "Cc": SPACE, "Pi": OPENING_QUOTE, "Pf": CLOSER, "Pe": CLOSER},
}

# What version 2 of the rules adds. An inner sign is part of a word if letters surround it.
_INNER_SIGNS = '·‧״"‘´＇՛՜՞\u180e'
_GERESH = "׳"
_REGIONAL_INDICATORS, _EMOJI_TAGS = range(0x1F1E6, 0x1F200), range(0xE0020, 0xE0080)
_ASCII_QUOTE, _HEBREW_LEAD_BYTE = 0x22, 0xD7


@cache
def kinds_under(rules: int) -> np.ndarray:
    """A kind and flags by code point. Pages are filled as texts need them: all take a second."""
    kinds = np.zeros(0x110000, np.uint8)
    _fill_page(kinds, 0, rules)
    return kinds


def prepared(text: bytes, rules: int) -> tuple[bytes, np.ndarray, bool]:
    """The text in NFC without invisible controls, kinds that cover its characters, and whether
    it has capitals beyond ASCII.
    """
    kinds = kinds_under(rules)
    flags = _flags_in(text, kinds, rules)
    if flags & _UNSTABLE:
        text = normalized(text.decode()).encode()
        flags = _flags_in(text, kinds, rules)
    return text, kinds, bool(flags & _CAPITAL)


def normalized(text: str) -> str:
    return unicodedata.normalize("NFC", re.sub(_INVISIBLE, "", text))


def _flags_in(text: bytes, kinds: np.ndarray, rules: int) -> int:
    if text.isascii():
        return 0
    data, missing = np.frombuffer(text + PADDING, np.uint8), np.zeros(len(kinds) // _PAGE, np.uint8)
    flags = _survey(data, kinds, missing)
    if not missing.any():
        return flags
    for page in np.flatnonzero(missing).tolist():
        _fill_page(kinds, page, rules)
    return _survey(data, kinds, missing)


def _fill_page(kinds: np.ndarray, page: int, rules: int) -> None:
    points = range(page * _PAGE, (page + 1) * _PAGE)
    kinds[points.start : points.stop] = [_describe(chr(point), rules) for point in points]


def _describe(character: str, rules: int) -> int:
    category = unicodedata.category(character)
    kind = (
        _KIND_OF_LISTED.get(character)
        or _KIND_OF_CATEGORY.get(category)
        or _KIND_OF_CATEGORY.get(category[0], SYMBOL)
    )
    if kind == LETTER and re.match(_BY_CHARACTER, character):
        kind = IDEOGRAPH
    if rules >= 2:
        kind = _amended(character, kind)
    if character.isascii():
        return kind
    composes = kind == MARK or ord(character) in _HANGUL_JAMO
    unstable = composes or normalized(character) != character
    return kind | _UNSTABLE * unstable | _CAPITAL * (character.lower() != character)


def _amended(character: str, kind: int) -> int:
    if ord(character) in _REGIONAL_INDICATORS:
        return FLAG_HALF
    if ord(character) in _EMOJI_TAGS:
        return MARK
    return LETTER if character == _GERESH else kind | _INNER * (character in _INNER_SIGNS)


@kernel
def _survey(data: np.ndarray, kinds: np.ndarray, missing: np.ndarray) -> int:
    """The union of the characters' flags. Marks the pages of `kinds` that are needed but empty."""
    at = flags = 0
    while at < len(data) - len(PADDING):
        if not load_u64(data, at) & _HIGH_BITS:
            at += 8
            continue
        point, at = _code_point(data, at)
        flags |= kinds[point]
        if not kinds[point]:
            missing[point // _PAGE] = 1
    return flags


@inline
def _code_point(data: np.ndarray, at: int) -> tuple[int, int]:
    """The character at an offset of valid UTF-8, and where the next one starts."""
    point = as_int(data[at])
    if point < 0x80:
        return point, at + 1
    width = 2 + (point >= 0xE0) + (point >= 0xF0)
    point &= 0x7F >> width
    for index in range(at + 1, at + width):
        point = point << 6 | data[index] & 0x3F
    return point, at + width


@inline
def kind_at(data: np.ndarray, at: int, kinds: np.ndarray) -> tuple[int, int]:
    """A character's kind, and where the next one starts."""
    point, after = _code_point(data, at)
    return kinds[point] & _KIND_BITS, after


@inline
def is_inner(data: np.ndarray, at: int, kinds: np.ndarray) -> bool:
    """Whether the sign here, after a letter, may join it to the next. `"` does so in Hebrew."""
    point, after = _code_point(data, at)
    if not kinds[point] & _INNER:
        return False
    return point != _ASCII_QUOTE or (data[at - 1] >= 0x80 and data[after] == _HEBREW_LEAD_BYTE)


@inline
def past_flag(data: np.ndarray, at: int, kinds: np.ndarray) -> int:
    """`at` is the end of a flag's first half."""
    kind, after = kind_at(data, at, kinds)
    return after if kind == FLAG_HALF else at


@inline
def past_marks(data: np.ndarray, at: int, kinds: np.ndarray) -> int:
    """The end of the combining marks here, and of the emoji that they join on."""
    joined = False
    while data[at] >= 0x80:
        point, after = _code_point(data, at)
        kind = kinds[point] & _KIND_BITS
        if kind != MARK and not (joined and kind == SYMBOL):
            break
        at, joined = after, point == _ZERO_WIDTH_JOINER
    return at
