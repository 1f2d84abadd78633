"""A library's subwords as a model's words.

A piece is stored as the library spells it, so an exported ARPA file suits other tools. One that
cannot be a word, such as a piece with a space in it, is stored as `<id:N>`.
"""

import re
from collections.abc import Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from streamlm.base.errors import InputError
from streamlm.base.ids import MARKERS
from streamlm.base.resources import Resources
from streamlm.base.tokenizer_file import TokenizerFile
from streamlm.native import kernel, load_u64, store_u64
from streamlm.text.subwords.libraries import open_library
from streamlm.text.subwords.numbered import NO_ID, NumberedTokens

_SEPARATOR = re.compile(r"[\0\s]", re.ASCII)
_RESERVED = re.compile("|".join([r"<id:\d+>", *(marker.decode() for marker in MARKERS)]))
_MARKER = re.compile(r"(?:^| )(</?s>|<unk>)(?= |$)")
_BYTE_PIECE = re.compile("<0x[0-9A-F]{2}>")
# Libraries treat the start of a text specially, so what continues a text is put after this word.
_LEAD = "a"
_NEWLINE = 10
_TWO_THREADS, _PARTS, _LEAST_LINES = Resources.of(threads=2), 6, 1000


class Pieces(NumberedTokens):
    size: int

    def __init__(self, file: TokenizerFile, lowercase: bool) -> None:
        self._library = library = open_library(file, f"the model's tokenizer {file}")
        self._lowercase, self._lent = lowercase, file.lent
        self._words = [
            piece
            if piece and not (_SEPARATOR.search(piece) or _RESERVED.fullmatch(piece))
            else f"<id:{id_}>"
            for id_, piece in enumerate(library.pieces)
        ]
        self.size, self.eos_id = len(self._words), library.eos_id
        markers = {library.unk_id: "<unk>", library.bos_id: "<s>", library.eos_id: "</s>"}
        for id_, marker in markers.items():
            if id_ is not None:
                self._words[id_] = marker
        self._spelled = np.frombuffer(" ".join([*self._words, "\0" * 8]).encode(), np.uint8)
        self._starts = np.append(0, np.flatnonzero(self._spelled == ord(" ")) + 1)
        self._readable = {marker: marker for marker in markers.values()}
        self._widths = np.diff(self._starts)

    def lines(self, text: bytes, *, marked: bool, continues: bool) -> bytes:
        decoded = self._cased(text.decode())
        if not marked:
            decoded = decoded.replace("\n", " ")
        lines = decoded.replace("\n", "\0").split("\0")
        step = max(-(-len(lines) // _PARTS), _LEAST_LINES)
        # The library's threads work on one part while Python handles the ids of another.
        parts = _TWO_THREADS.map(
            lambda start: self._spell(lines[start : start + step], continues and not start),
            list(range(0, len(lines), step)),
        )
        spelled = b"".join(parts)[:-1]
        if "\n" not in decoded:
            return spelled
        ends = [b" </s> " if end == "\n" else b"\n" for end in re.findall("[\0\n]", decoded)]
        return b"".join(chain.from_iterable(zip(spelled.split(b"\n"), [*ends, b""], strict=True)))

    def context(self, text: str) -> list[bytes]:
        text.encode()  # the libraries' own errors for half of a surrogate pair are obscure
        words: list[bytes] = []
        parts = _MARKER.split(text.replace("\n", " ").replace("\0", " "))
        for marker, part in zip(["", *parts[1::2]], parts[::2], strict=True):
            continues = marker == "<unk>"
            part = part.removeprefix(" ") if marker and not continues else part
            words += marker.encode().split() + self._spell([self._cased(part)], continues).split()
        return words

    def continuation(self, text: str) -> list[str]:
        """The words of a text that follows other text after a space."""
        return [word.decode() for word in self._spell([self._cased(f" {text}")], True).split()]

    def words_of(self, ids: Sequence[int]) -> list[str]:
        return list(map(self._words.__getitem__, ids))

    def ids_of(self, words: Sequence[str]) -> np.ndarray:
        return np.array([self._ids.get(word, NO_ID) for word in words], np.int64)

    def text_of(self, words: Sequence[str]) -> str:
        ids = self.ids_of(words)
        return self._library.decode(ids[ids != NO_ID].tolist())

    def readable(self, word: str) -> str:
        if word not in self._readable and word in self._ids:
            before = self._library.decode(self._lead)
            text = self._library.decode([*self._lead, self._ids[word]]).removeprefix(before)
            is_part = "\ufffd" in text and _BYTE_PIECE.fullmatch(word)
            self._readable[word] = word if is_part else text
        return self._readable.get(word, word)

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {word: id_ for id_, word in enumerate(self._words)}

    @cached_property
    def _lead(self) -> list[int]:
        return self._encode([_LEAD])[0]

    def _cased(self, text: str) -> str:
        return text.lower() if self._lowercase else text

    def _encode(self, lines: list[str]) -> list[list[int]]:
        try:
            return self._library.encode(lines)
        except MemoryError:
            raise
        except Exception as error:  # `tokenizers` raises the bare class
            raise InputError(
                f"the tokenizer fails on this text ({error}); give it a token for unknown text"
            ) from None

    def _spell(self, lines: list[str], continues: bool) -> bytes:
        """The words of each line, and a newline."""
        skipped = len(self._lead) if continues else 0
        lines = [_LEAD + lines[0], *lines[1:]] if continues else lines
        encoded = self._encode(lines)
        del encoded[0][:skipped]
        counts = np.fromiter(map(len, encoded), np.int64, len(lines))
        ids = np.fromiter(chain.from_iterable(encoded), np.int64, counts.sum())
        out = np.empty(self._widths[ids].sum() + len(lines) + 8, np.uint8)
        _write_words(ids, counts, self._spelled, self._starts, out)
        text = out[:-8].tobytes()
        if not self._lent or not len(unknown := np.flatnonzero(ids == self._library.unk_id)):
            return text
        spelled = text.split(b"\n")
        for number in np.unique(np.searchsorted(np.cumsum(counts), unknown, "right")).tolist():
            own = self._library.own_spellings(lines[number])[0 if number else skipped :]
            spelled[number] = (
                b" ".join(
                    piece.encode() if word == b"<unk>" and not _SEPARATOR.search(piece) else word
                    for word, piece in zip(spelled[number].split(), own, strict=True)
                )
                + b" "
            )
        return b"\n".join(spelled)


@kernel
def _write_words(
    ids: np.ndarray, counts: np.ndarray, spelled: np.ndarray, starts: np.ndarray, out: np.ndarray
) -> None:
    """Line i has counts[i] of the ids. Both `spelled` and `out` have eight bytes to spare."""
    at = done = 0
    for count in counts:
        for id_ in ids[done : done + count]:
            start, width = starts[id_], starts[id_ + 1] - starts[id_]
            for offset in range(0, width, 8):
                store_u64(out, at + offset, load_u64(spelled, start + offset))  # type: ignore[arg-type]
            at += width
        out[at] = _NEWLINE
        at, done = at + 1, done + count
