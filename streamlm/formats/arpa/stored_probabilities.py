"""How a model imported from ARPA holds its numbers, and the estimator that reads them.

Segments store two numbers with each n-gram; `Listed` says what they are here. A context's back-off
is held in the same way by its HIDDEN_MASS follower; without one it is 0.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamlm.base.errors import UsageError
from streamlm.counting.counts import Counts
from streamlm.estimators.base import BACKED_OFF, Estimator, Terms
from streamlm.estimators.contexts import Contexts
from streamlm.store.snapshot import Snapshot

UNITS = 10**7  # to 1 in log10; part of the file format
LOG10_FLOOR = -400  # stands for -inf: its power of ten is 0 as a float64
UNLISTED_LOG10 = -100  # for <unk> or </s> where the file has none, as in KenLM


class Listed(NamedTuple):
    """The two numbers of each n-gram in a chunk."""

    lines: np.ndarray  # how many lines gave it; 1 in a stored model
    log10s: np.ndarray  # the sum of their logarithms, in UNITS

    @classmethod
    def of(cls, chunk: Counts | Contexts) -> "Listed":
        return cls(chunk.counts, chunk.adjusted)

    def stored_in(self, chunk: Counts) -> Counts:
        return Counts(*chunk[:4], *self)


@dataclass(frozen=True)
class StoredProbabilities(Estimator):
    name = "arpa"

    @property
    def form(self) -> int:
        return BACKED_OFF

    def terms(self, contexts: Contexts) -> Terms:
        weight = _power_of_ten(contexts.hidden_adjusted)
        if contexts.order == 1:
            weight *= contexts.statistics.vocabulary_size * 10.0**UNLISTED_LOG10
        return Terms(_power_of_ten(Listed.of(contexts).log10s), weight)


def stored_estimator(snapshot: Snapshot, spec: str | None) -> StoredProbabilities:
    """The one estimator that an imported ARPA model has."""
    if spec is not None:
        raise UsageError(
            f"{snapshot.path} holds ARPA probabilities, not counts, so the estimator "
            f"{spec!r} cannot read it; leave the estimator out"
        )
    return StoredProbabilities()


def _power_of_ten(units: np.ndarray) -> np.ndarray:
    return np.exp(units * (np.log(10) / UNITS))
