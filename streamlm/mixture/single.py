"""Scores one sentence or one word with all of a mixture's models, in one native call."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamlm.base.errors import ModelError
from streamlm.mixture.component import Component
from streamlm.mixture.scorer import add_scores
from streamlm.native import Bound, in_turn, kernel
from streamlm.query.reader import Reader
from streamlm.query.recursion import TokenScores
from streamlm.query.scorer import ALL_WORDS
from streamlm.query.single import SingleScorer
from streamlm.query.view import View
from streamlm.query.walk import MOST_IDS, Walker
from streamlm.store.tree.batch import FIRST, SIZE, STEP, Batch


class Part(NamedTuple):
    component: Component
    walker: Walker  # or what a KenLM binary has in its place


class _MixedWalker:
    """The buffers that a `SingleScorer` binds its own kernels to."""

    table = None

    def __init__(self, order: int) -> None:
        self.batch = Batch.room_for(MOST_IDS, 0, order, False)
        self.probabilities, self.wanted = np.empty(MOST_IDS), np.zeros(1, np.int64)

    def supply(self, run: Callable[[], object]) -> None:
        """The call has seen to that itself, while it held the locks."""


class MixedSingle(SingleScorer):
    """The models may be asked by others too. So each call takes their locks, in the given order,
    and gives NaN if one of them has moved on.
    """

    def __init__(self, view: View, parts: Sequence[Part], readers: Sequence[Reader]) -> None:
        self.parts, self._readers = parts, [(each, each.lock, each.epoch) for each in readers]
        super().__init__(view.lexicon, view.scorer, view.settings)

    def is_current(self) -> bool:
        return self._words is self._lexicon.table.words and all(map(is_current, self.parts))

    def _new_walker(self) -> tuple[Any, np.ndarray]:
        return _MixedWalker(self._settings.order), np.zeros(1, np.uint8)

    def _joined(self, before: Bound, after: Bound, brief: bool) -> Callable[[], object]:
        batch, wanted, result = self._walker.batch, self._walker.wanted, self._result
        total, walks, sums = TokenScores(self._walker.probabilities, batch.orders), [], []
        for number, ((scorer, weight, to_own, _), walker) in enumerate(self.parts):
            own = walker.batch
            scores = TokenScores(walker.probabilities, own.orders)
            least = 0 if scorer.forgets_unmatched_words else ALL_WORDS
            walks.append([_hand_over.bind(batch, to_own, own), *walker.calls()])
            sums += [
                add_scores.bind(batch.ids, own.ids, batch.cells, scores, weight, number, total),
                _take_back.bind(own.orders, least, walker.wanted, number, self._matters, wanted),
            ]
        run = in_turn(before, *(call for walk in walks for call in walk), *sums, after, brief=brief)
        readers, wants = self._readers, wanted.data

        def supply() -> None:
            try:
                for (_, walker), walk in zip(self.parts, walks, strict=True):
                    if walker.wanted[0]:
                        walker.supply(in_turn(*walk))
                in_turn(*sums, after)()
            except ModelError:  # a merge may have taken the rows away; the long way finds out
                result[0] = math.nan
            finally:
                for _, walker in self.parts:
                    walker.wanted[0] = 0

        def guarded() -> None:
            held = []
            try:
                for reader, lock, epoch in readers:
                    lock.acquire()
                    held.append(lock)
                    if reader.epoch is not epoch:
                        result[0] = math.nan
                        return
                run()
                if wants[0]:
                    supply()
            finally:
                for lock in held:
                    lock.release()

        return guarded


def is_current(part: Part) -> bool:
    return part.walker.table is part.component.scorer.table


@kernel
def _hand_over(batch: Batch, to_own: np.ndarray, own: Batch) -> None:
    """Make the batch a model's own."""
    own.cells[FIRST], own.cells[STEP], own.cells[SIZE] = batch.cells[FIRST], 1, batch.cells[SIZE]
    for index in range(batch.cells[FIRST] + batch.cells[SIZE]):
        own.ids[index] = to_own[np.uint64(batch.ids[index])]


@kernel
def _take_back(
    orders: np.ndarray,
    least: int,
    own_wanted: np.ndarray,
    number: int,
    matters: np.ndarray,
    wanted: np.ndarray,
) -> None:
    """Gather how many words still matter to the models, and whether one lacks a page."""
    matters[0] = max(matters[0] if number else 0, orders[0], least)
    wanted[0] = (wanted[0] if number else 0) | (own_wanted[0] != 0)
