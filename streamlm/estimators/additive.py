"""Relative frequencies, as they are or with a constant added to every count."""

from dataclasses import dataclass

from streamlm.estimators.base import FlatEstimator, Range, Terms, at_order, flat
from streamlm.estimators.contexts import Contexts, Statistics

_LEAST_K, _MOST_K = 1e-9, 1e6


def add_k(contexts: Contexts, k: float) -> Terms:
    """p(w|h) = (c(hw) + k) / (C(h) + k V)"""
    others = contexts.statistics.vocabulary_size - contexts.stored_types
    return flat(contexts, contexts.counts + k, contexts.hidden_count + k * others)


@dataclass(frozen=True)
class MaximumLikelihood(FlatEstimator):
    name = "mle"

    def terms(self, contexts: Contexts) -> Terms:
        return add_k(contexts, 0.0)

    def unseen_weight(self, statistics: Statistics) -> float:
        return 0.0


@dataclass(frozen=True)
class Laplace(FlatEstimator):
    name = "laplace"

    def terms(self, contexts: Contexts) -> Terms:
        return add_k(contexts, 1.0)


@dataclass(frozen=True)
class ExpectedLikelihood(FlatEstimator):
    name = "ele"

    def terms(self, contexts: Contexts) -> Terms:
        return add_k(contexts, 0.5)


@dataclass(frozen=True)
class Lidstone(FlatEstimator):
    name = "lidstone"
    k: tuple[float, ...] = (0.01,)

    def __post_init__(self) -> None:
        self.require_within("k", _LEAST_K, _MOST_K)

    def terms(self, contexts: Contexts) -> Terms:
        return add_k(contexts, *at_order(self.k, contexts.order))

    def ranges(self, statistics: Statistics, order: int) -> dict[str, Range]:
        return {"k": Range(at_order(self.k, order), _LEAST_K, _MOST_K)}
