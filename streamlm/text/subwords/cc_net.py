"""SentencePiece as cc_net applies it (Wenzek et al., 2020), whose published models expect that.

A document is trimmed and lower-cased. It loses its accents and its control characters, each digit
becomes 0, and some punctuation becomes ASCII. Line ends are control characters, so the document is
one sentence, and the words on both sides of a line end run together.
"""

import unicodedata

from streamlm.text.subwords.pieces import Pieces

_WRITTEN_AS = {
    '"': "«»“”„《》「」",
    "'": "´’",
    "-": "–━►",
    " - ": "—",
    ",": "、，",
    ".": "。",
    ". ": "．",
    "...": "…",
    ":": "∶：",
    ";": "；",
    "!": "！",
    "?": "？",
    "%": "％",
    "~": "～",
    "(": "（",
    ")": "）",
    "<": "\u3008",
    ">": "\u3009",
    "[": "【",
    "]": "】",
}


class _Replacements(dict[int, str]):
    """For `str.translate`; it fills as characters are met."""

    def __missing__(self, code: int) -> str:
        category = unicodedata.category(character := chr(code))
        self[code] = "" if category in ("Mn", "Cc") else "0" if category == "Nd" else character
        return self[code]


_REPLACEMENTS = _Replacements(
    {ord(each): plain for plain, marks in _WRITTEN_AS.items() for each in marks}
)
_REPLACEMENTS[0] = "\0"  # it parts records


class CcNetPieces(Pieces):
    def lines(self, text: bytes, *, marked: bool, continues: bool) -> bytes:
        first, *others = text.decode().split("\0")
        first = first.rstrip() if others else first
        trimmed = "\0".join([first if continues else first.lstrip(), *map(str.strip, others)])
        return super().lines(trimmed.encode(), marked=marked, continues=continues)

    def _cased(self, text: str) -> str:
        return unicodedata.normalize("NFD", text.lower()).translate(_REPLACEMENTS)
