"""A binary's probabilities, as every query takes them."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from streamlm.base.errors import DamagedModelError
from streamlm.base.resources import Resources
from streamlm.estimators.base import Estimator
from streamlm.formats.kenlm.cursors import Work
from streamlm.formats.kenlm.layout import Binary
from streamlm.formats.kenlm.mapped_model import MappedModel
from streamlm.formats.kenlm.search import find_followers, score_tokens
from streamlm.native import Bound
from streamlm.query.recursion import TokenScores
from streamlm.query.scorer import Distributions, Scorer, contexts_before
from streamlm.query.walk import MOST_IDS
from streamlm.store.tree.search import Batch

_FOLLOWERS_SHARE = 8  # of the memory, one part in so many may hold lists of followers


class BinaryScorer(Scorer):
    forgets_unmatched_words = can_walk = True

    def __init__(self, model: MappedModel, estimator: Estimator, resources: Resources) -> None:
        self._model, self._binary, self._order = model, model.binary, model.state.settings.order
        # By word, those that have a bigram with it. Finding them takes a search for every word.
        self._followers: dict[int, np.ndarray] = {}
        self._followers_bytes, self._room = 0, resources.memory // _FOLLOWERS_SHARE

    @property
    def warm(self) -> bool:
        return True

    def score(self, ids: np.ndarray, first: int = 0) -> TokenScores:
        scores, work = TokenScores.blank(len(ids)), Work.room_for(self._order)
        ids, cells = np.ascontiguousarray(ids, np.uint32), np.array([first, 1, len(ids) - first])
        score_tokens(self._binary, work, ids, cells, *(each[first:] for each in scores))
        self._model.require_sound(work.fault[0])
        return scores

    def distribution(self, context: np.ndarray) -> np.ndarray:
        base, scales, _, words, listed = self._distribution(context)
        probabilities = base * scales[0]
        probabilities[words] = listed
        return probabilities

    def distributions(self, ids: np.ndarray, ends: np.ndarray) -> Iterator[Distributions]:
        return map(self._distribution, contexts_before(ids, ends))

    def _distribution(self, context: np.ndarray) -> Distributions:
        last = int(context[-1])
        words = self._followers.get(last, self._model.words.from_kenlm)
        log10s, backoffs = np.empty(len(words), np.float32), np.empty(self._order, np.float32)
        work, context = Work.room_for(self._order), np.ascontiguousarray(context, np.uint32)
        find_followers(self._binary, work, context, words, log10s, backoffs)
        self._model.require_sound(work.fault[0])
        if last not in self._followers:
            matched = np.flatnonzero(log10s == log10s)
            words, log10s = words[matched], log10s[matched]
            self._remember(last, words)
        scales, listed = (np.power(10, each, dtype=np.float64) for each in (backoffs[:1], log10s))
        return Distributions(self._unigrams, scales, np.array([0, len(words)]), words, listed)

    def new_walker(self) -> "BinaryWalker":
        return BinaryWalker(self._binary, self._model.damaged)

    @cached_property
    def _unigrams(self) -> np.ndarray:
        words, probabilities = self._model.words, np.zeros(self._model.words.id_limit)
        probabilities[words.from_kenlm] = np.power(10, self._model.unigrams()[0], dtype=np.float64)
        return probabilities

    def _remember(self, word: int, followers: np.ndarray) -> None:
        if self._followers_bytes + followers.nbytes > self._room:
            self._followers, self._followers_bytes = {}, 0
        self._followers[word] = followers
        self._followers_bytes += followers.nbytes


class BinaryWalker:
    """What a `SingleScorer` needs of a `Walker`. Nothing is ever `wanted`, unless it is damaged."""

    table = None

    def __init__(self, binary: Binary, damaged: Callable[[int], DamagedModelError]) -> None:
        self._binary, self._damaged, order = binary, damaged, len(binary.levels)
        self.batch, self._work = Batch.room_for(MOST_IDS, 0, order, True), Work.room_for(order)
        self.probabilities, self.wanted = np.empty(MOST_IDS), self._work.fault

    def calls(self) -> list[Bound]:
        batch = self.batch
        buffers = batch.ids, batch.cells, self.probabilities, batch.orders
        return [score_tokens.bind(self._binary, self._work, *buffers)]

    def supply(self, run: Callable[[], object]) -> None:
        if self.wanted[0]:
            raise self._damaged(self.wanted[0])
