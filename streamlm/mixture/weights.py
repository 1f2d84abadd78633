"""Fits a mixture's weights to held-out text, by expectation maximisation."""

from collections.abc import Iterable, Iterator

import numpy as np

from streamlm.base.errors import InputError
from streamlm.mixture.scorer import MixedScorer, Score
from streamlm.query.recursion import TokenScores
from streamlm.query.view import View

_MOST_STEPS = 1000
_SETTLED = 1e-6  # nats per token from the best, at most
_LEAST_WEIGHT = 1e-9  # a weight of 0 would take the model's words out of the vocabulary


class Apart(MixedScorer):
    """Its probabilities are [model, position]."""

    def _score(self, scores: list[Score], ids: np.ndarray, first: int) -> TokenScores:
        pairs = zip(scores, self.components, strict=True)
        found = [(score(each.to_own.take(ids), first), each.knows(ids)) for score, each in pairs]
        rows = np.array([own.probabilities * knows for own, knows in found])
        return TokenScores(rows, np.max([own.orders * knows for own, knows in found], axis=0))


def fit_weights(mixed: View, documents: Iterable[Iterable[bytes]]) -> np.ndarray:
    parts = [rows[:, usable] for _, rows, usable in scored_apart(mixed, documents)]
    return best_weights(np.concatenate(parts, axis=1))


def scored_apart(
    mixed: View, documents: Iterable[Iterable[bytes]]
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each part of the text: its ids, each model's probabilities, and the tokens to fit to."""
    assert isinstance(mixed.scorer, MixedScorer)
    apart, has_words = Apart(mixed.scorer.components), False
    view = View(mixed.settings, mixed.lexicon, lambda: apart, mixed.resources)
    for texts in documents:
        for scored in view.score_document(texts):
            rows = scored.scores.probabilities
            # No weights can help a token that every model rules out.
            usable = scored.predicted & rows.any(axis=0)
            has_words |= usable.any()
            yield scored.tokens.ids, rows, usable
    if not has_words:
        raise InputError("the held-out text has no words to fit to; give at least one sentence")


def best_weights(probabilities: np.ndarray) -> np.ndarray:
    """λ_i ← the mean over the tokens of λ_i p_i / Σ λ_j p_j."""
    models, tokens = probabilities.shape
    probabilities /= probabilities.max(axis=0)
    weights = np.full(models, 1 / models)
    for _ in range(_MOST_STEPS):
        slopes = probabilities @ (1 / (weights @ probabilities)) / tokens
        weights = np.maximum(weights * slopes, _LEAST_WEIGHT)
        # The likelihood is concave, so the steepest slope bounds what is left to gain.
        if slopes.max() - 1 < _SETTLED:
            break
    return weights
