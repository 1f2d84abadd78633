"""What the model holds on a held-out text, found once so that many parameters can be tried."""

from collections.abc import Callable, Iterable

import numpy as np

from streamlm.base import progress
from streamlm.base.resources import Resources
from streamlm.estimators.base import Estimator
from streamlm.estimators.contexts import Statistics
from streamlm.estimators.katz import Katz
from streamlm.estimators.kneser_ney import ModifiedKneserNey
from streamlm.kinds import scorer_for
from streamlm.query.results import ScoredText
from streamlm.query.tree_scorer import TreeScorer
from streamlm.store.snapshot import Snapshot
from streamlm.tuning.replay import Part

_TOKENS_PER_PART = 1 << 15


class Evidence:
    """It serves estimators that are `normalised`, or those that are not."""

    def __init__(
        self,
        snapshot: Snapshot,
        texts: Iterable[ScoredText],
        normalised: bool,
        resources: Resources,
    ) -> None:
        self.statistics = Statistics.of(snapshot.state)
        self._snapshot, self._resources = snapshot, resources
        # A text opens with its context, if it goes on from the one before.
        self._texts = [text for text in texts if text.predicted.any()]
        self.tokens = sum(int(text.predicted.sum()) for text in self._texts)
        progress.begin("reading counts", self.tokens, "tokens")
        scorer = TreeScorer(snapshot, Katz(k=0) if normalised else ModifiedKneserNey(), resources)
        self.parts: list[Part] = []
        for text in self._texts:
            ids = text.tokens.ids
            for start in range(int(text.predicted.argmax()), len(ids), _TOKENS_PER_PART):
                trace = scorer.trace(ids[: start + _TOKENS_PER_PART], start)
                self.parts.append(Part.of(trace, self.statistics))
                progress.advance(len(self.parts[-1].orders))

    def total(self, measure: Callable[[Part], np.ndarray]) -> np.ndarray:
        """The sum of a measure over all parts."""
        return np.sum(list(self._resources.map(measure, self.parts)), axis=0)

    def cross_entropy(self, estimator: Estimator) -> float:
        """In nats per token, by the walk itself."""
        scorer = scorer_for(self._snapshot, estimator.resolved(), self._resources)
        scores = (
            scorer.score(text.tokens.ids, int(text.predicted.argmax())) for text in self._texts
        )
        return -sum(np.log(each.probabilities).sum() for each in scores) / self.tokens
