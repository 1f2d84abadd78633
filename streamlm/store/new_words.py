"""Words that wait for a commit, and are too many to hold in memory."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamlm.base.errors import warn
from streamlm.base.resources import INTERPRETER_BYTES
from streamlm.base.sizes import format_size
from streamlm.store.lexicon import Lexicon
from streamlm.store.transaction import Transaction
from streamlm.store.vocabulary import StoredWords
from streamlm.store.writer import Writer

_BYTES_TO_HOLD, _BYTES_TO_STORE = 160, 400  # a new word
_BYTES_TO_COUNT, _BYTES_TO_COMMIT = 40, 60  # for each word of the model, new or not
_LEAST_HELD = 1 << 14


class NewWords:
    """A growing `lexicon`, and its `WordSource`: the model's words, and those in a scratch file."""

    def __init__(self, writer: Writer) -> None:
        self._writer, self._stored = writer, [writer.words]
        memory, growing = (
            writer.resources.working_memory,
            not writer.state.settings.closed_vocabulary,
        )
        self._most_held = max(memory // 4 // _BYTES_TO_STORE, _LEAST_HELD)
        self._has_warned = False
        self.lexicon = Lexicon(self, memory // 8, growing=growing)

    @property
    def size(self) -> int:
        return sum(each.size for each in self._stored)

    @property
    def id_limit(self) -> int:
        return self._stored[-1].id_limit

    def find(self, words: Sequence[bytes]) -> dict[bytes, int]:
        return {word: id_ for each in self._stored for word, id_ in each.find(words).items()}

    def all(self) -> tuple[np.ndarray, bytes]:
        ids, texts = zip(*(each.all() for each in self._stored), strict=True)
        return np.concatenate(ids), b"".join(texts)

    @property
    def nbytes(self) -> int:
        lexicon = self.lexicon
        held = lexicon.table.nbytes + len(lexicon.added) * _BYTES_TO_HOLD
        return held + lexicon.id_limit * _BYTES_TO_COUNT

    def parts(self) -> Iterator[dict[bytes, int]]:
        """All the new words."""
        for spilled in self._stored[1:]:
            yield from spilled.in_parts()
        yield self.lexicon.added

    def note_commit(self) -> None:
        """The model has them now."""
        self._stored = [self._writer.words]
        self.lexicon.added.clear()

    def spill_if_crowded(self) -> None:
        if len(self.lexicon.added) > self._most_held:
            if len(self._stored) == 1:
                database = self._writer.scratch.database()
                self._stored.append(StoredWords.empty(database, self._writer.state))
            self._stored[1] = self._stored[1].with_words(self.lexicon.added)
            self.lexicon.added.clear()
            self._warn_if_too_many()

    def write(self, transaction: Transaction) -> None:
        for part in self.parts():
            transaction.update_words(part, in_order=len(self._stored) == 1)

    def _warn_if_too_many(self) -> None:
        """A limit that Python alone would pass is no promise."""
        memory = self._writer.resources.memory
        needed = INTERPRETER_BYTES + self.lexicon.id_limit * _BYTES_TO_COMMIT
        if INTERPRETER_BYTES < memory < needed and not self._has_warned:
            self._has_warned = True
            warn(
                f"{self._writer.path} has over {self.lexicon.id_limit:,} words, and a commit needs "
                f"{_BYTES_TO_COMMIT} bytes for each, so it may pass --memory "
                f"{format_size(memory)}; raise that, or limit the words with --vocab"
            )
