"""Scores a tiered model as if its first sightings were stored, by asking the filters for them."""

import numpy as np

from streamlm.base.errors import UsageError
from streamlm.base.ids import BOS, GAP, UNK
from streamlm.base.resources import Resources
from streamlm.bloom.filter_scorer import FilterScorer
from streamlm.bloom.keys import before, ngrams_ending
from streamlm.bloom.tier.lifecycle import FIRST_TIERED_ORDER
from streamlm.bloom.tier.sightings import Sightings
from streamlm.counting.counts import Counts
from streamlm.counting.keys import key_of
from streamlm.estimators.base import INTERPOLATED, Estimator, lengthened
from streamlm.estimators.contexts import Contexts, Statistics
from streamlm.query.recursion import TokenScores
from streamlm.query.tree_scorer import TreeScorer
from streamlm.store.snapshot import Snapshot

_CAVEAT = "probing the Bloom filters adds the mass of their false positives"


def _lone_terms(estimator: Estimator, statistics: Statistics, order: int) -> tuple[float, float]:
    """The share and the weight of a context that was seen once."""
    one = np.ones(1, np.int64)
    key, depth = key_of([UNK] * (order - 1), order - 1), np.full(1, order - 1, np.uint8)
    lone = Counts(key, depth, np.arange(2), np.full(1, UNK, np.uint32), one, one)
    share, weight = estimator.terms(Contexts(lone, statistics, lambda _: np.zeros(1)))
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
        self._form = estimator.form
        self._sightings = Sightings(snapshot, resources.memory // 4)
        share = Resources(resources.memory * 2 // 3, resources.threads)
        self._tables = TreeScorer(snapshot, estimator, share)
        orders = range(2, self.order + 1)
        self._lone = {n: _lone_terms(estimator, self._tables.statistics, n) for n in orders}

    def score_part(self, ids: np.ndarray) -> TokenScores:
        trace, predicted = self._tables.trace(ids), (ids != BOS) & (ids != GAP)
        scores = np.where(predicted, self._tables.unigrams[ids], 1)
        orders, found = predicted.astype(np.uint8), predicted
        whole, hashes = ids != GAP, self.hashes[ids]
        for order in range(2, self.order + 1):
            whole = predicted & before(whole)
            stored_context, h = trace.reach >= order - 1, trace.findings[:, order - 1]
            share, weight = h["kept"] / h["whole"], np.where(whole, h["weight"], 1)
            if order >= FIRST_TIERED_ORDER:
                # Every hidden follower is taken to be seen once.
                hidden_share = self._lone[order][0] / h["whole"] * (h["hidden_types"] > 0)
                if self._form == INTERPOLATED:
                    weight -= hidden_share * np.minimum(h["hidden_types"], h["hidden_adjusted"])
                lone = whole & ~stored_context & before(found)
                hidden_share[lone], weight[lone] = self._lone[order]
                # A context that is not stored has as many followers as its own count.
                times = before(trace.findings["count"][:, order - 2])
                hidden_share[lone] /= np.maximum(times[lone], 1)
                asked = np.flatnonzero(found & (share == 0) & (hidden_share > 0))
                asked = asked[self._sightings.has(ngrams_ending(hashes, asked, order))]
                share[asked] = hidden_share[asked]
            found = share > 0
            scores, orders[found] = lengthened(self._form, share, found, weight, scores), order
        return TokenScores(scores, orders)

    def followers(self, word: int) -> tuple[np.ndarray, np.ndarray]:
        context = np.array([word] if self.order > 1 else [], np.uint32)
        return self._tables.followers(context)[0], self._tables.unigrams
