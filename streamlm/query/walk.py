"""The one walk: a search of the trees, an estimator's formulas, and the recursion."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from streamlm.base.ids import EOS
from streamlm.estimators.base import Estimator
from streamlm.native import Bound, in_turn
from streamlm.query.recursion import Rule, apply_formulas, recurse
from streamlm.query.scorer import Distributions
from streamlm.store.arena import Arena
from streamlm.store.state import State
from streamlm.store.tree.batch import Batch
from streamlm.store.tree.listing import read_followers
from streamlm.store.tree.path import Path
from streamlm.store.tree.search import search_group
from streamlm.store.tree.searcher import Searcher

if TYPE_CHECKING:
    from streamlm.query.follower_index import FollowerIndex
    from streamlm.query.follower_lists import Lists
    from streamlm.query.follower_sums import Memo
    from streamlm.query.table import Table

MOST_IDS, MOST_TRACED, MOST_LISTED = 1 << 15, 1 << 11, 1 << 7  # at once


class Walker:
    """One thread's buffers, and the native calls that are bound to them."""

    def __init__(
        self,
        arena: Arena,
        state: State,
        estimator: Estimator,
        rule: Rule,
        memo: "Memo | None",
        index_bytes: int,
        searched: np.ndarray,
    ) -> None:
        self._index_bytes = index_bytes
        self.arena, self.trees = arena, arena.trees()
        self.wanted = self.trees.wanted
        self._state, self._estimator, self._rule, self._memo = state, estimator, rule, memo
        self.batch = Batch.room_for(MOST_IDS, MOST_TRACED, state.settings.order, state.exact)
        self.probabilities = np.empty(MOST_IDS)
        sizes = len(self.trees.roots), state.id_limit, sum(state.ngrams)
        self._searcher = Searcher.room_for(*sizes, searched, state.settings.order if memo else 0)
        self._listed = np.empty(0, np.uint32), np.empty(0)
        self._lists: Lists | None = None
        self.table: Table | None = None  # if set, it answers in place of the walk, traces apart

    def calls(self) -> list[Bound]:
        """In turn, they score the tokens that the batch's cells name."""
        if not self.table:
            return self._walk_calls()
        from streamlm.query.table import look_up

        space = self.table.working_space()
        return [look_up.bind(self.table, self.batch, self._rule, space, self.probabilities)]

    def supply(self, run: Callable[[], object]) -> None:
        """Give a call the pages that it `wanted`, and run it again."""
        self.arena.supply(run, self.trees)

    def _walk_calls(self) -> list[Bound]:
        estimator, batch, rule, trees = self._estimator, self.batch, self._rule, self.trees
        formulas = apply_formulas.using(kept=estimator.kept, context_terms=estimator.context_terms)
        calls = [search_group.bind(trees, batch, self._searcher), formulas.bind(batch, rule)]
        if self._memo:
            from streamlm.query.follower_sums import sum_followers

            room = self._searcher.trail, rule, self._path, self._memo, self._index, np.zeros(2)
            sums = sum_followers.bind(trees, batch, *room)
            calls.insert(2 if estimator.normalised else 1, sums)
        return [*calls, recurse.bind(batch, rule, self.probabilities, len(calls) + 1)]

    def walk(self, ids: np.ndarray, first: int, step: int = 1, *, traced: bool = False) -> int:
        """Score ids[first::step] into the buffers. Returns how many those are."""
        size = len(range(first, len(ids), step))
        self.batch.ids[: len(ids)] = ids
        self.batch.cells[:] = first, step, size, 0, 0, 0, traced
        self.arena.run(self._look_up if self.table and not traced else self._walk, self.trees)
        return size

    def followers(self, context: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The words stored after a context in reading order, and the counts that the rule reads."""
        path, size, key = self._path, np.zeros(1, np.int64), context[::-1].copy()
        self.arena.run(lambda: read_followers(self.trees, path, key, size), self.trees)
        words, values = path.words[: size[0]], path.values[: size[0]]
        if values[:, 0].all():
            return words.copy(), values[:, path.column].copy()
        return words[stored := values[:, 0] > 0], values[stored, path.column]

    def distributions(self, keys: np.ndarray, unigrams: np.ndarray) -> Distributions:
        """After the first few of some contexts, each given from its last word back to a GAP.

        They are valid until the next call.
        """
        from streamlm.query.follower_lists import Lists, combine_lists, read_lists

        (contexts, order), batch, path = keys.shape, self.batch, self._path
        ngrams = np.column_stack([keys[:, ::-1], np.full(contexts, EOS, np.uint32)])
        self.walk(ngrams.ravel(), order, order + 1, traced=True)
        lists = self._lists = self._lists or Lists.room_for(MOST_LISTED, order, len(unigrams))
        lists.begin_batch()
        reading = self.trees, path, keys, batch.reach, lists
        self.arena.run(lambda: read_lists(*reading), self.trees)
        done, room = lists.done.item(0), lists.followers_in(batch.reach)
        if room > len(self._listed[0]):  # fresh memory would cost as much as filling it
            self._listed = np.empty(2 * room, np.uint32), np.empty(2 * room)
        out = Distributions(unigrams, np.empty(done), np.empty(done + 1, np.int64), *self._listed)
        found = batch.findings, batch.reach, batch.lengths
        combine = combine_lists.using(kept=self._estimator.kept)
        combine(lists, *found, self._rule, self._estimator.normalised, path.places, out)
        return out._replace(probabilities=out.probabilities[: out.starts[-1]])

    @cached_property
    def _walk(self) -> Callable[[], object]:
        return in_turn(*self._walk_calls())

    @cached_property
    def _look_up(self) -> Callable[[], object]:
        return in_turn(*self.calls())

    @cached_property
    def _index(self) -> "FollowerIndex":
        from streamlm.query.follower_index import FollowerIndex

        state = self._state
        return FollowerIndex.room_for(state.id_limit, sum(state.ngrams), self._index_bytes)

    @cached_property
    def _path(self) -> Path:
        sizes = len(self.trees.roots), self._state.settings.order, self._state.id_limit
        return Path.room_for(*sizes, int(self._rule.reads_adjusted))
