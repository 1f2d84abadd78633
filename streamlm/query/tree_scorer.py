"""Scores with an estimator, straight from the stored counts of one commit."""

import contextlib
import weakref
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamlm.base.ids import BOS, EOS, GAP
from streamlm.base.resources import Resources
from streamlm.counting.radix_sort import row_order
from streamlm.estimators.base import FLAT, Estimator, backed_off, lengthened
from streamlm.estimators.contexts import Statistics
from streamlm.query.recursion import Rule, TokenScores
from streamlm.query.scorer import Distributions, Scorer
from streamlm.query.walk import MOST_IDS, MOST_LISTED, MOST_TRACED, Walker
from streamlm.store.snapshot import Snapshot
from streamlm.store.tree.findings import FINDING
from streamlm.store.trees import arena_of

if TYPE_CHECKING:
    from streamlm.query.follower_sums import Memo
    from streamlm.query.table import Table
    from streamlm.query.table_builder import TableBuilder

_MEMO_SHARE = _INDEX_SHARE = 32  # of the memory
_MEMORY_PER_COLD_TOKEN = 1 << 18  # pages leave only between walks, so a walk must need few
_SORTED_FROM = 1 << 12  # tokens; in key order, those that need a page come together
# A table is built after one search for so many n-grams, if no commit has come for so long.
_NGRAMS_PER_SEARCH, _LEAST_SEARCHES, _STILL_SECONDS = 8, 1 << 20, 10
_NO_CONTEXT = np.empty(0, np.uint32)
_NO_FOLLOWERS = np.empty(0, np.intp), np.empty(0)


class Trace(NamedTuple):
    """What the walk combined, for each token."""

    findings: np.ndarray  # FINDING[token, depth]; beyond its reach, those of an unseen context
    reach: np.ndarray  # the words of its longest stored context
    lengths: np.ndarray  # the words of its context
    orders: np.ndarray  # 0 where it is not predicted, and the rest then means nothing

    @property
    def seen(self) -> np.ndarray:
        """bool[token, depth]"""
        return np.arange(self.findings.shape[1]) <= self.reach[:, None]


class TreeScorer(Scorer):
    can_walk = True

    def __init__(self, snapshot: Snapshot, estimator: Estimator, resources: Resources) -> None:
        snapshot.require_text()
        self.snapshot, self.estimator, self.caveat = snapshot, estimator, estimator.caveat
        self._state, self.statistics = snapshot.state, Statistics.of(snapshot.state)
        self.rule = Rule(
            estimator.form,
            estimator.reads_adjusted,
            float(estimator.unseen_weight(self.statistics)),
            self.statistics.vocabulary_size,
            estimator.table_of_constants(self.statistics),
        )
        self.forgets_unmatched_words = estimator.form != FLAT and self.rule.unseen_weight == 1
        self.arena = arena_of(snapshot, resources)
        self._cold_tokens = min(max(resources.memory // _MEMORY_PER_COLD_TOKEN, 8), 1 << 10)
        self._counts, self._searched = snapshot.counts, np.zeros(1, np.int64)
        self._index_bytes, self._threads = resources.memory // _INDEX_SHARE, resources.threads
        self._idle: list[Walker] = []
        self._builder: TableBuilder | None = None
        self._memo: Memo | None = None
        if estimator.sums_kept or estimator.normalised:
            self._start_memo(resources.memory // _MEMO_SHARE)

    @property
    def warm(self) -> bool:
        return self.arena.complete

    def expect(self, tokens: int) -> None:
        self.arena.expect(tokens, self._threads)

    @property
    def table(self) -> "Table | None":
        return self._builder.table if self._builder else None

    def start_table_if_due(self) -> None:
        """Nothing waits for the table."""
        due = self._searched[0] >= max(self._counts.ngrams // _NGRAMS_PER_SEARCH, _LEAST_SEARCHES)
        if due and not self._builder and self.arena.still_for() > _STILL_SECONDS:
            from streamlm.query.table_builder import TableBuilder

            model = self._counts, self.estimator, self.statistics, self.unigrams
            self._builder = TableBuilder(*model, self.arena.spare_bytes)
            weakref.finalize(self, self._builder.stopped.set)
            self._builder.start()

    def new_walker(self, among: int = 1) -> Walker:
        """`among` so many that work side by side."""
        model, index_bytes = (self.arena, self._state, self.estimator), self._index_bytes // among
        walker = Walker(*model, self.rule, self._memo, index_bytes, self._searched)
        walker.table = self.table
        return walker

    def score(self, ids: np.ndarray, first: int = 0) -> TokenScores:
        out, order = TokenScores.blank(len(ids)), self.statistics.top_order
        self.expect(len(ids) - first)
        self.start_table_if_due()
        if not self.warm and len(ids) - first >= _SORTED_FROM:
            self._score_in_key_order(ids, first, out)
            return out
        for walker, span, size in self._walks(ids, first, MOST_IDS - order, traced=False):
            out.probabilities[span] = walker.probabilities[:size]
            out.orders[span] = walker.batch.orders[:size]
        return out

    def score_last(self, ngrams: np.ndarray) -> TokenScores:
        """The last word of each row, after the others."""
        out, step = TokenScores.blank(len(ngrams)), ngrams.shape[1] + 1
        rows = np.full((len(ngrams), step), GAP, np.uint32)
        rows[:, 1:] = ngrams
        self.expect(len(rows))
        most = self._at_once(MOST_IDS // step)
        with self._walker() as walker:
            for start in range(0, len(rows), most):
                size = walker.walk(rows[start : start + most].ravel(), step - 1, step)
                out.probabilities[start : start + size] = walker.probabilities[:size]
                out.orders[start : start + size] = walker.batch.orders[:size]
        return out

    def trace(self, ids: np.ndarray, first: int = 0) -> Trace:
        """Of the positions from `first` on."""
        size, order = len(ids) - first, self.statistics.top_order
        out = Trace(np.empty((size, order), FINDING), *np.empty((3, size), np.uint8))
        self.expect(size)
        for walker, span, size in self._walks(ids, first, MOST_TRACED, traced=True):
            for name, column in zip(out._fields, out, strict=True):
                found = getattr(walker.batch, name)[:size]  # as bytes, records are copied at once
                column[span.start - first : span.stop - first].view(np.uint8)[:] = found.view(
                    np.uint8
                )
        return out

    def distribution(self, context: np.ndarray) -> np.ndarray:
        if self.rule.form == FLAT:  # the longest context alone decides
            trace = self.trace(np.append(context, np.uint32(EOS)), len(context))
            out, depth = np.zeros(self._state.id_limit), int(trace.lengths[0])
            self.lengthen(out, trace.findings[0, depth], context[len(context) - depth :])
            return out
        for listed in self.distributions(context, np.array([len(context)])):
            out = listed.base * listed.scales[0]
            out[listed.words[: listed.starts[1]]] = listed.probabilities
        return out

    def distributions(self, ids: np.ndarray, ends: np.ndarray) -> Iterator[Distributions]:
        if self.rule.form == FLAT:  # its unlisted words do not follow the unigrams
            yield from super().distributions(ids, ends)
            return
        order, unigrams = self.statistics.top_order, self.unigrams
        keys = ids[np.maximum(ends[:, None] - np.arange(1, order + 1), 0)]
        walls = (keys == GAP) | (keys == BOS)
        keys[:, 1:][np.logical_or.accumulate(walls, axis=1)[:, :-1]] = GAP
        keys[:, -1] = GAP
        most = self._at_once(MOST_LISTED)
        with self._walker() as walker:
            while len(keys):
                yield (some := walker.distributions(keys[:most], unigrams))
                keys = keys[len(some.scales) :]

    def followers(self, context: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The words that are stored after a context, and what each keeps of its count."""
        with self._walker() as walker:
            words, counts = walker.followers(context)
        kept = self.estimator.kept(counts, self.rule.constants[len(context)])
        if self.estimator.normalised and not kept.all():
            return words[kept > 0], kept[kept > 0]
        return words, kept

    @cached_property
    def unigrams(self) -> np.ndarray:
        """By id, p(w) with no context."""
        return self._unigrams_from(self._root(), *self.followers(_NO_CONTEXT))

    def lengthen(self, probabilities: np.ndarray, found: np.void, context: np.ndarray) -> None:
        """From p(w|h′) to p(w|h), for every word."""
        words, kept = self.followers(context) if found["stored_types"] else _NO_FOLLOWERS
        self._lengthen_with(probabilities, found, words, kept, probabilities[words])

    def _score_in_key_order(self, ids: np.ndarray, first: int, out: TokenScores) -> None:
        order, sweeps = self.statistics.top_order, self.arena.is_worth_sweeping(len(ids) - first)
        padded = np.append(np.full(order - 1, GAP, np.uint32), ids)
        ngrams = np.lib.stride_tricks.sliding_window_view(padded, order)[first:]
        sequence = row_order(np.ascontiguousarray(ngrams[:, -2:-5:-1] if order > 1 else ngrams))
        if sweeps:  # the root's links lie all over the file; the walker remembers those it has seen
            self.score_last(np.flatnonzero(np.bincount(ids))[:, None])
        with self.arena.sweeping(self._threads) if sweeps else contextlib.nullcontext():
            for start in range(0, len(sequence), MOST_IDS):
                some = sequence[start : start + MOST_IDS]
                for column, values in zip(out, self.score_last(ngrams[some]), strict=True):
                    column[first + some] = values

    def _root(self) -> np.void:
        return self.trace(np.array([GAP, EOS], np.uint32), 1).findings[0, 0]

    def _unigrams_from(self, root: np.void, words: np.ndarray, kept: np.ndarray) -> np.ndarray:
        out = np.full(self._state.id_limit, uniform := 1 / self.rule.vocabulary_size)
        self._lengthen_with(out, root, words, kept, uniform)
        return out

    def _lengthen_with(
        self,
        probabilities: np.ndarray,
        found: np.void,
        words: np.ndarray,
        kept: np.ndarray,
        below: np.ndarray | float,
    ) -> None:
        """`below` is what the words have so far."""
        form, weight = self.rule.form, found["weight"]
        stored = lengthened(form, kept / found["whole"], 1, weight, below)
        if form == FLAT:
            probabilities[:] = weight
        elif weight != 1:
            probabilities *= weight
        probabilities[words] = stored

    def _start_memo(self, memory: int) -> None:
        """The root's sums come first, since every other context's rest on them."""
        from streamlm.query.follower_sums import Memo

        sizes = self._counts.contexts, self._state.id_limit, memory
        self._memo = memo = Memo.room_for(self.estimator, self.rule, *sizes)
        root, v = np.array([self._root()]).view(np.recarray)[0], self.rule.vocabulary_size
        words, kept = self.followers(_NO_CONTEXT)
        root["all_kept"] = kept.sum()
        whole, weight = self.estimator.context_terms(root, self.rule.constants[0], v)
        if self.estimator.normalised:
            root["stored_types"] = len(kept)
            whole, weight = backed_off(root, whole, len(kept) / v, v)
        root["whole"], root["weight"] = whole, weight
        memo.root[:] = root["all_kept"], whole, weight
        memo.unigrams[:] = self._unigrams_from(root, words, kept)
        self.unigrams = memo.unigrams

    def _at_once(self, room: int) -> int:
        """The tokens for one walk, given how many its buffers hold."""
        return room if self.warm else min(room, self._cold_tokens)

    def _walks(
        self, ids: np.ndarray, first: int, most: int, *, traced: bool
    ) -> Iterator[tuple[Walker, slice, int]]:
        """Each span of positions, with the walker that has just scored it, and its size."""
        most = self._at_once(most)
        with self._walker() as walker:
            for start in range(first, len(ids), most):
                lead = min(start, self.statistics.top_order - 1)
                size = walker.walk(ids[start - lead : start + most], lead, traced=traced)
                yield walker, slice(start, start + size), size

    @contextlib.contextmanager
    def _walker(self) -> Iterator[Walker]:
        try:
            walker = self._idle.pop()
        except IndexError:
            walker = self.new_walker(self._threads)
        walker.table = self.table
        yield walker
        self._idle.append(walker)
