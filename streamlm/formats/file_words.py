"""The words of the files being imported: numbered as raw bytes, and decoded at the end."""

from collections.abc import Callable

import numpy as np

from streamlm.base.errors import InputError, warn
from streamlm.base.ids import BOS, EOS, FIRST_WORD, GAP, MARKER_NAMES, MARKERS, UNK
from streamlm.counting.word_table import GIVE_UP, LEARN, PADDING, Marking, WordTable
from streamlm.formats.line_parser import NEW_WORD
from streamlm.text.charsets import detect_encoding

_CAPITAL_BOS, _CAPITAL_EOS, _BYTE_FF, _FIRST_PLAIN = range(FIRST_WORD, FIRST_WORD + 4)


class FileWords:
    """A word's id is its number in the table, except for a few numbers below _FIRST_PLAIN.

    `<S>` and `</S>` are sentence markers, unless `<s>` or `</s>` comes no later. And the table
    keeps number 0 for the byte FF, which outside UTF-8 can be a word.
    """

    def __init__(self) -> None:
        self._table = WordTable()
        self._table.split(b"<S> </S> \xff\xfe\xff", Marking(), LEARN)
        self._aliases = np.array([_BYTE_FF, UNK, UNK, BOS, EOS, BOS, EOS, _BYTE_FF], np.uint32)
        self._met = np.zeros(_FIRST_PLAIN, bool)

    @property
    def id_limit(self) -> int:
        return len(self._table)

    def ids_met(self) -> np.ndarray:
        return np.union1d(self._aliases[self._met], np.arange(_FIRST_PLAIN, self.id_limit))

    def parse(
        self, parser: Callable[..., int], text: bytes, *out: np.ndarray, learning: bool
    ) -> tuple[int, int]:
        """A parsing kernel's result and place. Threads may parse together if none is learning."""
        data, place = np.frombuffer(text + PADDING, np.uint8), np.zeros(1, np.int64)
        while True:
            result = parser(data, self._table.words, LEARN if learning else GIVE_UP, *out, place)
            if result != NEW_WORD or not learning:
                return result, int(place[0])
            self._table.grow()

    def to_ids(self, numbers: np.ndarray) -> None:
        """In place."""
        special = np.flatnonzero((flat := numbers.reshape(-1)) < _FIRST_PLAIN)
        undecided = not self._met[BOS:_BYTE_FF].any()
        self._met[flat[special]] = True
        if undecided and self._met[[BOS, EOS]].any():
            self._aliases[[_CAPITAL_BOS, _CAPITAL_EOS]] = _CAPITAL_BOS, _CAPITAL_EOS
        flat[special] = self._aliases[flat[special]]

    def quote(self, ids: np.ndarray) -> str:
        spellings = self._spellings()
        words = (MARKER_NAMES.get(id_) or spellings[id_].decode(errors="replace") for id_ in ids)
        return repr(" ".join(words))

    def vocabulary(self, ids: np.ndarray, place: str, encoding: str | None) -> dict[bytes, int]:
        """The ordinary words among these ids, in UTF-8. `encoding` is the user's."""
        spellings, ordinary = self._spellings(), ids[ids >= FIRST_WORD].tolist()
        words = _in_utf8([spellings[id_] for id_ in ordinary], place, encoding)
        vocabulary = dict(zip(words, ordinary, strict=True))
        if len(vocabulary) < len(words) or not vocabulary.keys().isdisjoint(MARKERS):
            raise InputError(f"{place} has words that decode to the same text; give --encoding")
        return vocabulary

    def _spellings(self) -> list[bytes]:
        spellings = self._table.names_from(0)
        spellings[_BYTE_FF] = spellings[GAP]
        return spellings


def _in_utf8(words: list[bytes], place: str, encoding: str | None) -> list[bytes]:
    """Bytes that do not decode are spelled out, as in `\\xe9`, so that no two words become one."""
    foreign = b"".join(word + b"\n" for word in words if not word.isascii())
    try:
        foreign.decode()
        return words
    except UnicodeDecodeError:
        encoding = "utf-8" if encoding else _guess_encoding(foreign, place)
    if encoding == "utf-8":
        warn(f"{place} has bytes that are not UTF-8; in its words they are spelled like \\xe9")
    return [word.decode(encoding, "backslashreplace").encode() for word in words]


def _guess_encoding(foreign: bytes, place: str) -> str:
    try:
        if encoding := detect_encoding(foreign, place, following=False):
            return encoding
    except InputError:
        pass
    warn(
        f"{place} is not UTF-8, and its encoding is unsure; reading it as cp1252, "
        "which `streamlm import --encoding` overrides"
    )
    return "cp1252"
