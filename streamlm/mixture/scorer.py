"""Adds up the models' probabilities.

A model gives 0 to a word that only others know, and its `<unk>` probability to the words that none
knows. So each model sums to 1 over the union, and so does the mixture.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from streamlm.base.ids import UNK
from streamlm.query.recursion import TokenScores
from streamlm.query.scorer import Scorer

Score = Callable[[np.ndarray, int], TokenScores]


class Component(NamedTuple):
    scorer: Scorer
    weight: float
    to_own: np.ndarray  # uint32: its id of each of the union's
    knows: np.ndarray  # bool, by the union's id

    @classmethod
    def of(cls, scorer: Scorer, weight: float, to_own: np.ndarray) -> "Component":
        return cls(scorer, weight, to_own, (to_own != UNK) | (np.arange(len(to_own)) == UNK))


class MixedScorer(Scorer):
    def __init__(self, components: Sequence[Component]) -> None:
        self.components = components
        self.caveat = next(filter(None, (each.scorer.caveat for each in components)), None)

    @property
    def warm(self) -> bool:
        return all(each.scorer.warm for each in self.components)

    def expect(self, tokens: int) -> None:
        for each in self.components:
            each.scorer.expect(tokens)

    def score(self, ids: np.ndarray, first: int = 0) -> TokenScores:
        return self._score([each.scorer.score for each in self.components], ids, first)

    def document_scorer(self) -> Score:
        scores = [each.scorer.document_scorer() for each in self.components]
        forgetful = scores == [each.scorer.score for each in self.components]
        return self.score if forgetful else partial(self._score, scores)

    def distribution(self, context: np.ndarray) -> np.ndarray:
        total = np.zeros(len(self.components[0].to_own))
        for scorer, weight, to_own, knows in self.components:
            total += weight * knows * scorer.distribution(to_own[context])[to_own]
        return total

    def _score(self, scores: list[Score], ids: np.ndarray, first: int) -> TokenScores:
        rows, orders = np.empty((len(scores), len(ids))), np.zeros(len(ids), np.uint8)
        for row, score, component in zip(rows, scores, self.components, strict=True):
            own, known = score(component.to_own.take(ids), first), component.knows.take(ids)
            np.multiply(own.probabilities, known, out=row)
            np.maximum(orders, own.orders * known, out=orders)
        return TokenScores(self._combine(rows, orders), orders)

    def _combine(self, rows: np.ndarray, orders: np.ndarray) -> np.ndarray:
        total = sum(each.weight * row for each, row in zip(self.components, rows, strict=True))
        return np.where(orders, total, 1.0)
