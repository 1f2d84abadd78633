"""How often a context was seen, which is its count as an n-gram."""

import threading
from functools import cached_property

import numpy as np

from streamlm.base.ids import GAP
from streamlm.base.resources import Resources
from streamlm.estimators.registry import parse_estimator
from streamlm.query.tree_scorer import TreeScorer
from streamlm.store.snapshot import Snapshot

_IDS_PER_SEARCH = 1 << 11


class ContextCounts:
    """As of the last commit. The n-grams lie all over the model, so they are searched in place."""

    def __init__(self, snapshot: Snapshot, memory: int) -> None:
        self._snapshot, self._memory, self._lock = snapshot, memory, threading.Lock()

    def of(self, contexts: np.ndarray) -> np.ndarray:
        """int64 for each row of ids in reading order."""
        counts, step = np.zeros(len(contexts), np.int64), contexts.shape[1] + 1
        known = np.flatnonzero((contexts < self._snapshot.state.id_limit).all(axis=1))
        rows = np.insert(contexts[known], 0, GAP, axis=1)
        with self._lock:
            for start in range(0, len(rows), most := _IDS_PER_SEARCH // step):
                findings = self._scorer.trace(rows[start : start + most].ravel()).findings
                counts[known[start : start + most]] = findings["count"][step - 1 :: step, step - 2]
        return counts

    @cached_property
    def _scorer(self) -> TreeScorer:
        return TreeScorer(self._snapshot, parse_estimator("mkn"), Resources(self._memory, 1))
