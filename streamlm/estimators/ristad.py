"""The natural law of succession (Ristad, 1995)."""

from dataclasses import dataclass

import numpy as np

from streamlm.estimators.base import FlatEstimator, Terms, flat
from streamlm.estimators.contexts import Contexts


@dataclass(frozen=True)
class NaturalLaw(FlatEstimator):
    """p(w|h) = (c + 1)(C + 1 − T) / (C² + C + 2T) for a seen hw, and the unseen words divide
    T(T + 1) / (C² + C + 2T). Once every word has followed h, it is Laplace's law.
    """

    name = "ristad"

    def terms(self, contexts: Contexts) -> Terms:
        types = contexts.types
        factor = np.maximum(contexts.total + 1 - types, 1)
        unseen = np.where(types < contexts.statistics.vocabulary_size, types * (types + 1.0), 0)
        hidden = (contexts.hidden_count + contexts.hidden_types) * factor
        return flat(contexts, (contexts.counts + 1) * contexts.spread(factor), hidden + unseen)
