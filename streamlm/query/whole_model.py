"""Scores with a `WholeModelEstimator`, which works one commit out in memory before it answers."""

from typing import NamedTuple

import numpy as np

from streamlm.base.errors import ModelError
from streamlm.base.ids import BOS, EOS, GAP, UNK
from streamlm.base.resources import Resources
from streamlm.base.sizes import format_size
from streamlm.counting.counts import Counts
from streamlm.estimators.base import Estimator
from streamlm.estimators.contexts import Statistics
from streamlm.estimators.whole_model import Order, WholeModelEstimator, places_among
from streamlm.query.recursion import TokenScores
from streamlm.query.scorer import Scorer
from streamlm.store.snapshot import Snapshot


class Step(NamedTuple):
    """The stored contexts of one depth."""

    tokens: np.ndarray  # which of the positions asked about have one
    rows: np.ndarray


class WholeModelScorer(Scorer):
    def __init__(
        self, snapshot: Snapshot, estimator: WholeModelEstimator, resources: Resources
    ) -> None:
        snapshot.require_text()
        if refusal := refusal_of(snapshot, estimator, resources):
            raise ModelError(f"{refusal}, or choose another estimator, such as mkn")
        self.orders = _read_orders(snapshot)
        self.vocabulary = np.union1d(snapshot.words.all()[0], [UNK, EOS]).astype(np.int64)
        self.estimates = estimator.estimate(self.orders, self.vocabulary)

    @property
    def warm(self) -> bool:
        return True

    def score(self, ids: np.ndarray, first: int = 0) -> TokenScores:
        out = TokenScores.blank(len(ids))
        positions = first + np.flatnonzero((ids[first:] != BOS) & (ids[first:] != GAP))
        out.orders[positions] = 1
        steps = self.contexts_before(ids, positions)
        for depth, (tokens, rows) in enumerate(steps):
            at = positions[tokens]
            out.orders[at[places_among(self.orders[depth].codes, rows, ids[at]) >= 0]] = depth + 1
        out.probabilities[positions] = self.probabilities_of(ids[positions], steps)
        return out

    def probabilities_of(self, words: np.ndarray, steps: list[Step]) -> np.ndarray:
        """Of each word, after the longest of its `contexts_before`."""
        out, open_ = np.empty(len(words)), np.ones(len(words), bool)
        for estimate, (tokens, rows) in reversed(list(zip(self.estimates, steps, strict=False))):
            tokens, rows = tokens[open_[tokens]], rows[open_[tokens]]
            out[tokens], open_[tokens] = estimate.probabilities_of(rows, words[tokens]), False
        return out

    def distribution(self, context: np.ndarray) -> np.ndarray:
        steps = self.contexts_before(context, np.array([len(context)]))
        rows, out = steps[-1].rows.repeat(len(self.vocabulary)), np.zeros(self.orders[0].id_limit)
        out[self.vocabulary] = self.estimates[len(steps) - 1].probabilities_of(
            rows, self.vocabulary
        )
        return out

    def contexts_before(self, ids: np.ndarray, positions: np.ndarray) -> list[Step]:
        """By depth, while there are any. No stored context has GAP in it, or a word before BOS."""
        steps = [Step(np.arange(len(positions)), np.zeros(len(positions), np.int64))]
        for depth, order in enumerate(self.orders[1:], 1):
            tokens, rows = steps[-1]
            rows = order.rows_of(rows, ids[positions[tokens] - depth])
            if not (stored := rows >= 0).any():
                break
            steps.append(Step(tokens[stored], rows[stored]))
        return steps


def refusal_of(snapshot: Snapshot, estimator: Estimator, resources: Resources) -> str | None:
    """Why it is a `WholeModelEstimator` that cannot work on this model, if it is."""
    state = snapshot.state
    if not isinstance(estimator, WholeModelEstimator):
        return None
    if estimator.needs_every_ngram and not state.exact:
        return (
            f"{estimator.name} needs every n-gram's count, and {snapshot.path} is not exact "
            f"({', '.join(state.approximations)}); use a model that keeps them all"
        )
    if (needed := sum(state.ngrams) * estimator.bytes_per_ngram) > resources.memory:
        return (
            f"{estimator.name} holds all of {snapshot.path} in memory, which takes about "
            f"{format_size(needed)}; raise --memory"
        )
    return None


def _read_orders(snapshot: Snapshot) -> list[Order]:
    """Up to the highest that has a context."""
    parts: dict[int, list[Counts]] = {}
    for chunk in snapshot.counts.in_order():
        for _, part in chunk.by_depth():
            parts.setdefault(int(part.depths[0]), []).append(part)
    orders: list[Order] = []
    statistics, id_limit = Statistics.of(snapshot.state), snapshot.state.id_limit
    for depth in range(len(parts)):
        orders.append(Order(Counts.concatenate(parts.pop(depth)), statistics, id_limit, orders))
    return orders
