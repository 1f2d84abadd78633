"""Flat discounting, which takes nothing off in a context that every word has followed."""

import numpy as np

from streamlm.base.ids import EOS
from streamlm.base.resources import Resources
from streamlm.estimators.additive import MaximumLikelihood
from streamlm.estimators.base import Estimator
from streamlm.query.recursion import TokenScores
from streamlm.query.scorer import Scorer
from streamlm.query.tree_scorer import TreeScorer
from streamlm.store.snapshot import Snapshot


class FullContextScorer(Scorer):
    """`kept` does not see the context, so c / C is put in afterwards."""

    def __init__(self, snapshot: Snapshot, estimator: Estimator, resources: Resources) -> None:
        self._discounted = TreeScorer(snapshot, estimator, resources)
        self._plain = TreeScorer(snapshot, MaximumLikelihood(), resources)
        self._size = snapshot.state.vocabulary_size
        self._any_may_be_full = snapshot.state.ngrams[0] >= self._size

    @property
    def warm(self) -> bool:
        return self._discounted.warm

    def expect(self, tokens: int) -> None:
        self._discounted.expect(tokens)

    def score(self, ids: np.ndarray, first: int = 0) -> TokenScores:
        scores = self._discounted.score(ids, first)
        if len(full := self._in_full_contexts(ids, first)):
            scores.probabilities[full] = self._plain.score(ids, first).probabilities[full]
        return scores

    def distribution(self, context: np.ndarray) -> np.ndarray:
        full = self._in_full_contexts(np.append(context, np.uint32(EOS)), len(context))
        return (self._plain if len(full) else self._discounted).distribution(context)

    def _in_full_contexts(self, ids: np.ndarray, first: int) -> np.ndarray:
        if not self._any_may_be_full:
            return np.empty(0, np.intp)
        trace = self._plain.trace(ids, first)
        tokens = np.flatnonzero(trace.orders)
        followers = trace.findings["stored_types"][tokens, trace.lengths[tokens]]
        return first + tokens[followers >= self._size]
