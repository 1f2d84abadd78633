"""A model and an estimator in back-off form: p(w|h) on each n-gram, weight(h) on the n-gram h.

The tree of contexts lists the n-gram `a b c` far from the context `a b c`. So one pass puts the
probabilities aside by order, and sorts the weights into the order of the n-grams. Each section
then joins the two.
"""

from collections.abc import Generator
from contextlib import ExitStack, closing
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamlm.base import progress
from streamlm.base.ids import BOS
from streamlm.base.resources import Resources
from streamlm.counting.counts import Counts
from streamlm.estimators.base import Estimator
from streamlm.estimators.contexts import Statistics
from streamlm.estimators.whole_model import WholeModelEstimator
from streamlm.formats.arpa.gaps import Gaps
from streamlm.formats.arpa.nemo import nemo_names, suits_nemo, warn_if_left_out
from streamlm.formats.arpa.text_writer import (
    FILLER_BIGRAMS,
    ArpaRows,
    log10_of,
    to_units,
    write_arpa,
)
from streamlm.formats.arpa.whole_model import WholeModelForm
from streamlm.formats.line_renderer import UNITS_PER_LOG10, pieces_of
from streamlm.formats.ngrams import distinct, ids_of
from streamlm.formats.output import scratch_beside
from streamlm.query.levels import Level, Root
from streamlm.query.tree_scorer import TreeScorer
from streamlm.store.lexicon import Lexicon
from streamlm.store.scratch import Scratch
from streamlm.store.snapshot import Snapshot
from streamlm.store.sorter import Sorter
from streamlm.store.state import QUANTISED
from streamlm.text.subwords.numbered import NumberedTokens


def export_arpa(
    snapshot: Snapshot,
    estimator: Estimator,
    output: Path,
    resources: Resources,
    nemo_tokens: NumberedTokens | None = None,
    *,
    force: bool,
) -> list[int]:
    """Returns the n-grams written, by order. With `nemo_tokens`, the file is for NeMo."""
    names = Lexicon(snapshot.words, resources.memory).names
    names = nemo_names(names, nemo_tokens) if nemo_tokens else names
    with scratch_beside(output, resources) as scratch, ExitStack() as threads:
        form = back_off_form(snapshot, estimator, scratch, for_nemo=bool(nemo_tokens))
        orders = range(2, len(form.header) + 1)
        # If writing fails, each section's threads must stop before their scratch file goes.
        higher = [threads.enter_context(closing(form.section(order))) for order in orders]
        sections = [[form.unigrams(np.flatnonzero(names != ""))], *higher]
        contents, least = (names, form.header, sections), form.least_order
        quantised = QUANTISED in snapshot.state.approximations
        return write_arpa(
            output, *contents, resources, force=force, least=least, quantised=quantised
        )


def back_off_form(
    snapshot: Snapshot, estimator: Estimator, scratch: Scratch, *, for_nemo: bool = False
) -> Any:
    """It has a `header`, a `least_order`, `unigrams`, and a `section` for each higher order."""
    kind: Any = WholeModelForm if isinstance(estimator, WholeModelEstimator) else _BackOffForm
    return kind(snapshot, estimator, scratch, for_nemo=for_nemo)


class _Aside(NamedTuple):
    """Where some n-grams of one order wait in the scratch file."""

    ids: int
    log10_probs: int
    size: int
    left_out: int


class _BackOffForm:
    def __init__(
        self, snapshot: Snapshot, estimator: Estimator, scratch: Scratch, *, for_nemo: bool
    ) -> None:
        self._for_nemo = for_nemo
        self._snapshot, self._estimator, self._scratch = snapshot, estimator, scratch
        self._counts, state = snapshot.counts, snapshot.state
        self._order, statistics = state.settings.order, Statistics.of(snapshot.state)
        self._root = Root(self._counts, estimator, statistics)
        self._unseen_weight = estimator.unseen_weight(statistics)
        self._word_weights = np.full(state.id_limit, self._unseen_weight)
        has_gaps = not state.exact or state.settings.unbroken
        self._gaps = Gaps(self._counts, every_suffix=for_nemo) if has_gaps else None
        orders = range(2, self._order)
        self._sorters = {
            order: Sorter(scratch, self._counts.width, len(orders)) for order in orders
        }

        progress.begin("estimating", sum(state.ngrams[1:]) + self._counts.contexts, "values")
        self._aside = list(scratch.resources.map(self._estimate, self._counts.below_root()))
        self._weights = {order: sorter.sorted() for order, sorter in self._sorters.items()}
        added = self._gaps.to_fill(self._weights, state.ngrams) if self._gaps else {}
        self._added = {order: ids[self._writable(ids)] for order, ids in added.items()}
        self.header = self._header(state.header_ngrams)

    @property
    def least_order(self) -> int:
        """An empty order stays if the back-offs below it would otherwise be lost."""
        top = max(order for order, size in enumerate(self.header, 1) if size)
        has_backoffs = top in self._weights and self._weights[top].ngrams > 0
        return top + (has_backoffs and not self._for_nemo)

    def unigrams(self, words: np.ndarray) -> ArpaRows:
        probabilities = np.where(words == BOS, 0, self._root.unigrams[words])
        return ArpaRows(
            words[:, None], log10_of(probabilities), log10_of(self._word_weights[words])
        )

    def section(self, order: int) -> Generator[ArpaRows, None, None]:
        def rows(place: _Aside) -> ArpaRows:
            ids = self._scratch.get(place.ids, np.empty((place.size, order), np.uint32))
            log10_probs = self._scratch.get(place.log10_probs, np.empty(place.size))
            return ArpaRows(ids, log10_probs, self._backoffs(ids))

        resources = self._scratch.resources
        places = (each[order] for each in self._aside if order in each and each[order].size)
        yield from resources.map(rows, places)
        if len(added := self._added.get(order, ())):
            scorer = TreeScorer(self._snapshot, self._estimator, resources)
            for span in pieces_of(len(added)):
                ids = self._added[order][span]
                probabilities = scorer.score_last(ids).probabilities
                yield ArpaRows(ids, log10_of(probabilities), self._backoffs(ids))

    def _header(self, stored: list[int]) -> list[int]:
        header, left_out = list(stored), 0
        for order, place in chain.from_iterable(each.items() for each in self._aside):
            header[order - 1] -= place.left_out
            left_out += place.left_out
        warn_if_left_out(left_out)
        for order, ids in self._added.items():
            header[order - 1] += len(ids)
        if len(header) > 1 and not header[1]:
            self._added[2], header[1] = FILLER_BIGRAMS, 1
        return header

    def _writable(self, ids: np.ndarray) -> np.ndarray | slice:
        return suits_nemo(ids) if self._for_nemo else slice(None)

    def _estimate(self, chunk: Counts) -> dict[int, _Aside]:
        """By order, the chunk's n-grams with their log probabilities."""
        aside = {}
        for level in self._root.levels_of(chunk, self._order - 1):
            contexts, put = level.contexts, self._scratch.put
            self._sort_weights(level)
            if self._gaps and contexts.order > 2:
                self._gaps.note_missing_suffixes(level)
            if size := int(contexts.starts[level.own]):
                ids, log10_probs = ids_of(contexts, contexts.order), log10_of(level.probabilities)
                rows = self._writable(ids[:size])
                ids, log10_probs = ids[:size][rows], log10_probs[:size][rows]
                aside[contexts.order] = _Aside(
                    put(ids), put(log10_probs), len(ids), size - len(ids)
                )
        progress.advance(len(chunk.words))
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

    def _backoffs(self, ids: np.ndarray) -> np.ndarray | None:
        """Of distinct rows in key order."""
        if (order := ids.shape[1]) == self._order:
            return None
        is_context, units = self._weights[order].values_of(distinct(ids, self._counts.width))
        return np.where(is_context, units / UNITS_PER_LOG10, np.log10(self._unseen_weight))
