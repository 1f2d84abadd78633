"""A model and an estimator in back-off form: p(w|h) on each n-gram, weight(h) on the n-gram h.

The tree of contexts lists the n-gram `a b c` far from the context `a b c`. So one pass puts the
probabilities aside by order, and sorts the weights into the order of the n-grams. Each section
then joins the two.
"""

from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from streamlm import progress
from streamlm.counting.counts import Counts
from streamlm.estimators.base import Estimator
from streamlm.formats.arpa_gaps import Gaps
from streamlm.formats.arpa_writer import ArpaRows, log10_of, to_units, write_arpa
from streamlm.formats.ngrams import chunks_below_root, distinct, ids_of
from streamlm.formats.rendering import UNITS_PER_LOG10, pieces_of
from streamlm.formats.sorter import Scratch, Sorter, open_scratch
from streamlm.ids import BOS, GAP
from streamlm.query.cached_scorer import CachedScorer, statistics_of
from streamlm.query.levels import Level, Root
from streamlm.resources import Resources
from streamlm.store.lexicon import Lexicon
from streamlm.store.snapshot import Snapshot


def export_arpa(
    snapshot: Snapshot, estimator: Estimator, output: Path, resources: Resources, *, force: bool
) -> list[int]:
    """Returns the n-grams written, by order."""
    names = Lexicon(snapshot.words, resources.memory).names
    with open_scratch(output, resources) as scratch, ExitStack() as threads:
        form = _BackOffForm(snapshot, estimator, scratch)
        orders = range(2, len(form.header) + 1)
        # If writing fails, each section's threads must stop before their scratch file goes.
        higher = [threads.enter_context(closing(form.section(order))) for order in orders]
        sections = [[form.unigrams(np.flatnonzero(names != ""))], *higher]
        write_arpa(output, names, form.header, sections, resources, force=force)
    return form.header


class _BackOffForm:
    def __init__(self, snapshot: Snapshot, estimator: Estimator, scratch: Scratch) -> None:
        self._snapshot, self._estimator, self._scratch = snapshot, estimator, scratch
        self._counts, state = snapshot.counts, snapshot.state
        self._order, statistics = state.settings.order, statistics_of(snapshot)
        self._root = Root(self._counts, estimator, statistics)
        self._unseen_weight = estimator.unseen_weight(statistics)
        self._word_weights = np.full(state.id_limit, self._unseen_weight)
        self._gaps = Gaps(self._counts) if not state.exact or state.settings.unbroken else None
        orders = range(2, self._order)
        self._sorters = {
            order: Sorter(scratch, self._counts.width, len(orders)) for order in orders
        }

        progress.begin("estimating", sum(state.ngrams[1:]) + self._counts.contexts, "values")
        self._aside = list(scratch.resources.map(self._estimate, chunks_below_root(self._counts)))
        self._weights = {order: sorter.sorted() for order, sorter in self._sorters.items()}
        self._added = self._gaps.to_fill(self._weights, state.ngrams) if self._gaps else {}
        self.header = state.header_ngrams
        for order, ids in self._added.items():
            self.header[order - 1] += len(ids)

    def unigrams(self, words: np.ndarray) -> ArpaRows:
        probabilities = np.where(words == BOS, 0, self._root.unigrams[words])
        return ArpaRows(
            words[:, None], log10_of(probabilities), log10_of(self._word_weights[words])
        )

    def section(self, order: int) -> Generator[ArpaRows, None, None]:
        def rows(read_back: Callable[[], Counts]) -> ArpaRows:
            ngrams = read_back()
            probs = ngrams.adjusted / UNITS_PER_LOG10
            return ArpaRows(ids_of(ngrams, order), probs, self._backoffs(ngrams, order))

        resources = self._scratch.resources
        yield from resources.map(rows, (each[order] for each in self._aside if order in each))
        if len(added := self._added.get(order, ())):
            scorer = CachedScorer(self._snapshot, self._estimator, resources)
            for span in pieces_of(len(added)):
                ids = self._added[order][span]
                scores = scorer.score(np.insert(ids, 0, GAP, axis=1).ravel())
                backoffs = self._backoffs(distinct(ids, self._counts.width), order)
                yield ArpaRows(ids, log10_of(scores.probabilities[order :: order + 1]), backoffs)

    def _estimate(self, chunk: Counts) -> dict[int, Callable[[], Counts]]:
        """By order, the chunk's n-grams with their log probabilities as adjusted counts."""
        aside = {}
        for level in self._root.levels_of(chunk, self._order - 1):
            contexts, units = level.contexts, to_units(log10_of(level.probabilities))
            self._sort_weights(level)
            if self._gaps and contexts.order > 2:
                self._gaps.note_missing_suffixes(level)
            ngrams = Counts(
                contexts.keys,
                level.stored.depths,
                contexts.starts,
                contexts.words,
                np.ones_like(units),
                units,
            ).part(0, level.own)
            if not (sizes := contexts.stored_types[: level.own]).all():
                ngrams = ngrams.take(np.flatnonzero(sizes))
            if len(ngrams.keys):
                aside[contexts.order] = self._scratch.put_aside(ngrams)
        return aside

    def _sort_weights(self, level: Level) -> None:
        contexts, weights = level.contexts, level.terms.weight[: level.own]
        depth = contexts.order - 1
        ids = contexts.keys[: level.own, depth - 1 :: -1]
        if depth == 1:
            self._word_weights[ids[:, 0]] = weights
            return
        # Pruning leaves contexts that only hold the tree together.
        needed = (contexts.stored_types[: level.own] > 0) | (weights != self._unseen_weight)
        if not needed.all():
            ids, weights = ids[needed], weights[needed]
        self._sorters[depth].add(ids, 1, to_units(log10_of(weights)))

    def _backoffs(self, ngrams: Counts, order: int) -> np.ndarray | None:
        if order == self._order:
            return None
        is_context, units = self._weights[order].values_of(ngrams)
        return np.where(is_context, units / UNITS_PER_LOG10, np.log10(self._unseen_weight))
