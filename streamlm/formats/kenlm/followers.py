"""A binary's distribution after a context."""

from functools import cached_property

import numpy as np

from streamlm.base.ids import BOS, GAP
from streamlm.formats.kenlm.cursors import Work
from streamlm.formats.kenlm.mapped_model import MappedModel
from streamlm.formats.kenlm.search import LN_10, find_followers
from streamlm.formats.kenlm.sieves import Sieve
from streamlm.query.scorer import Distributions

_SHARE = 8  # of the memory, one part in so many may hold the bigrams, and as much each filter


class Followers:
    """Every n-gram's suffix is stored, so only the words that follow a context's last word can
    follow the whole of it. Those are kept. Threads may use it together.
    """

    def __init__(self, model: MappedModel, memory: int) -> None:
        self._model, self._order, self._room = model, len(model.binary.levels), memory // _SHARE
        self._sieves = {n: Sieve(model, n, self._room) for n in (2, 3) if n <= self._order}
        self._bigrams: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # by their first word
        self._bigram_bytes = 0

    def after(self, context: np.ndarray) -> Distributions:
        context, longer = np.ascontiguousarray(context, np.uint32), np.empty(0, np.int64)
        words, probabilities = self._after_word(int(context[-1]))
        if self._order > 2 and context[-1] not in (GAP, BOS) and context[-2] != GAP:
            longer = self._sieves[3].sift(context, words)
        log10s, backoffs = self._search(context, words[longer])
        scales = _powers_of_ten(backoffs[:2])
        listed = probabilities * scales[1]
        listed[longer] = _powers_of_ten(log10s)
        return Distributions(self._unigrams, scales[:1], np.array([0, len(words)]), words, listed)

    def _after_word(self, word: int) -> tuple[np.ndarray, np.ndarray]:
        """The words that have a bigram with it, and the probabilities of those."""
        if (known := self._bigrams.get(word)) is None:
            context, words = np.array([GAP, word], np.uint32), self._model.words.from_kenlm
            words = words[self._sieves[2].sift(context, words)]
            log10s = self._search(context, words)[0]
            stored = np.flatnonzero(log10s == log10s)
            known = words[stored], _powers_of_ten(log10s[stored])
            size = sum(each.nbytes for each in known)
            if self._bigram_bytes + size > self._room:
                self._bigrams, self._bigram_bytes = {}, 0
            self._bigrams[word], self._bigram_bytes = known, self._bigram_bytes + size
        return known

    def _search(self, context: np.ndarray, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log10s, backoffs = np.empty(len(words), np.float32), np.empty(self._order, np.float32)
        work = Work.room_for(self._order)
        find_followers(self._model.binary, work, context, words, log10s, backoffs)
        self._model.require_sound(work.fault[0])
        return log10s, backoffs

    @cached_property
    def _unigrams(self) -> np.ndarray:
        words, probabilities = self._model.words, np.zeros(self._model.words.id_limit)
        probabilities[words.from_kenlm] = _powers_of_ten(self._model.unigrams()[0])
        return probabilities


def _powers_of_ten(log10s: np.ndarray) -> np.ndarray:
    return np.exp(np.multiply(log10s, LN_10, dtype=np.float64))
