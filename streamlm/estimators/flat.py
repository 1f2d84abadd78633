"""Estimators that use the longest context alone, and their joint form."""

from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np

from streamlm.estimators.base import FLAT, Estimator, by_count
from streamlm.estimators.contexts import COUNTS, Statistics
from streamlm.native import formula


@formula
def flat(h: Any, kept: Any, rest: Any, v: int) -> tuple[Any, Any]:
    """FLAT terms, given what the stored followers keep together. The other words divide `rest`."""
    others = v - h.stored_types
    rest = rest * (others > 0)
    empty = kept + rest <= 0
    return kept + rest + empty, (rest + empty) / (kept + rest + empty) / np.maximum(others, 1)


@dataclass(frozen=True)
class FlatEstimator(Estimator):
    joint: bool = field(default=False, kw_only=True)
    normalize: bool = field(default=True, kw_only=True)

    @property
    def form(self) -> int:
        return FLAT

    def resolved(self) -> Estimator:
        self.require(self.joint or self.normalize, "normalize", "joint=true with it")
        self.require(self.form == FLAT or not self.joint, "joint", "flat=true with it")
        return Joint(self) if self.joint else self


@formula
def _joint_count(k: np.ndarray, r: Any) -> Any:
    """r*, which beyond the listed counts goes on in a straight line."""
    return by_count(k[2:], r) + k[1] * np.maximum(r - (len(k) - 3), 0)


@dataclass(frozen=True)
class Joint(Estimator):
    """A flat estimator smooths all Vⁿ n-grams as the followers of one context, to give P(hw).

    With r* = N P, p(w|h) = r*(hw) / Σ r*(h·), or without `normalize`, r*(hw) / C(h).
    `k` is `normalize`, the slope of r* at high counts, and r* for each count from 0.
    """

    sums_kept = True
    smoother: FlatEstimator

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.smoother.name

    @property
    def form(self) -> int:
        return FLAT

    @property
    def caveat(self) -> str | None:
        return (
            None if self.smoother.normalize else "normalize=false gives scores, not probabilities"
        )

    def constants(self, statistics: Statistics, order: int) -> np.ndarray:
        statistics, smoother = statistics._replace(joint=True), self.smoother
        k = np.array(smoother.constants(statistics, order), np.float64)
        n, total = statistics.counts_of_counts(order)[1:], max(statistics.occurrences(order), 1)
        kept = smoother.kept(COUNTS[1:], k)
        slope = smoother.kept(COUNTS[-1] + 1, k) - kept[-1]
        everything = SimpleNamespace(
            total=float(total),
            types=n.sum(),
            stored_types=n.sum(),
            singletons=n[0],
            hidden_count=0,
            hidden_types=0,
            all_kept=n @ kept + slope * (total - n @ COUNTS[1:]),
        )
        possible = n.sum() + statistics.unseen_ngrams(order)
        if order == 1:
            possible = statistics.vocabulary_size
        whole, weight = smoother.context_terms(everything, k, possible)
        adjusted = total * np.concatenate([[slope / whole, weight], kept / whole])
        return np.append(smoother.normalize, adjusted)

    @staticmethod
    @formula
    def kept(r: Any, k: np.ndarray) -> Any:
        return _joint_count(k, r)

    @staticmethod
    @formula
    def context_terms(h: Any, k: np.ndarray, v: int) -> tuple[Any, Any]:
        # Hidden followers are taken to have counts that are as even as their sum allows.
        low = h.hidden_count // np.maximum(h.hidden_types, 1)
        higher = h.hidden_count - low * h.hidden_types
        lower = h.hidden_types - higher
        hidden = lower * _joint_count(k, low) + higher * _joint_count(k, low + 1)
        whole, weight = flat(h, h.all_kept, hidden + np.maximum(v - h.types, 0) * k[2], v)
        divisor = k[0] * whole + (1 - k[0]) * np.maximum(h.total, 1)
        return divisor, weight * whole / divisor
