"""Mixes class-based n-grams into `adaptive`, with weights that depend on the context.

    p′ = (p + Σ m_k p_k) / (1 + Σ m_k)

That is the caches' formula with totals of 1, and log m_k is linear in the same inputs.
"""

import numpy as np

from streamlm.adaptive.backbone import parameter
from streamlm.adaptive.caches import Readings, mix_in
from streamlm.adaptive.gates import bounded_exps, with_context
from streamlm.base.resources import Resources
from streamlm.classes.scorer import learned_scorers
from streamlm.estimators.adaptive import Adaptive
from streamlm.estimators.class_based import SIZES
from streamlm.estimators.kneser_ney import ModifiedKneserNey
from streamlm.store.snapshot import Snapshot


class ClassMixture:
    def __init__(self, snapshot: Snapshot, estimator: Adaptive, resources: Resources) -> None:
        self.scorers = learned_scorers(snapshot, SIZES, ModifiedKneserNey(), resources)
        self._weights = parameter(estimator, "class_weights")[int(estimator.cache)]
        self._order = snapshot.state.settings.order

    def read(self, ids: np.ndarray, first: int, inputs: np.ndarray) -> Readings:
        """Each p_k, for as many positions from `first` on as there are inputs."""
        part, lead = with_context(ids, first, first + len(inputs), self._order)
        counts = np.empty((len(inputs), len(SIZES)))
        for column, scorer in enumerate(self.scorers):
            counts[:, column] = scorer.score(part, lead).probabilities[lead:]
        return Readings(inputs, counts, np.ones_like(counts))

    def mix_into(self, out: np.ndarray, ids: np.ndarray, first: int, inputs: np.ndarray) -> None:
        """Turn p into p′, at the positions from `first` on."""
        mix_in(self.read(ids, first, inputs), self._weights, np.empty(len(SIZES)), out)

    def mixed(
        self, distribution: np.ndarray, context: np.ndarray, inputs: np.ndarray
    ) -> np.ndarray:
        odds = bounded_exps(self._weights @ inputs)
        by_class = np.array([scorer.distribution(context) for scorer in self.scorers])
        return (distribution + odds @ by_class) / (1 + odds.sum())
