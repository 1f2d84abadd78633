"""Scores a mixture whose weights depend on the context: p(w|h) = Σ λ_i(h) p_i(w|h)."""

from collections.abc import Iterable, Sequence

import numpy as np

from streamlm.base.ids import EOS, GAP
from streamlm.estimators.kneser_ney import ModifiedKneserNey
from streamlm.mixture.component import Component
from streamlm.mixture.scorer import MixedScorer, Score
from streamlm.mixture.weightings import Totals, Weighting
from streamlm.mixture.weights import Apart, scored_apart
from streamlm.query.recursion import TokenScores
from streamlm.query.scorer import ALL_WORDS, Scorer
from streamlm.query.tree_scorer import TreeScorer
from streamlm.query.view import View

_TRACED_AT_ONCE = 1 << 13


class HistoryScorer(Apart):
    distributions = Scorer.distributions  # each context has weights of its own

    def __init__(
        self, components: Sequence[Component], views: Sequence[View], weighting: Weighting
    ) -> None:
        super().__init__(components)
        self._weighting = weighting
        self._constant = np.array([each.weight for each in components])
        # The models' own scorers may be of any kind, so the counts are read by the plainest.
        self._counters = [
            TreeScorer(view.snapshot, ModifiedKneserNey(), view.resources)  # type: ignore[arg-type]
            for view in views[weighting.reads]
        ]

    @property
    def warm(self) -> bool:
        return super().warm and all(each.warm for each in self._counters)

    def expect(self, tokens: int) -> None:
        super().expect(tokens)
        for each in self._counters:
            each.expect(tokens)

    def words_that_matter(self, ids: np.ndarray, order: int) -> int:
        """That a long context is unseen matters too."""
        return ALL_WORDS

    def distribution(self, context: np.ndarray) -> np.ndarray:
        weights = self._weights(np.append(context, np.uint32(EOS)), len(context))[:, 0].tolist()
        pairs = zip(self.components, weights, strict=True)
        return MixedScorer([each._replace(weight=w) for each, w in pairs]).distribution(context)

    def weights_of_last(self, ngrams: np.ndarray) -> np.ndarray:
        ids, step = np.insert(ngrams, 0, GAP, axis=1).ravel(), ngrams.shape[1] + 1
        totals = Totals(*(each[:, step - 1 :: step] for each in self.totals(ids, 0)))
        return self._weighting.weights(self._constant, totals)

    def totals(self, ids: np.ndarray, first: int) -> Totals:
        """For each position from `first` on."""
        out = Totals(*np.zeros((2, len(self._counters), len(ids) - first)))
        for number, counter in enumerate(self._counters):
            own = self.components[number].to_own.take(ids)
            for start in range(first, len(ids), _TRACED_AT_ONCE):
                trace = counter.trace(own[: start + _TRACED_AT_ONCE], start)
                tokens = np.flatnonzero(trace.orders)
                for name, column in zip(out._fields, out, strict=True):
                    found = trace.findings[name][tokens, trace.lengths[tokens]]
                    column[number, start - first + tokens] = found
        return out

    def _weights(self, ids: np.ndarray, first: int) -> np.ndarray:
        return self._weighting.weights(self._constant, self.totals(ids, first))

    def _score(self, scores: list[Score], ids: np.ndarray, first: int) -> TokenScores:
        (apart, orders), mixed = super()._score(scores, ids, first), np.ones(len(ids))
        mixed[first:] = (self._weights(ids, first) * apart[:, first:]).sum(axis=0)
        return TokenScores(np.where(orders > 0, mixed, 1), orders)


def fit_weighting(
    weighting: Weighting, mixed: View, documents: Iterable[Iterable[bytes]]
) -> tuple[np.ndarray, Weighting]:
    """The constant weights, and the weighting that goes with them."""
    assert isinstance(mixed.scorer, HistoryScorer)
    parts = [
        [each[:, usable] for each in (rows, *mixed.scorer.totals(ids, 0))]
        for ids, rows, usable in scored_apart(mixed, documents)
    ]
    probabilities, *totals = (np.hstack(column) for column in zip(*parts, strict=True))
    return weighting.fitted(probabilities, Totals(*totals))
