"""Prunes a model that holds probabilities. The survivors keep theirs, and each context gets the
back-off that makes it sum to 1 again: α(h) = (1 − Σ p(w|h)) / (1 − Σ p(w|h′)).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streamlm.base import progress
from streamlm.base.ids import HIDDEN_MASS, UNK
from streamlm.counting.addition import add_up
from streamlm.counting.counts import Counts
from streamlm.estimators.base import NOTHING_LEFT, Estimator, Terms
from streamlm.estimators.contexts import Contexts, Statistics
from streamlm.formats.arpa.stored_probabilities import Listed, StoredProbabilities
from streamlm.formats.arpa.text_writer import log10_of, to_units
from streamlm.pruning.file_size import Ranks, as_rank
from streamlm.pruning.hidden_mass import Hider
from streamlm.pruning.plan import Plan
from streamlm.pruning.survivors import Survivors
from streamlm.query.levels import Root
from streamlm.store.scratch import Scratch
from streamlm.store.segments import SegmentSum


class ListedPlan(Plan):
    has_counts = False

    def _estimator_of(self, spec: str) -> Estimator:
        return StoredProbabilities()

    def _ranked(
        self, counts: SegmentSum, ranks: Ranks, scratch: Scratch, threshold: float
    ) -> Survivors:
        progress.begin("dropping n-grams", counts.ngrams)
        least = as_rank(threshold)
        thinned = _Thinned(counts, self._order, lambda chunk: ranks(chunk) >= least)
        return _Reweighted(self._put_aside(thinned, scratch), self._statistics)


class _Thinned(Survivors):
    """What is dropped leaves its context's back-off as it was."""

    def _thin(self, hider: Hider, chunk: Counts, chosen: np.ndarray) -> Counts:
        lines, log10s = Listed.of(chunk)
        log10s = np.where(chosen | (chunk.words < UNK), log10s, 0)
        return super()._thin(hider, Listed(lines, log10s).stored_in(chunk), chosen)


@dataclass(frozen=True)
class _Renormalised(StoredProbabilities):
    def terms(self, contexts: Contexts) -> Terms:
        """Where rounding or quantisation leaves nothing to share out, the back-off stays."""
        share, weight = super().terms(contexts)
        if contexts.order > 1:
            left, left_below = 1 - contexts.sum(share), 1 - contexts.sum(contexts.lower)
            np.divide(left, left_below, weight, where=np.minimum(left, left_below) > NOTHING_LEFT)
        return Terms(share, weight)


class _Reweighted(Survivors):
    def __init__(self, counts: SegmentSum, statistics: Statistics) -> None:
        super().__init__(counts, statistics.top_order, None)
        self._unigrams = Root(counts, _Renormalised(), statistics)

    def chunks(self, families: range) -> Iterator[Counts]:
        return map(self._reweighted, super().chunks(families))

    def _reweighted(self, chunk: Counts) -> Counts:
        weights = np.empty(len(chunk.keys))
        for depth, level in enumerate(self._unigrams.levels_of(chunk, chunk.width), 1):
            weights[chunk.depths == depth] = level.terms.weight[: level.own]
        ones = np.ones(len(weights), np.int64)
        hidden = np.full(len(weights), HIDDEN_MASS, np.uint32)
        backoffs = Listed(ones, to_units(log10_of(weights)))
        contexts = Counts(chunk.keys, chunk.depths, np.arange(len(ones) + 1), hidden, *backoffs)
        parts = chunk.keep(chunk.words >= UNK), contexts
        return add_up([part for part in parts if len(part.keys)], chunk.width)
