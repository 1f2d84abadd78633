"""The union of some vocabularies, and the ways between its ids and each model's."""

from collections.abc import Sequence

import numpy as np

from streamlm.base.ids import FIRST_WORD, UNK
from streamlm.counting.word_table import AS_UNKNOWN, LEARN, WordTable
from streamlm.store.lexicon import WordSource, numbers_of
from streamlm.store.vocabulary import StoredWords


class UnionWords:
    """A `WordSource`. The first model's words come first, in its own order; later words last.

    A word that no model knows any more leaves a gap among the ids.
    """

    def __init__(self, sources: Sequence[WordSource]) -> None:
        self.table = WordTable(max(source.size for source in sources) + FIRST_WORD)
        self.size, self.id_limit = 0, FIRST_WORD
        # For each model: our id of each of its ids, and its id of each of ours, or else UNK.
        # Scorers hold these arrays, so they are replaced and never changed.
        self.from_own = [_markers() for _ in sources]
        self.to_own = [_markers() for _ in sources]
        self._sources = list(sources)
        for model, source in enumerate(sources):
            self._add(model, source.id_limit, *source.all())

    def follow(self, sources: Sequence[WordSource]) -> tuple[np.ndarray, bytes, np.ndarray]:
        """Move on to later commits, reading nothing of the models that have not changed.

        Gives the new words, as `all` does, and the ids of those that are gone.
        """
        known, doubtful = len(self.table), [np.empty(0, np.uint32)]
        numbers = [np.empty(0, np.uint32)]
        for model, (source, earlier) in enumerate(zip(sources, self._sources, strict=True)):
            if source is earlier:
                continue
            words = source.added_since(earlier) if isinstance(source, StoredWords) else None
            if words is None:
                words = source.all()
                doubtful.append(self.from_own[model])
                self.from_own[model], self.to_own[model] = _markers(), _markers()
            numbers.append(self._add(model, source.id_limit, *words))
        self._sources = list(sources)
        gone = np.concatenate(doubtful)
        for to_own in self.to_own:
            gone = gone[(gone >= FIRST_WORD) & (to_own[gone] == UNK)]
        if len(gone := np.unique(gone)):
            ids = self.table.words.ids[:known]
            ids[np.isin(ids, gone)] = UNK
            self.size -= len(gone)
        return *self._spelled(np.concatenate(numbers)), gone

    def find(self, words: Sequence[bytes]) -> dict[bytes, int]:
        ids = self.table.words.ids[numbers_of(self.table, b"\n".join(words), AS_UNKNOWN)].tolist()
        return {word: id_ for word, id_ in zip(words, ids, strict=True) if id_ >= FIRST_WORD}

    def all(self) -> tuple[np.ndarray, bytes]:
        words, size = self.table.words, len(self.table)
        ids, starts = words.ids[:size], words.starts[: size + 1]
        is_word = ids >= FIRST_WORD
        return ids[is_word], words.text[: starts[-1]][np.repeat(is_word, np.diff(starts))].tobytes()

    def _add(self, model: int, id_limit: int, own: np.ndarray, text: bytes) -> np.ndarray:
        """A model has these words too. Gives the table's numbers of those that are new to us."""
        numbers = numbers_of(self.table, text, LEARN)
        ids = self.table.words.ids
        is_new = ids[numbers] < FIRST_WORD
        new = numbers[is_new][np.argsort(own[is_new])]
        ids[new] = np.arange(self.id_limit, self.id_limit + len(new))
        self.size, self.id_limit = self.size + len(new), self.id_limit + len(new)
        self.to_own = [_lengthened(to_own, self.id_limit) for to_own in self.to_own]
        self.from_own[model] = _lengthened(self.from_own[model], id_limit)
        self.to_own[model][ids[numbers]], self.from_own[model][own] = own, ids[numbers]
        return new

    def _spelled(self, numbers: np.ndarray) -> tuple[np.ndarray, bytes]:
        words = self.table.words
        starts, lengths = words.starts[numbers], words.starts[numbers + 1] - words.starts[numbers]
        places = np.repeat(starts - (lengths.cumsum() - lengths), lengths) + np.arange(
            lengths.sum()
        )
        return words.ids[numbers], words.text[places].tobytes()


def _markers() -> np.ndarray:
    return np.arange(FIRST_WORD, dtype=np.uint32)


def _lengthened(mapping: np.ndarray, size: int) -> np.ndarray:
    return np.append(mapping, np.full(size - len(mapping), UNK, np.uint32))
