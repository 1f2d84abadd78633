"""Text to word ids and back, reading no more of the stored vocabulary than is worth it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from streamlm.base.errors import ModelError
from streamlm.base.ids import EOS, GAP, ID_LIMIT, MARKERS, UNK
from streamlm.counting.word_table import AS_UNKNOWN, LEARN, Marking, Tokens, WordTable
from streamlm.store.spellings import Spellings

WORDS_SHARE = 4  # of a reader's memory, one part in so many may hold words
_BYTES_PER_WORD = 80
# What reading part of the stored words costs, in words of a read of them all.
_COST_PER_CALL, _COST_PER_WORD = 2000, 100
_TEXT_BYTES_PER_NEW_WORD = 32  # a guess, made before the text is split


class WordSource(Protocol):
    @property
    def size(self) -> int: ...

    @property
    def id_limit(self) -> int: ...

    def find(self, words: Sequence[bytes]) -> dict[bytes, int]: ...

    def all(self) -> tuple[np.ndarray, bytes]: ...


def bytes_to_hold(source: WordSource) -> int:
    return source.size * _BYTES_PER_WORD


class Lexicon:
    """A capped cache of words. Unknown words are <unk>, or with `growing`, get new ids."""

    def __init__(
        self,
        source: WordSource,
        memory: int,
        *,
        growing: bool = False,
        table: WordTable | None = None,
    ) -> None:
        """`table` has all of the source's words already."""
        self.source, self._memory, self._growing = source, memory, growing
        self.generation = 0
        self.reset()
        if table is not None:
            self.table, self.complete = table, True

    def reset(self) -> None:
        """Drop all that is cached, as the source's ids have changed."""
        self.generation += 1
        self.id_limit = self.source.id_limit
        self.added: dict[bytes, int] = {}  # new words, until the owner stores them
        self.table, self.complete = WordTable(), False
        self._spent = 0
        vars(self).pop("spellings", None)

    def extend(
        self, source: WordSource, ids: np.ndarray, text: bytes, gone: np.ndarray | None = None
    ) -> None:
        """Move on to a source that has only these words more, as `WordSource.all` gives them.

        Only a source that keeps the table itself can have ids that are `gone`.
        """
        self.source, self.id_limit = source, source.id_limit
        if gone is not None and len(gone) and "spellings" in vars(self):
            self.spellings.remove(gone)
        if not len(ids):
            return
        if self.complete:
            _learn(self.table, ids, text)
        else:
            self.table = WordTable()  # it has some of them as unknown
        if "spellings" in vars(self):
            self.spellings.add(ids, text, source.id_limit)

    def charge_for_a_call(self) -> None:
        """A caller came the slow way, which a whole vocabulary would have spared it."""
        self._load_if_due(_COST_PER_CALL)

    def encode(self, text: bytes, marking: Marking, inside: bool = False) -> Tokens:
        """The ids of white-space-separated words; see `WordTable.split`."""
        self._load_if_due(_COST_PER_WORD * (1 + len(text) // _TEXT_BYTES_PER_NEW_WORD))
        if self.table.nbytes > 2 * self._memory and (self._growing or not self.complete):
            self.table, self.complete = WordTable(), False
        known = len(self.table)
        unseen = AS_UNKNOWN if self.complete and not self._growing else LEARN
        numbers, line_ends = self.table.split(text, marking, unseen, inside)
        if len(self.table) > known:
            try:
                ids = self._resolve(self.table.names_from(known))
            except BaseException:
                self.table, self.complete = WordTable(), False
                raise
            self.table.words.ids[known : len(self.table)] = ids
        return Tokens(self.table.words.ids.take(numbers), line_ends)

    def ids_of(self, words: Sequence[bytes]) -> list[int]:
        """One id for each word, markers included. What is not a single word is <unk>."""
        plain = [word for word in words if word not in MARKERS and is_one_word(word)]
        ids = self.encode(b" ".join(plain), Marking(), inside=True).ids.tolist()
        known = dict(zip(plain, ids, strict=True)) | MARKERS
        return [known.get(word, UNK) for word in words]

    @cached_property
    def spellings(self) -> Spellings:
        return Spellings(*self.source.all(), self.source.id_limit)

    @property
    def names(self) -> np.ndarray:
        return self.spellings.names

    def _load_if_due(self, cost: int) -> None:
        self._spent += cost
        affordable = bytes_to_hold(self.source) <= self._memory and not self.added
        if not self.complete and affordable and self._spent >= self.source.size:
            ids, text = self.source.all()
            _learn(table := WordTable(len(ids), len(text)), ids, text)
            self.table, self.complete = table, True

    def _resolve(self, words: list[bytes]) -> list[int]:
        stored = {} if self.complete else self.source.find(words)
        if not self._growing:
            return [stored.get(word, UNK) for word in words]
        new = [word for word in words if word not in stored and word not in self.added]
        if self.id_limit + len(new) > ID_LIMIT:
            raise ModelError(f"a model holds at most {ID_LIMIT:,} words; use --vocab to limit them")
        self.added.update(zip(new, range(self.id_limit, self.id_limit + len(new)), strict=True))
        self.id_limit += len(new)
        return [stored.get(word) or self.added[word] for word in words]


def _learn(table: WordTable, ids: np.ndarray, text: bytes) -> None:
    numbers = numbers_of(table, text, LEARN)
    table.words.ids[numbers] = ids


def numbers_of(table: WordTable, text: bytes, unseen: int) -> np.ndarray:
    """The table's number of each word of a list, such as `WordSource.all` gives."""
    return table.split(text, Marking(unbroken=True), unseen, inside=True).ids


def is_one_word(word: bytes) -> bool:
    return word.split() == [word] and b"\0" not in word


class TokenStream:
    """Turns successive parts of one text into ids, each led by the context it continues."""

    def __init__(self, lexicon: Lexicon, order: int, marking: Marking) -> None:
        self._lexicon, self._context_words, self._marking = lexicon, order - 1, marking
        self.tail: list[int] = []  # empty between sentences; else GAP and the last few ids
        self._generation = lexicon.generation

    def encode(self, text: bytes) -> tuple[Tokens, int]:
        """The tokens, and how many ids at their start are only context."""
        if self._generation != self._lexicon.generation:
            self.tail, self._generation = self.tail[:1], self._lexicon.generation
        tokens, lead = self._lexicon.encode(text, self._marking, bool(self.tail)), len(self.tail)
        if lead:
            ids = np.concatenate([np.array(self.tail, np.uint32), tokens.ids])
            tokens = Tokens(ids, tokens.line_ends + lead)
        last = tokens.ids[-max(self._context_words, 1) :].tolist()
        closed = not self._marking.unbroken and (text.endswith(b"\n") or last[-1:] == [EOS])
        self.tail = [] if closed or not last else [GAP, *last]
        return tokens, lead
