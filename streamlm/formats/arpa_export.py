"""A model and an estimator in back-off form: p(w|h) on each n-gram, weight(h) on the n-gram h.

The tree of contexts lists `a b c` far from the context `a b c`. So one pass sorts the weights
into the order of the n-grams, and a pass per order then joins them with the probabilities.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from streamlm import progress
from streamlm.counting.counts import Counts
from streamlm.estimators.base import Estimator
from streamlm.formats.arpa_gaps import Gaps
from streamlm.formats.arpa_writer import ArpaRows, to_units, write_arpa
from streamlm.formats.ngrams import chunks_below_root, distinct, ids_of
from streamlm.formats.rendering import UNITS_PER_LOG10, pieces_of
from streamlm.formats.sorter import Scratch, Sorter, open_scratch
from streamlm.ids import BOS, GAP
from streamlm.query.cached_scorer import CachedScorer, statistics_of
from streamlm.query.levels import Root
from streamlm.resources import Resources
from streamlm.store.lexicon import Lexicon
from streamlm.store.snapshot import Snapshot


def export_arpa(
    snapshot: Snapshot, estimator: Estimator, output: Path, resources: Resources, *, force: bool
) -> list[int]:
    """Returns the n-grams written, by order."""
    names = Lexicon(snapshot.words, resources.memory).names
    with open_scratch(output, resources) as scratch:
        form = _BackOffForm(snapshot, estimator, scratch)
        higher = map(form.section, range(2, len(form.header) + 1))
        sections = [[form.unigrams(np.flatnonzero(names != ""))], *higher]
        write_arpa(output, names, form.header, sections, resources, force=force)
    return form.header


class _BackOffForm:
    def __init__(self, snapshot: Snapshot, estimator: Estimator, scratch: Scratch) -> None:
        self._snapshot, self._estimator, self._resources = snapshot, estimator, scratch.resources
        self._counts, state = snapshot.counts, snapshot.state
        self._order, statistics = state.settings.order, statistics_of(snapshot)
        self._root = Root(self._counts, estimator, statistics)
        self._unseen_weight = estimator.unseen_weight(statistics)
        self._word_weights = np.full(state.id_limit, self._unseen_weight)

        may_have_gaps = not state.exact or state.settings.unbroken
        gaps = Gaps(self._counts) if may_have_gaps else None
        orders = range(2, self._order)
        sorters = {order: Sorter(scratch, self._counts.width, len(orders)) for order in orders}
        progress.begin("weighing contexts")
        weigh = partial(self._weigh, sorters, gaps)
        for _ in self._resources.map(weigh, chunks_below_root(self._counts)):
            pass
        self._weights = {order: sorter.sorted() for order, sorter in sorters.items()}
        self._added = gaps.to_fill(self._weights, state.ngrams) if gaps else {}
        self.header = state.header_ngrams
        for order, ids in self._added.items():
            self.header[order - 1] += len(ids)

    def unigrams(self, words: np.ndarray) -> ArpaRows:
        probabilities = np.where(words == BOS, 0, self._root.unigrams[words])
        return ArpaRows(words[:, None], _log10(probabilities), _log10(self._word_weights[words]))

    def section(self, order: int) -> Iterator[ArpaRows]:
        stored = self._resources.map(partial(self._rows, order), chunks_below_root(self._counts))
        yield from filter(None, stored)
        if len(added := self._added.get(order, ())):
            scorer = CachedScorer(self._snapshot, self._estimator, self._resources)
            for span in pieces_of(len(added)):
                ids = self._added[order][span]
                scores = scorer.score(np.insert(ids, 0, GAP, axis=1).ravel())
                backoffs = self._backoffs(distinct(ids, self._counts.width), order)
                yield ArpaRows(ids, _log10(scores.probabilities[order :: order + 1]), backoffs)

    def _weigh(self, sorters: dict[int, Sorter], gaps: Gaps | None, chunk: Counts) -> None:
        for depth, level in enumerate(self._root.levels_of(chunk, self._order - 1), 1):
            contexts, weights = level.contexts, level.terms.weight[: level.own]
            ids = contexts.keys[: level.own, depth - 1 :: -1]
            if depth == 1:
                self._word_weights[ids[:, 0]] = weights
                continue
            # Pruning leaves contexts that only hold the tree together.
            needed = (contexts.stored_types[: level.own] > 0) | (weights != self._unseen_weight)
            if not needed.all():
                ids, weights = ids[needed], weights[needed]
            sorters[depth].add(ids, 1, to_units(_log10(weights)))
            if gaps:
                gaps.note_missing_suffixes(level)

    def _rows(self, order: int, chunk: Counts) -> ArpaRows | None:
        levels = self._root.levels_of(chunk, order - 1)
        if len(levels) < order - 1:
            return None
        level = levels[-1]
        contexts = level.contexts
        ngrams = level.stored._replace(starts=contexts.starts, words=contexts.words)
        ngrams = ngrams.part(0, level.own)
        probabilities = level.probabilities[: len(ngrams.words)]
        return ArpaRows(ids_of(ngrams, order), _log10(probabilities), self._backoffs(ngrams, order))

    def _backoffs(self, ngrams: Counts, order: int) -> np.ndarray | None:
        if order == self._order:
            return None
        is_context, units = self._weights[order].values_of(ngrams)
        return np.where(is_context, units / UNITS_PER_LOG10, np.log10(self._unseen_weight))


def _log10(values: np.ndarray) -> np.ndarray:
    """A weight that rounding took below 0 counts as 0."""
    with np.errstate(divide="ignore"):
        return np.log10(np.maximum(values, 0))
