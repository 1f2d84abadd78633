"""Adds up the models' probabilities.

A model gives 0 to a word that only others know, and its `<unk>` probability to the words that none
knows. So each model sums to 1 over the union, and so does the mixture.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from streamlm.base.ids import UNK
from streamlm.mixture.component import Component
from streamlm.mixture.distributions import SparseSum
from streamlm.native import kernel
from streamlm.query.recursion import TokenScores
from streamlm.query.scorer import Distributions, Scorer

Score = Callable[[np.ndarray, int], TokenScores]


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

    def words_that_matter(self, ids: np.ndarray, order: int) -> int:
        kept = 0
        for scorer, _, to_own, _ in self.components:
            own = to_own[ids]
            matched = int(scorer.score(own, len(own) - 1).orders[-1])
            kept = max(kept, scorer.words_that_matter(own, matched))
        return kept

    def document_scorer(self) -> Score:
        scores = [each.scorer.document_scorer() for each in self.components]
        forgetful = scores == [each.scorer.score for each in self.components]
        return self.score if forgetful else partial(self._score, scores)

    def distribution(self, context: np.ndarray) -> np.ndarray:
        total = np.zeros(len(self.components[0].to_own))
        for scorer, weight, to_own, from_own in self.components:
            _add_distribution(scorer.distribution(to_own[context]), weight, from_own, total)
        return total

    def distributions(self, ids: np.ndarray, ends: np.ndarray) -> Iterator[Distributions]:
        return self._sparse_sum.distributions(ids, ends)

    @cached_property
    def _sparse_sum(self) -> SparseSum:
        return SparseSum(self.components)

    def weights_of_last(self, ngrams: np.ndarray) -> np.ndarray:
        """[model, row, or one for all]: the weights of each row's last word, after the others."""
        return np.array([[each.weight] for each in self.components])

    def _score(self, scores: list[Score], ids: np.ndarray, first: int) -> TokenScores:
        total = TokenScores(np.empty(len(ids)), np.empty(len(ids), np.uint8))
        ids, span = np.ascontiguousarray(ids), np.array([0, 1, len(ids)])
        for number, (score, each) in enumerate(zip(scores, self.components, strict=True)):
            own_ids = each.to_own.take(ids)
            add_scores(ids, own_ids, span, score(own_ids, first), each.weight, number, total)
        return total


@kernel
def add_scores(
    ids: np.ndarray,
    own_ids: np.ndarray,
    span: np.ndarray,
    own: TokenScores,
    weight: float,
    number: int,
    total: TokenScores,
) -> None:
    """Add one model's scores of ids[span[0]:][:span[2]]. Model number 0 starts the total."""
    for token in range(span[2]):
        at, index = np.uint64(span[0] + token), np.uint64(token)
        knows, order = (own_ids[at] != UNK) | (ids[at] == UNK), own.orders[index]
        before = total.probabilities[index] if number else 0.0
        total.probabilities[index] = (
            before + weight * knows * own.probabilities[index] if order else 1
        )
        total.orders[index] = max(total.orders[index] if number else 0, order * knows)


@kernel
def _add_distribution(
    own: np.ndarray, weight: float, from_own: np.ndarray, total: np.ndarray
) -> None:
    """Add one model's probabilities, which are by its own ids."""
    unknown = total[UNK] + weight * own[UNK]
    for id_ in range(len(own)):
        total[np.uint64(from_own[id_])] += weight * own[id_]
    total[UNK] = unknown
