"""The estimator that reads a quantised model: an imported ARPA model's tree, holding codes."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamlm.compact.codebooks import Codebook, stored_codebooks
from streamlm.estimators.base import by_count
from streamlm.estimators.contexts import Statistics
from streamlm.formats.arpa.stored_probabilities import UNITS, StoredProbabilities, stored_estimator
from streamlm.native import formula
from streamlm.store.snapshot import Snapshot

_NATS_PER_UNIT = math.log(10) / UNITS


@dataclass(frozen=True)
class CodedProbabilities(StoredProbabilities):
    """From k[2] on, the constants are each code's probability and weight, in turn.

    A unigram's two numbers are logarithms and not codes. k[0] and k[1] scale those, and are 0 at
    the orders that have codes.
    """

    codebooks: dict[int, Codebook] = field(default_factory=dict, compare=False, repr=False)

    def constants(self, statistics: Statistics, order: int) -> np.ndarray:  # type: ignore[override]
        sizes = (len(column) for book in self.codebooks.values() for column in book)
        k = np.ones((1 + max(sizes, default=1), 2))
        k[0] = _NATS_PER_UNIT * (order == 1), _NATS_PER_UNIT * (order == 2)
        if order == 1:
            k[1, 1] = super().constants(statistics, order)[0]
        else:
            log10s = self.codebooks[order].probabilities.astype(np.float64)
            k[1 : 1 + len(log10s), 0] = 10**log10s
        if order > 2:
            log10s = self.codebooks[order - 1].backoffs.astype(np.float64)
            k[1 : 1 + len(log10s), 1] = 10**log10s
        return k.ravel()

    @staticmethod
    @formula
    def kept(r: Any, k: np.ndarray) -> Any:
        return np.exp(r * k[0]) * by_count(k, 2 + 2 * np.maximum(r, 0))

    @staticmethod
    @formula
    def context_terms(h: Any, k: np.ndarray, v: int) -> tuple[Any, Any]:
        code = h.hidden_adjusted
        return 1.0, np.exp(code * k[1]) * by_count(k, 3 + 2 * np.maximum(code, 0))


def coded_estimator(snapshot: Snapshot, spec: str | None) -> CodedProbabilities:
    stored_estimator(snapshot, spec)
    return CodedProbabilities(quantised=True, codebooks=stored_codebooks(snapshot))
