"""Estimators that give the lower order m(h) pseudo-counts, and differ only in m:

p(w|h) = (c(hw) + m(h) p(w|h′)) / (C(h) + m(h))
"""

from dataclasses import dataclass

import numpy as np

from streamlm.estimators.base import (
    BACKED_OFF,
    INTERPOLATED,
    Estimator,
    Range,
    Terms,
    at_order,
    backed_off,
)
from streamlm.estimators.contexts import Contexts, Statistics

_LEAST, _MOST = 1e-3, 1e6


def with_pseudo_counts(contexts: Contexts, m: np.ndarray | float) -> Terms:
    whole = contexts.total + m
    return Terms(contexts.counts / contexts.spread(whole), (m + contexts.hidden_count) / whole)


@dataclass(frozen=True)
class WittenBell(Estimator):
    """m(h) = scale T(h) (Witten & Bell, 1991, method C, which has scale 1)."""

    name = "witten-bell"
    coupled = ("interpolate",)
    interpolate: bool = True
    scale: tuple[float, ...] = (1.0,)

    def __post_init__(self) -> None:
        self.require_within("scale", _LEAST, _MOST)

    @property
    def form(self) -> int:
        return INTERPOLATED if self.interpolate else BACKED_OFF

    def terms(self, contexts: Contexts) -> Terms:
        (scale,) = at_order(self.scale, contexts.order)
        terms = with_pseudo_counts(contexts, scale * np.maximum(contexts.types, 1))
        return terms if self.interpolate else backed_off(contexts, terms.share)

    def ranges(self, statistics: Statistics, order: int) -> dict[str, Range]:
        return {"scale": Range(at_order(self.scale, order), _LEAST, _MOST)}


@dataclass(frozen=True)
class MacKayPeto(Estimator):
    """m(h) = alpha, the strength of a Dirichlet prior (MacKay & Peto, 1995)."""

    name = "mackay-peto"
    alpha: tuple[float, ...] = (1000.0, 100.0, 30.0)

    def __post_init__(self) -> None:
        self.require_within("alpha", _LEAST, _MOST)

    def terms(self, contexts: Contexts) -> Terms:
        return with_pseudo_counts(contexts, *at_order(self.alpha, contexts.order))

    def ranges(self, statistics: Statistics, order: int) -> dict[str, Range]:
        return {"alpha": Range(at_order(self.alpha, order), _LEAST, _MOST)}


@dataclass(frozen=True)
class OneCount(Estimator):
    """m(h) = gamma (n_1(h) + beta), with n_1(h) followers seen once (Chen & Goodman, 1996)."""

    name = "one-count"
    beta: tuple[float, ...] = (1.0,)
    gamma: tuple[float, ...] = (4.0,)

    def __post_init__(self) -> None:
        self.require_within("beta", _LEAST, _MOST)
        self.require_within("gamma", _LEAST, _MOST)

    def terms(self, contexts: Contexts) -> Terms:
        (beta,), (gamma,) = (at_order(each, contexts.order) for each in (self.beta, self.gamma))
        # The fewest that the hidden sums allow, which is exact if no hidden count exceeds 2.
        hidden_singletons = np.maximum(2 * contexts.hidden_types - contexts.hidden_count, 0)
        singletons = contexts.sum(contexts.counts == 1) + hidden_singletons
        return with_pseudo_counts(contexts, gamma * (singletons + beta))

    def ranges(self, statistics: Statistics, order: int) -> dict[str, Range]:
        return {
            "beta": Range(at_order(self.beta, order), _LEAST, _MOST),
            "gamma": Range(at_order(self.gamma, order), _LEAST, _MOST),
        }
