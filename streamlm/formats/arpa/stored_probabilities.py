"""How a model imported from ARPA holds its numbers, and the estimator that reads them.

Segments store two numbers with each n-gram; `Listed` says what they are here. A context's back-off
is held in the same way by its HIDDEN_MASS follower; without one it is 0.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamlm.base.errors import UsageError
from streamlm.counting.counts import Counts
from streamlm.estimators.base import BACKED_OFF, Estimator
from streamlm.estimators.contexts import Statistics
from streamlm.native import formula
from streamlm.store.snapshot import Snapshot
from streamlm.store.state import QUANTISED

UNITS = 10**7  # to 1 in log10; part of the file format
_NATS_PER_UNIT = math.log(10) / UNITS
LOG10_FLOOR = -400  # stands for -inf: its power of ten is 0 as a float64
UNLISTED_LOG10 = -100  # for <unk> or </s> where the file has none, as in KenLM
QUANTISED_CAVEAT = "its probabilities are quantised, so their sums are only near 1"


class Listed(NamedTuple):
    """The two numbers of each n-gram in a chunk."""

    lines: np.ndarray  # how many lines gave it; 1 in a stored model
    log10s: np.ndarray  # the sum of their logarithms, in UNITS

    @classmethod
    def of(cls, chunk: Counts) -> "Listed":
        return cls(chunk.counts, chunk.adjusted)

    def stored_in(self, chunk: Counts) -> Counts:
        return Counts(*chunk[:4], *self)


@dataclass(frozen=True)
class StoredProbabilities(Estimator):
    name = "arpa"
    reads_adjusted = True  # which holds the logarithm
    quantised: bool = False

    @property
    def caveat(self) -> str | None:
        return QUANTISED_CAVEAT if self.quantised else None

    @property
    def form(self) -> int:
        return BACKED_OFF

    @property
    def normalised(self) -> bool:
        return False

    def constants(self, statistics: Statistics, order: int) -> tuple[float, ...]:
        return (1.0 if order > 1 else statistics.vocabulary_size * 10.0**UNLISTED_LOG10,)

    @staticmethod
    @formula
    def kept(r: Any, k: np.ndarray) -> Any:
        return np.exp(r * _NATS_PER_UNIT)

    @staticmethod
    @formula
    def context_terms(h: Any, k: np.ndarray, v: int) -> tuple[Any, Any]:
        return 1.0, k[0] * np.exp(h.hidden_adjusted * _NATS_PER_UNIT)


def stored_estimator(snapshot: Snapshot, spec: str | None) -> StoredProbabilities:
    """The one estimator that an imported ARPA model has."""
    if spec is not None:
        raise UsageError(
            f"{snapshot.path.name} holds back-off probabilities, not counts, so the estimator "
            f"{spec!r} cannot read it; leave the estimator out"
        )
    return StoredProbabilities(QUANTISED in snapshot.state.approximations)
