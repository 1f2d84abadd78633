"""Valid UTF-8 to canonical text, by a model's settings.

Canonical text is UTF-8. ASCII white space parts its words, a newline ends a line or record, and a
`</s>` inside a line ends a sentence.
"""

import re
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from streamlm.base.settings import Settings
from streamlm.text import characters, segmenter
from streamlm.text.decoder import unix_line_ends
from streamlm.text.pieces import MAX_WORD_BYTES, Piece
from streamlm.text.subwords import subwords_of
from streamlm.text.subwords.numbered import refuse_id_texts

SEPARATORS = b"\0 \t\n\v\f\r"
_SEPARATOR = re.compile(b"[%b]" % SEPARATORS)
_DIGITS = r"\d*(?:[.,:]\d+)*"
_IN_WORD = f"[^{SEPARATORS.decode()}]"
# Starting with the characters, and looking behind after them, lets `re` skip ahead quickly.
_NUMBER_WORD = re.compile(rf"[-+\d](?<!{_IN_WORD}.)(?:(?<=\d)|\d){_DIGITS}(?!{_IN_WORD})")
_NUMBER = re.compile(rf"\d{_DIGITS}")
_PLAIN_SIGNS = {
    sign.encode(): plain for plain, signs in {b"'": "’‘ʼ´＇", b"-": "‐‑"}.items() for sign in signs
}
_DOTTED_I = "İ".lower()  # an i, and a combining dot


class Tokenizer:
    """For one source: it remembers where a very long line left off.

    With `by_line`, items stand alone; otherwise they are parts of one text.
    """

    def __init__(self, settings: Settings, by_line: bool) -> None:
        self._settings, self._running = settings, settings.unbroken and not by_line
        apart = by_line or settings.unbroken or settings.lines
        self.joins_lines = settings.tokenizer == "words" and not apart
        self.ran_on = False  # a sentence was cut off for having too many lines
        self.is_mid_sentence = False  # the last text stopped without a sentence's final mark
        self._state = np.zeros(segmenter.STATE_CELLS, np.int64)

    def lines(self, text: bytes, final: bool) -> tuple[bytes, bytes]:
        """Canonical text, and the lines of an unfinished sentence, to be given again with more."""
        if self._settings.tokenizer == "whitespace":
            return respelled(text, self._settings), b""
        text = text.replace(b"\0", b" ")
        if self.joins_lines:
            return self._segment(text + b"\n" if final else text, marked=True, flowing=True)
        return self._segment(text.replace(b"\n", b"\0"), marked=not self._settings.unbroken)

    def items(self, texts: list[str], *, marked: bool = True) -> bytes:
        """A line for each text. Raises UnicodeEncodeError for half of a surrogate pair."""
        if self._settings.tokenizer != "ids":
            refuse_id_texts(texts)
        marked &= not self._settings.unbroken
        text = "\0".join([*texts, ""]).encode()
        if np.count_nonzero(np.frombuffer(text, np.uint8)) != len(text) - len(texts):
            text = "\0".join([*(each.replace("\0", " ") for each in texts), ""]).encode()
        text = unix_line_ends(text)
        if self._settings.tokenizer != "whitespace":
            return self._segment(text, marked=marked)[0]
        text = text.replace(b"\n", b" </s> " if marked else b" ").replace(b"\0", b"\n")
        return respelled(text, self._settings)

    def _segment(self, text: bytes, *, marked: bool, flowing: bool = False) -> tuple[bytes, bytes]:
        settings, state = self._settings, self._state.copy()
        if subwords := subwords_of(settings):
            if text:
                self._state[segmenter.IN_LINE] = not text.endswith(b"\0")
            return subwords.lines(text, marked=marked, continues=state[segmenter.IN_LINE]), b""
        if settings.map_numbers and settings.tokenizer == "chars":
            text = _NUMBER.sub("<num>", text.decode()).encode()
        text, kinds, has_capitals = characters.prepared(text, settings.rules)
        data = np.frombuffer(text + characters.PADDING, np.uint8)
        out = np.empty(segmenter.GROWTH * len(data), np.uint8)
        if settings.tokenizer == "chars":
            size = segmenter.split_characters(data, kinds, marked, self._running, state, out)
        else:
            most_joined = 1 if settings.lines else segmenter.MOST_JOINED_LINES
            size = segmenter.split_words(
                data, kinds, segmenter.ABBREVIATIONS, marked, flowing, most_joined, state, out
            )
        self.ran_on |= flowing and bool(state[segmenter.RAN_ON])
        self.is_mid_sentence = not state[segmenter.ENDING]
        held, inside_line = b"", text[-1:] not in b"\n\0"
        if flowing and not inside_line:
            held, size = text[state[segmenter.READ] :], state[segmenter.WRITTEN]
        state[segmenter.IN_LINE], state[segmenter.READ :] = True, 0
        self._state = state if inside_line else np.zeros_like(state)
        return respelled(out[:size].tobytes(), settings, has_capitals), held


def respelled(text: bytes, settings: Settings, has_capitals: bool = True) -> bytes:
    """Words as the model spells them: in lower case, with numbers mapped, with plain signs.

    `has_capitals` may be false if all of the capitals are ASCII.
    """
    if settings.tokenizer == "words" and settings.rules >= 2 and not text.isascii():
        text = _with_plain_signs(text)
    if settings.lowercase:
        is_simple = text.isascii() or not has_capitals
        text = text.lower() if is_simple else text.decode().lower().encode()
        if settings.rules >= 2 and b"\xcc" in text:
            text = text.replace(_DOTTED_I.encode(), b"i")
    if settings.map_numbers:
        text = _NUMBER_WORD.sub(_number_mapper(settings.kept_numbers), text.decode()).encode()
    return text


@lru_cache(maxsize=8)
def _number_mapper(kept_numbers: str | None) -> str | Callable[[re.Match[str]], str]:
    kept = set((kept_numbers or "").split())
    return (lambda number: number[0] if number[0] in kept else "<num>") if kept else "<num>"


def _with_plain_signs(text: bytes) -> bytes:
    """Inside a word, each way to write an apostrophe or a hyphen becomes the one of ASCII."""
    in_word = _IN_WORD.encode()
    for sign, plain in _PLAIN_SIGNS.items():
        if sign[-1] in text:  # one byte is found many times faster than three
            text = re.sub(b"%b(?<=%b%b)(?=%b)" % (sign, in_word, sign, in_word), plain, text)
    return text


def without_bad_words(
    piece: Piece, settings: Settings, reject: Callable[[str, int], None], *, continues: bool = False
) -> Piece:
    """Less the lines that its tokeniser refuses, and the words past the limit.

    `reject` gets a description of each, and the newlines before it. A line that the piece
    `continues`, or leaves unfinished, loses only the part that is here.
    """
    text, refused = screened(piece.text, settings, reject)
    piece = piece._replace(text=text)
    return piece.without_lines(refused, continues=continues) if refused else piece


def screened(
    text: bytes, settings: Settings, reject: Callable[[str, int], None]
) -> tuple[bytes, list[int]]:
    """The text less its overlong words, and the numbers of the lines that are refused."""
    subwords = subwords_of(settings)
    refused = subwords.refused_lines(text, reject) if subwords else []
    # An overlong word covers a multiple of the limit, so only the words there need measuring.
    for at in reversed(range(MAX_WORD_BYTES, len(text), MAX_WORD_BYTES)):
        found = _SEPARATOR.search(text, at)
        end = found.start() if found else len(text)
        if end > MAX_WORD_BYTES and not _SEPARATOR.search(text, end - MAX_WORD_BYTES - 1, end):
            start = max(text.rfind(byte, 0, end) for byte in SEPARATORS) + 1
            reject(describe_overlong(text[start:end]), text.count(b"\n", 0, start))
            text = text[:start] + text[end:]
    return text, refused


def describe_overlong(word: bytes) -> str:
    return (
        f"the word that starts {word[:24].decode(errors='ignore')!r} is longer than the limit of "
        f"{MAX_WORD_BYTES >> 20} MiB; remove it, or use a tokenizer that splits it"
    )
