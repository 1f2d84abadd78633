"""The union of some vocabularies, and the ways between its ids and each model's."""

from collections.abc import Sequence
from itertools import chain, count

import numpy as np

from streamlm.base.ids import FIRST_WORD, UNK
from streamlm.store.lexicon import WordSource


class UnionWords:
    """A `WordSource`. The first model's words come first, in its own order."""

    def __init__(self, sources: Sequence[WordSource]) -> None:
        listed = [_by_id(source) for source in sources]
        distinct = dict.fromkeys(chain.from_iterable(words for _, words in listed))
        self._ids = dict(zip(distinct, count(FIRST_WORD)))
        self.size, self.id_limit = len(self._ids), FIRST_WORD + len(self._ids)
        # For each model: our id of each of its ids, and its id of each of ours, or else UNK.
        self.from_own: list[np.ndarray] = []
        self.to_own: list[np.ndarray] = []
        for source, (own, words) in zip(sources, listed, strict=True):
            ours = np.fromiter(map(self._ids.__getitem__, words), np.uint32, len(words))
            self.from_own.append(_mapping(own, ours, source.id_limit))
            self.to_own.append(_mapping(ours, own, self.id_limit))

    def find(self, words: Sequence[bytes]) -> dict[bytes, int]:
        return {word: self._ids[word] for word in words if word in self._ids}

    def all(self) -> tuple[np.ndarray, bytes]:
        return np.arange(FIRST_WORD, self.id_limit, dtype=np.uint32), b"\n".join([*self._ids, b""])


def _by_id(source: WordSource) -> tuple[np.ndarray, list[bytes]]:
    ids, text = source.all()
    order = np.argsort(ids)
    return ids[order], np.array(text.split(b"\n")[:-1], object)[order].tolist()


def _mapping(keys: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    mapping = np.full(size, UNK, np.uint32)
    mapping[:FIRST_WORD], mapping[keys] = np.arange(FIRST_WORD), values
    return mapping
