"""A binary's probabilities, as every query takes them."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from streamlm.base.resources import Resources
from streamlm.estimators.base import Estimator
from streamlm.formats.kenlm.cursors import Work
from streamlm.formats.kenlm.mapped_model import MappedModel
from streamlm.formats.kenlm.search import score_tokens
from streamlm.formats.kenlm.walker import BinaryWalker
from streamlm.query.recursion import TokenScores
from streamlm.query.scorer import Distributions, Scorer, contexts_before

if TYPE_CHECKING:
    from streamlm.formats.kenlm.followers import Followers


class BinaryScorer(Scorer):
    forgets_unmatched_words = can_walk = True

    def __init__(self, model: MappedModel, estimator: Estimator, resources: Resources) -> None:
        self._model, self._binary, self._memory = model, model.binary, resources.memory

    @property
    def warm(self) -> bool:
        return True

    def score(self, ids: np.ndarray, first: int = 0) -> TokenScores:
        scores, work = TokenScores.blank(len(ids)), Work.room_for(len(self._binary.levels))
        ids, cells = np.ascontiguousarray(ids, np.uint32), np.array([first, 1, len(ids) - first])
        score_tokens(self._binary, work, ids, cells, *(each[first:] for each in scores))
        self._model.require_sound(work.fault[0])
        return scores

    def distribution(self, context: np.ndarray) -> np.ndarray:
        base, scales, _, words, listed = self._followers.after(context)
        probabilities = base * scales[0]
        probabilities[words] = listed
        return probabilities

    def distributions(self, ids: np.ndarray, ends: np.ndarray) -> Iterator[Distributions]:
        return map(self._followers.after, contexts_before(ids, ends))

    def new_walker(self) -> BinaryWalker:
        return BinaryWalker(self._binary, self._model.damaged)

    @cached_property
    def _followers(self) -> "Followers":
        from streamlm.formats.kenlm.followers import Followers

        return Followers(self._model, self._memory)
