"""Adjusted counts beside what held-out text shows them to be (Church & Gale, 1991)."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from streamlm.base.errors import InputError
from streamlm.estimators.contexts import Statistics
from streamlm.estimators.good_turing import good_turing_counts
from streamlm.estimators.held_out import deleted_counts
from streamlm.estimators.kneser_ney import ModifiedKneserNey
from streamlm.kinds import Need, require
from streamlm.query.tree_scorer import TreeScorer
from streamlm.query.view import View
from streamlm.store.snapshot import Snapshot

ROWS = 10  # for the counts from 0
_ESTIMATES = ("empirical", "laplace", "deleted", "good_turing", "simple_good_turing")
_TOKENS_AT_ONCE = 1 << 15


def occurrences_by_count(
    snapshot: Snapshot, view: View, documents: Iterable[Iterable[bytes]]
) -> np.ndarray:
    """T_r by order: the held-out n-grams that the model saw r times. The last cell has the rest."""
    require(snapshot, Need.ALL_COUNTS, "check counts against held-out text")
    scorer = TreeScorer(snapshot, ModifiedKneserNey(), view.resources)
    view = View(view.settings, view.lexicon, lambda: scorer, view.resources)
    met = np.zeros((view.settings.order, ROWS + 1), np.int64)
    for text in (scored for texts in documents for scored in view.score_document(texts)):
        ids, positions = text.tokens.ids, np.flatnonzero(text.predicted)
        for start in range(positions.min(initial=len(ids)), len(ids), _TOKENS_AT_ONCE):
            trace = scorer.trace(ids[: start + _TOKENS_AT_ONCE], start)
            for depth, row in enumerate(met):
                counts = trace.findings["count"][
                    (trace.orders > 0) & (trace.lengths >= depth), depth
                ]
                row += np.bincount(np.minimum(counts, ROWS), minlength=ROWS + 1)
    if not met.any():
        raise InputError("the held-out text has no words; give at least one sentence")
    return met


def held_out_rows(statistics: Statistics, order: int, met: np.ndarray) -> list[dict[str, Any]]:
    """All Vⁿ n-grams are taken to be possible. Where n_r is 0, the adjusted counts are None."""
    statistics = statistics._replace(joint=True)
    n, total = statistics.counts_of_counts(order).tolist(), statistics.occurrences(order)
    possible, held_out = statistics.vocabulary_size**order, int(met.sum())
    deleted = deleted_counts(np.array(n), statistics.unseen_ngrams(order)).tolist()
    simple = good_turing_counts(statistics, order).tolist()
    n[0] = max(possible - sum(n[1:]), 0)

    def estimates(r: int) -> tuple[float | None, ...]:
        empirical = int(met[r]) / n[r] * total / held_out if held_out else None
        laplace = (r + 1) * total / (total + possible)
        return empirical, laplace, deleted[r] or None, (r + 1) * n[r + 1] / n[r] or None, simple[r]

    return [
        {"count": r, "ngrams": n[r], "held_out": int(met[r])}
        | (dict(zip(_ESTIMATES, estimates(r), strict=True)) if n[r] else dict.fromkeys(_ESTIMATES))
        for r in range(ROWS)
    ]
