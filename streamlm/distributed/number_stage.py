"""The first stage: text to word ids on which all workers agree.

A task numbers the words of its own parts, and writes the text as those numbers. The client then
gives each word its id in the model, in the order that one process would. So text is read once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamlm.base.errors import ModelError
from streamlm.base.ids import FIRST_WORD, GAP
from streamlm.base.settings import Settings
from streamlm.counting.word_table import Marking
from streamlm.store.lexicon import Lexicon, TokenStream
from streamlm.store.new_words import NewWords
from streamlm.store.scratch import fresh_path
from streamlm.text.file_parts import FilePart, read_part
from streamlm.text.pieces import ReadOptions, Skipped

TOKENS = "tokens"  # the kind of scratch file
_WORD_BYTES_AT_ONCE = 1 << 18
_NUMBER = np.dtype("<u4")


class Bundle(NamedTuple):
    parts: list[FilePart]
    lead: list[int]  # the ids of the context with which the first part resumes, if it has any


class Ending(NamedTuple):
    """Where a part's reading stopped."""

    position: dict[str, Any] | None
    tail: list[int]


@dataclass
class Numbered:
    """A bundle in a task's own numbers: the reserved ids, one for each of the lead, then words."""

    path: Path
    lead: list[int]
    words: bytes  # by number, with a space after each
    counts: np.ndarray  # by number, without the lead
    endings: list[Ending]
    skipped: int  # bad records

    def ids_in(self, words: NewWords) -> np.ndarray:
        """The id of each number."""
        ids, start = [np.array([*range(FIRST_WORD), *self.lead], np.uint32)], 0
        while start < len(self.words):
            end = self.words.find(b" ", start + _WORD_BYTES_AT_ONCE) + 1 or len(self.words)
            ids.append(words.lexicon.encode(self.words[start:end], Marking(), inside=True).ids)
            words.spill_if_crowded()
            start = end
        return np.concatenate(ids)


class TokenFile(NamedTuple):
    """`length` numbers, of which the first `first` are only context, and a table of their ids."""

    numbers: Path
    table: Path
    first: int
    length: int
    commonest: int  # the most times that one id occurs

    @classmethod
    def of(cls, numbered: Numbered, ids: np.ndarray, commonest: int) -> "TokenFile":
        table = fresh_path(numbered.path.parent, TOKENS)
        table.write_bytes(ids.astype(_NUMBER).tobytes())
        lead = len(numbered.lead)
        return cls(numbered.path, table, max(lead, 1), lead + int(numbered.counts.sum()), commonest)

    def ids(self, start: int, stop: int) -> np.ndarray:
        """That span, with its first id made a wall unless the text starts there."""
        ids = np.fromfile(self.numbers, _NUMBER, stop - start, offset=start * _NUMBER.itemsize)
        if len(ids) != stop - start:
            raise ModelError(f"{self.numbers} was cut short; check the disk, and run this again")
        ids = np.fromfile(self.table, _NUMBER)[ids]
        if start:
            ids[0] = GAP
        return ids


def number(folder: Path, settings: Settings, reading: ReadOptions, bundle: Bundle) -> Numbered:
    lead = list(range(FIRST_WORD, FIRST_WORD + len(bundle.lead)))
    lexicon = Lexicon(_NoWords(FIRST_WORD + len(lead)), 1 << 62, growing=True)
    reading = replace(reading, skipped=Skipped())
    marking = Marking.of_document(settings.unbroken)
    path, counts, endings = fresh_path(folder, TOKENS), np.zeros(lexicon.id_limit, np.int64), []
    with open(path, "wb") as file:
        file.write(np.array(lead, _NUMBER).tobytes())
        for part in bundle.parts:
            stream, position = TokenStream(lexicon, settings.order, marking), part.position
            stream.tail, lead = lead, []
            for piece in read_part(part, settings, reading):
                (numbers, _), context = stream.encode(piece.text)
                counts = at_least(counts, lexicon.id_limit)
                np.add.at(counts, numbers[context:], 1)
                file.write(numbers[context:].astype(_NUMBER, copy=False).data)
                position = piece.position or position
            endings.append(Ending(position, stream.tail))
    words = b" ".join([*lexicon.added, b""])
    return Numbered(
        path, bundle.lead, words, counts[: lexicon.id_limit], endings, reading.skipped.count
    )


def at_least(counts: np.ndarray, size: int) -> np.ndarray:
    """The counts, with zeros after them if they are fewer than `size`."""
    return counts if len(counts) >= size else np.pad(counts, (0, size))


@dataclass
class _NoWords:
    id_limit: int
    size: int = 0

    def find(self, words: Sequence[bytes]) -> dict[bytes, int]:
        return {}

    def all(self) -> tuple[np.ndarray, bytes]:
        return np.empty(0, np.uint32), b""
