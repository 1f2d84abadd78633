"""The `ids` tokeniser: text that is already a tokeniser's ids, in decimal."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from streamlm.base.errors import UsageError
from streamlm.text.subwords.numbered import NO_ID, NumberedTokens

_PLAIN = b"0123456789\0 \t\n\v\f\r"
_WORD = r"(?:0|[1-9][0-9]{0,17})"
_ID = re.compile(_WORD)
_NOT_AN_ID = re.compile(rb"(?<![^\s\0])(?!(?:%b|</?s>|<unk>)(?![^\s\0]))[^\s\0]+" % _WORD.encode())
_ZERO, _MOST_DIGITS = 48, 18


class Integers(NumberedTokens):
    def lines(self, text: bytes, *, marked: bool, continues: bool) -> bytes:
        return text.replace(b"\n", b" </s> " if marked else b" ").replace(b"\0", b"\n")

    def refused_lines(self, text: bytes, reject: Callable[[str, int], None]) -> list[int]:
        refused = []
        for number, line in enumerate([] if _is_plain(text) else text.split(b"\n")):
            if bad := _NOT_AN_ID.search(line):
                reject(_describe(bad[0]), number)
                refused.append(number)
        return refused

    def context(self, text: str) -> list[bytes]:
        if bad := _NOT_AN_ID.search(data := text.encode()):
            raise UsageError(_describe(bad[0]))
        return data.replace(b"\0", b" ").split()

    def words_of(self, ids: Sequence[int]) -> list[str]:
        return list(map(str, ids))

    def ids_of(self, words: Sequence[str]) -> np.ndarray:
        return np.array([int(word) if _ID.fullmatch(word) else NO_ID for word in words], np.int64)


def _is_plain(text: bytes) -> bool:
    """Quickly: whether all of its words are ids."""
    if text.translate(None, _PLAIN):
        return False
    data = np.frombuffer(b" %b " % text, np.uint8)
    gaps = np.flatnonzero(data < _ZERO)
    lengths = np.diff(gaps) - 1
    padded = (data[gaps[:-1] + 1] == _ZERO) & (lengths > 1)
    return lengths.max() <= _MOST_DIGITS and not padded.any()


def _describe(word: bytes) -> str:
    return (
        f"{word[:40].decode(errors='ignore')!r} is not an id, and the model's tokenizer is ids; "
        "give whole numbers with spaces between them, and no signs or leading zeros"
    )
