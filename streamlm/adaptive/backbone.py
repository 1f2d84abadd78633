"""What `adaptive` starts from: modified Kneser-Ney's terms, and each context's statistics."""

from dataclasses import dataclass

import numpy as np

from streamlm.adaptive.defaults import DEFAULTS
from streamlm.estimators.adaptive import SHAPES, Adaptive
from streamlm.estimators.base import Estimator, Terms
from streamlm.estimators.contexts import Contexts, Statistics
from streamlm.estimators.kneser_ney import FALLBACK_DISCOUNTS, discounted_terms, estimated_discounts

FEATURES = 4
DISCOUNTED_COUNTS = np.array([1.0, 2.0, 3.0])
_SHARED_FROM_DEPTH, _TOP_ROW = 3, 4
_LARGEST_SHIFT = 12.0


def parameter(estimator: Adaptive, name: str) -> np.ndarray:
    return np.array(getattr(estimator, name) or DEFAULTS[name], np.float64).reshape(SHAPES[name])


def row_for(depth: int, top_order: int) -> int:
    """Which row of `discount_shifts` and of `gates` serves the contexts of so many words."""
    return _TOP_ROW if 0 < depth == top_order - 1 else min(depth, _SHARED_FROM_DEPTH)


def shifted_discounts(statistics: Statistics, depth: int, shifts: np.ndarray) -> np.ndarray:
    """The estimated D_k, with the log odds of D_k / k shifted, so that it stays inside (0, k)."""
    estimated = estimated_discounts(statistics, depth + 1) or FALLBACK_DISCOUNTS
    part = np.minimum(estimated / DISCOUNTED_COUNTS, 0.999)
    shift = shifts[row_for(depth, statistics.top_order)].clip(-_LARGEST_SHIFT, _LARGEST_SHIFT)
    odds = part / (1 - part) * np.exp(shift)
    return DISCOUNTED_COUNTS * odds / (1 + odds)


def context_features(contexts: Contexts) -> np.ndarray:
    """[contexts, FEATURES]: log S, log T, the share of singletons, and log C/S.

    The root's are 0, so that it can stand in for any context that is missing.
    """
    features = np.zeros((len(contexts.keys), FEATURES))
    if contexts.order > 1:
        total, types = np.maximum(contexts.adjusted_total, 1), np.maximum(contexts.types, 1)
        features[:, 0], features[:, 1] = np.log(total), np.log(types)
        features[:, 2] = (contexts.sum(contexts.adjusted == 1) + contexts.hidden_types) / types
        features[:, 3] = np.log(np.maximum(contexts.total / total, 1))
    return features


@dataclass(frozen=True, eq=False)
class Backbone(Estimator):
    feature_count = FEATURES
    shifts: np.ndarray

    def terms(self, contexts: Contexts) -> Terms:
        discounts = shifted_discounts(contexts.statistics, contexts.order - 1, self.shifts)
        terms = discounted_terms(contexts, tuple(discounts))
        return terms._replace(features=context_features(contexts))
