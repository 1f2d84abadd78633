"""A mixture as one back-off model.

Every n-gram of any model is listed with the mixture's own probability. The others back off, with
α(h) = (1 − Σ p(w|h)) / (1 − Σ p(w|h′)) over the listed followers, so each context sums to 1.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import UsageError
from streamlm.base.ids import BOS
from streamlm.counting.counts import Counts
from streamlm.counting.keys import key_width
from streamlm.estimators.base import NOTHING_LEFT
from streamlm.formats.arpa.text_writer import ArpaRows, log10_of, to_units, write_arpa
from streamlm.formats.line_renderer import UNITS_PER_LOG10
from streamlm.formats.ngrams import distinct, ids_of, of_order
from streamlm.formats.output import scratch_beside
from streamlm.mixture.scorer import MixedScorer
from streamlm.mixture.union import UnionWords
from streamlm.query.tree_scorer import TreeScorer
from streamlm.query.view import View
from streamlm.store.scratch import Scratch
from streamlm.store.segments import SegmentSum
from streamlm.store.sorter import Sorter


def export_mixture(view: View, output: Path, *, force: bool) -> list[int]:
    """Returns the n-grams written, by order."""
    with scratch_beside(output, view.resources) as scratch:
        form = _BackOffForm(view, scratch)
        header = [len(form.words), *(form.sizes[order] for order in sorted(form.sizes))]
        sections = map(form.section, range(1, len(header) + 1))
        return write_arpa(output, view.lexicon.names, header, sections, view.resources, force=force)


class _BackOffForm:
    def __init__(self, view: View, scratch: Scratch) -> None:
        mixed, union = view.scorer, view.lexicon.source
        assert isinstance(mixed, MixedScorer) and isinstance(union, UnionWords)
        self._mixed, self._scorers = mixed, _listable_scorers(mixed)
        top = max(each.snapshot.state.settings.order for each in self._scorers)
        self._width, self._scratch = key_width(top), scratch
        self.words = np.flatnonzero(view.lexicon.names != "").astype(np.uint32)
        self.sizes: dict[int, int] = {}
        self._ngrams: dict[int, SegmentSum] = {}
        self._list_ngrams(top, union.from_own)

    def section(self, order: int) -> Iterator[ArpaRows]:
        backoffs = self._backoffs(order)
        for ngrams in self._chunks(order):
            probabilities = self._probabilities(ngrams, order - 1)
            probabilities[ngrams.words == BOS] = 0
            units = backoffs.values_of(ngrams)[1]
            yield ArpaRows(ids_of(ngrams, order), log10_of(probabilities), units / UNITS_PER_LOG10)

    def _list_ngrams(self, top: int, from_own: Sequence[np.ndarray]) -> None:
        """From the top down, so that each n-gram brings its prefix and its suffix along."""
        sorters = {n: Sorter(self._scratch, self._width, top) for n in range(2, top + 1)}
        progress.begin("listing n-grams")
        may_have_gaps = False
        for scorer, ours in zip(self._scorers, from_own, strict=True):
            state = scorer.snapshot.state
            may_have_gaps |= not state.exact or state.settings.unbroken
            for chunk in scorer.snapshot.counts.below_root():
                for order in range(2, state.settings.order + 1):
                    ids = ours[ids_of(of_order(chunk, order), order)]
                    # Some toolkits list `<s> <s>`, which is never predicted.
                    sorters[order].add(ids[(ids[:, 1:] != BOS).all(axis=1)], 1, 1)
        for order in range(top, 1, -1):
            self._ngrams[order], self.sizes[order] = sorters[order].sorted(), 0
            for ngrams in self._chunks(order):
                self.sizes[order] += len(ngrams.words)
                if may_have_gaps and order > 2:
                    sorters[order - 1].add(_contexts_of(ngrams, order - 1), 1, 1)
                    sorters[order - 1].add(ids_of(ngrams, order)[:, 1:], 1, 1)

    def _chunks(self, order: int) -> Iterator[Counts]:
        if order == 1:
            yield distinct(self.words[:, None], self._width)
        elif order in self._ngrams:
            yield from self._ngrams[order].below_root()

    def _backoffs(self, order: int) -> SegmentSum:
        """The contexts of so many words, as n-grams whose adjusted count is log α, in units."""
        sorter = Sorter(self._scratch, self._width)
        with progress.paused():
            for ngrams in self._chunks(order + 1):
                left, left_below = (
                    1 - np.add.reduceat(self._probabilities(ngrams, depth), ngrams.starts[:-1])
                    for depth in (order, order - 1)
                )
                full = left_below < NOTHING_LEFT
                weights = np.where(full, 1, left / np.where(full, 1, left_below))
                sorter.add(_contexts_of(ngrams, order), 1, to_units(log10_of(weights)))
            return sorter.sorted()

    def _probabilities(self, ngrams: Counts, depth: int) -> np.ndarray:
        """For each follower, the mixture's probability after the last `depth` words before it."""
        total = np.zeros(len(ngrams.words))
        rows = ids_of(ngrams, int(ngrams.depths[0]) + 1)[:, -1 - depth :]
        models = self._scorers, self._mixed.components, self._mixed.weights_of_last(rows)
        for scorer, component, weights in zip(*models, strict=True):
            scores = scorer.score_last(component.to_own[rows]).probabilities
            total += weights * component.knows(ngrams.words) * scores
        return total


def _listable_scorers(mixed: MixedScorer) -> list[TreeScorer]:
    if mixed.caveat:
        raise UsageError(
            f"this mixture has no ARPA form: {mixed.caveat}; choose an estimator such as mkn"
        )
    scorers = [each.scorer for each in mixed.components if type(each.scorer) is TreeScorer]
    if len(scorers) < len(mixed.components):
        raise UsageError(
            "a mixture with `adaptive`, a whole-model estimator, Bloom filters or a KenLM binary "
            "has no ARPA form; choose an estimator such as mkn, or `export` that model first"
        )
    return scorers


def _contexts_of(ngrams: Counts, depth: int) -> np.ndarray:
    return ngrams.keys[:, depth - 1 :: -1]
