"""The kernels of the `words` and `chars` tokenisers.

Both take prepared text with PADDING, in which NUL ends an item: a line or record that stands
alone. They write each token with a space after it, and a newline for each NUL.
"""

import numpy as np

from streamlm.native import as_int, inline, kernel, load_u64
from streamlm.text.characters import (
    APOSTROPHE,
    CLOSER,
    COMMA,
    DIGIT,
    FLAG_HALF,
    FULL_STOP,
    HYPHEN,
    IDEOGRAPH,
    ITEM_END,
    LETTER,
    LOWER,
    MARK,
    NEWLINE,
    OPENING_QUOTE,
    PADDING,
    PERIOD,
    QUESTION,
    QUOTE,
    SPACE,
    SYMBOL,
    UPPER,
    is_inner,
    kind_at,
    past_flag,
    past_marks,
)

SPACE_TOKEN = "▁"
GROWTH = 6  # the most output bytes per input byte
WRAPPED_BYTES = 300  # a longer line was not hard-wrapped
MOST_JOINED_LINES = 200

# Cells of `state`. The first five carry a very long line on to its next part.
IN_LINE, _IS_OPEN, _CASED, ENDING, _GAP, READ, WRITTEN, RAN_ON = range(8)
STATE_CELLS = 8


def _packed(text: str) -> int:
    return int.from_bytes(text.encode(), "little")


_TITLES = """mr mrs ms messrs mme mlle dr prof st sr jr rev hon capt col gen lt sgt gov mt
    vs cf viz fig vol pp ca hr fr nr bzw vgl sra dott"""
ABBREVIATIONS = np.array([_packed(word) for word in _TITLES.split()], np.int64)
_ETC, _BOS, _EOS, _EOS_TOKEN = map(_packed, ("etc", "<s>", "</s>", "</s> "))
_UNK, _CAPITAL_UNK, _NUM = map(_packed, ("<unk>", "<UNK>", "<num>"))
_SPACE_TOKEN = _packed(f"{SPACE_TOKEN} ")
_LINE_FEED, _BLANK, _DOT, _SEMICOLON, _LESS_THAN, _CAPITAL_I = b"\n .;<I"
_TO_LOWER = 0x20202020202020


@kernel
def split_words(
    data: np.ndarray,
    kinds: np.ndarray,
    abbreviations: np.ndarray,
    marked: int,
    flowing: int,
    most_joined: int,
    state: np.ndarray,
    out: np.ndarray,
) -> int:
    """Fill `out` with words, and if `marked` a `</s>` between sentences; return its length.

    If `flowing`, a sentence that ends with its line gets a newline instead. Nothing carries over
    such a place, and state[READ] and state[WRITTEN] give the last one. A sentence has at most
    `most_joined` lines.
    """
    at = filled = joined = word_start = word_end = 0
    is_open, cased, ending = state[_IS_OPEN] != 0, state[_CASED] != 0, state[ENDING]
    gap, has_tokens = True, state[IN_LINE] != 0
    line_start = -WRAPPED_BYTES if has_tokens else 0
    while at < len(data) - len(PADDING):
        kind, end = kind_at(data, at, kinds)
        if kind == SPACE:
            at, gap = end, True
            continue
        if kind in (NEWLINE, ITEM_END):
            joined += 1
            ends = kind == ITEM_END or not has_tokens or ending in (PERIOD, FULL_STOP)
            ends = ends or end - line_start > WRAPPED_BYTES or _starts_long_line(data, end)
            if ends or joined >= most_joined:
                if kind == ITEM_END or (is_open and flowing):
                    filled = _put(out, filled, _LINE_FEED)
                elif is_open and marked:
                    filled = _put(out, filled, _EOS_TOKEN)
                state[READ], state[WRITTEN] = end, filled
                state[RAN_ON] |= not ends
                is_open, cased, ending, joined = False, False, 0, 0
            at, line_start, gap, has_tokens = end, end, True, False
            continue
        end = _token_end(data, at, end, kind, kinds)
        if ending:
            if _closes(kind, gap, ending, data[end]):
                pass
            elif _carries_on(kind, gap, ending, cased):
                ending = 0
            else:
                if flowing and not has_tokens:
                    filled, joined = _put(out, filled, _LINE_FEED), 0
                    state[READ], state[WRITTEN] = line_start, filled
                elif marked:
                    filled = _put(out, filled, _EOS_TOKEN)
                cased, ending = False, 0
        if kind <= MARK:
            word_start, word_end, cased = at, end, cased or kind == UPPER
        elif kind == PERIOD and end == at + 1 and word_end == at > 0:
            ending = _ending_after(data, word_start, at, kinds, abbreviations)
        elif kind >= PERIOD:
            ending = QUESTION if kind == PERIOD and end > at + 1 else kind
        filled = _copy(data, at, end, out, filled)
        at, gap, is_open, has_tokens = end, False, True, True
    state[_IS_OPEN], state[_CASED], state[ENDING] = is_open, cased, ending
    return filled


@inline
def _closes(kind: int, gap: bool, ending: int, next_byte: int) -> bool:
    """The token trails a sentence's last mark, as in `?!`, `.")` and the French `. »`."""
    if kind >= PERIOD or (kind == CLOSER and next_byte <= _BLANK):
        return True
    german = kind == OPENING_QUOTE and ending != FULL_STOP
    return not gap and (kind in (CLOSER, QUOTE, APOSTROPHE) or german)


@inline
def _carries_on(kind: int, gap: bool, ending: int, cased: bool) -> bool:
    """The mark ended no sentence, as in `example.com` and `"Why?" she asked`."""
    if ending == FULL_STOP or kind == IDEOGRAPH:
        return False
    return not gap or kind == COMMA or (ending == QUESTION and cased and kind == LOWER)


@inline
def _ending_after(
    data: np.ndarray, start: int, dot: int, kinds: np.ndarray, abbreviations: np.ndarray
) -> int:
    """What a period after this word does: nothing after a title or an initial."""
    kind, second = kind_at(data, start, kinds)
    if second == dot and kind <= UPPER:
        if kind == UPPER and data[start] != _CAPITAL_I:
            return 0
        if start > 0 and data[start - 1] == _DOT:
            return QUESTION
    if dot - start > 7:
        return PERIOD
    word = (as_int(load_u64(data, start)) | _TO_LOWER) & ((1 << 8 * (dot - start)) - 1)
    for abbreviation in abbreviations:
        if word == abbreviation:
            return 0
    return QUESTION if word == _ETC else PERIOD


@inline
def _token_end(data: np.ndarray, start: int, end: int, kind: int, kinds: np.ndarray) -> int:
    """`kind` and `end` are those of the token's first character."""
    if kind > MARK:
        while (kind in (PERIOD, HYPHEN)) and data[end] == data[start] < 0x80:
            end += 1
        if kind == FLAG_HALF:
            end = past_flag(data, end, kinds)
        return max(past_marks(data, end, kinds), start + _marker_length(data, start))
    while True:
        following, after = kind_at(data, end, kinds)
        if following > MARK:
            if following < SYMBOL:
                return end
            beyond, _ = kind_at(data, after, kinds)
            if kind == DIGIT and beyond == DIGIT:
                joins = (following in (PERIOD, COMMA)) and data[end] < _SEMICOLON
            elif following in (APOSTROPHE, HYPHEN):
                joins = beyond <= LETTER or beyond == DIGIT
            else:
                joins = kind != DIGIT and beyond <= LETTER and is_inner(data, end, kinds)
            if not joins:
                return end
        kind, end = following, after


@inline
def _starts_long_line(data: np.ndarray, start: int) -> bool:
    end = start
    while end - start < WRAPPED_BYTES and data[end] != _LINE_FEED and data[end] != 0:
        end += 1
    return end - start == WRAPPED_BYTES


@kernel
def split_characters(
    data: np.ndarray,
    kinds: np.ndarray,
    marked: int,
    running: int,
    state: np.ndarray,
    out: np.ndarray,
) -> int:
    """Fill `out` with characters, and SPACE_TOKEN for the white space between two of them.

    If `marked`, a newline is a `</s>`. If `running`, an item's end is white space too.
    """
    at = filled = 0
    is_open, gap = state[_IS_OPEN] != 0, state[_GAP] != 0
    while at < len(data) - len(PADDING):
        kind, end = kind_at(data, at, kinds)
        if kind == ITEM_END:
            if is_open and running:
                filled = _put(out, filled, _SPACE_TOKEN)
            filled, is_open = _put(out, filled, _LINE_FEED), False
        elif kind == NEWLINE and marked and is_open:
            filled, is_open = _put(out, filled, _EOS_TOKEN), False
        elif kind in (SPACE, NEWLINE):
            gap = True
        else:
            marker = _marker_length(data, at)
            in_sentence = marker != len("<s>") and marker != len("</s>")
            if gap and is_open and in_sentence:
                filled = _put(out, filled, _SPACE_TOKEN)
            if kind == FLAG_HALF:
                end = past_flag(data, end, kinds)
            end = max(past_marks(data, end, kinds), at + marker)
            filled, is_open, gap = _copy(data, at, end, out, filled), in_sentence, False
        at = end
    state[_IS_OPEN], state[_GAP] = is_open, gap
    return filled


@inline
def _marker_length(data: np.ndarray, at: int) -> int:
    if data[at] != _LESS_THAN:
        return 0
    eight = as_int(load_u64(data, at))
    five = eight & 0xFFFFFFFFFF
    if five in (_UNK, _CAPITAL_UNK, _NUM):
        return 5
    return 4 if eight & 0xFFFFFFFF == _EOS else 3 if eight & 0xFFFFFF == _BOS else 0


@inline
def _copy(data: np.ndarray, start: int, end: int, out: np.ndarray, filled: int) -> int:
    while start < end:
        out[filled] = data[start]
        start, filled = start + 1, filled + 1
    out[filled] = _BLANK
    return filled + 1


@inline
def _put(out: np.ndarray, filled: int, packed: int) -> int:
    while packed:
        out[filled] = packed & 0xFF
        packed, filled = packed >> 8, filled + 1
    return filled
