"""Scores a tiered model as if its first sightings were stored, by asking the filters for them."""

from dataclasses import dataclass, field

import numpy as np

from streamlm.base.errors import UsageError
from streamlm.base.ids import BOS, GAP, UNK
from streamlm.base.resources import Resources
from streamlm.bloom.filter_scorer import FilterScorer
from streamlm.bloom.keys import before, keys_of, sums_in_text
from streamlm.bloom.tier.lifecycle import FIRST_TIERED_ORDER
from streamlm.bloom.tier.sightings import Sightings
from streamlm.counting.counts import Counts
from streamlm.counting.keys import key_of
from streamlm.estimators.base import INTERPOLATED, Estimator, Terms
from streamlm.estimators.contexts import Contexts, Statistics
from streamlm.query.cached_scorer import CachedScorer, statistics_of
from streamlm.query.walk import TokenScores
from streamlm.store.snapshot import Snapshot

_CAVEAT = "probing the Bloom filters adds the mass of their false positives"


@dataclass(frozen=True)
class _Unhiding(Estimator):
    """An estimator's terms with every hidden follower taken to be seen once.

    The one feature is the share of such a follower, or 0 if the context hides none.
    """

    feature_count = 1
    inner: Estimator = field(default_factory=Estimator)

    @property
    def form(self) -> int:
        return self.inner.form

    def unseen_weight(self, statistics: Statistics) -> float:
        return self.inner.unseen_weight(statistics)

    def terms(self, contexts: Contexts) -> Terms:
        share, weight, _ = self.inner.terms(contexts)
        if contexts.order < FIRST_TIERED_ORDER:
            return Terms(share, weight, np.zeros((len(weight), 1)))
        interpolated = self.form == INTERPOLATED
        total = contexts.adjusted_total if interpolated else contexts.total
        each = self.lone_terms(contexts.statistics, contexts.order)[0] / np.maximum(total, 1)
        if interpolated:
            weight = weight - each * np.minimum(contexts.hidden_types, contexts.hidden_adjusted)
        return Terms(share, weight, (each * (contexts.hidden_types > 0))[:, None])

    def lone_terms(self, statistics: Statistics, order: int) -> tuple[float, float]:
        """The share and the weight of a context that was seen once."""
        one = np.ones(1, np.int64)
        key, depth = key_of([UNK] * (order - 1), order - 1), np.full(1, order - 1, np.uint8)
        lone = Counts(key, depth, np.arange(2), np.full(1, UNK, np.uint32), one, one)
        share, weight, _ = self.inner.terms(Contexts(lone, statistics, lambda _: np.zeros(1)))
        return float(share[0]), float(weight[0])


class ProbingScorer(FilterScorer):
    """A filter is asked only for an n-gram whose prefix and suffix have both been found."""

    def __init__(self, snapshot: Snapshot, estimator: Estimator, resources: Resources) -> None:
        if not snapshot.state.tier:
            raise UsageError(
                f"{snapshot.path} has no Bloom filters to probe: it was made without --bloom, or "
                f"has dropped them; use `{estimator.name}` without probe=true"
            )
        super().__init__(snapshot)
        self.caveat = "; ".join(filter(None, [estimator.caveat, _CAVEAT]))
        self._snapshot, self._interpolated = snapshot, estimator.form == INTERPOLATED
        self._sightings = Sightings(snapshot, resources.memory // 4)
        unhiding = _Unhiding(estimator)
        self._tables = CachedScorer(
            snapshot, unhiding, Resources(resources.memory * 2 // 3, resources.threads)
        )
        statistics = statistics_of(snapshot)
        self._lone = {n: unhiding.lone_terms(statistics, n) for n in range(2, self.order + 1)}

    def score_part(self, ids: np.ndarray) -> TokenScores:
        trace, predicted = self._tables.trace(ids), (ids != BOS) & (ids != GAP)
        scores = np.where(predicted, self._tables.table.unigrams[ids], 1)
        orders, found = predicted.astype(np.uint8), predicted
        for order, whole, sums in sums_in_text(ids, self.hashes, range(2, self.order + 1)):
            stored_context, share = trace.seen[:, order - 1], trace.shares[:, order - 1].copy()
            weight = np.where(stored_context, trace.weights[:, order - 1], 1)
            weight[whole & ~stored_context] = self._tables.rule.unseen_weight
            if order >= FIRST_TIERED_ORDER:
                lone = whole & ~stored_context & before(found)
                hidden_share = trace.features[:, order - 1, 0].copy()
                hidden_share[lone], weight[lone] = self._lone[order]
                asked = np.flatnonzero(found & (share == 0) & (hidden_share > 0))
                asked = asked[self._sightings.has(order, keys_of(sums[asked]))]
                share[asked] = hidden_share[asked]
            found = share > 0
            scores = share + weight * scores * (self._interpolated | ~found)
            orders[found] = order
        return TokenScores(scores, orders)

    def followers(self, word: int) -> tuple[np.ndarray, np.ndarray]:
        counts = self._snapshot.counts
        words = counts.fetch(key_of([word], counts.width)).words
        return words[words >= UNK], self._tables.table.unigrams
