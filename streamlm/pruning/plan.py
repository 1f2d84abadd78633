"""From what the user asks for to the n-grams that stay."""

import math
from functools import partial
from numbers import Real
from typing import NamedTuple

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import ModelError, UsageError
from streamlm.base.sizes import format_size, parse_size
from streamlm.estimators.contexts import Statistics
from streamlm.estimators.registry import parse_estimator
from streamlm.pruning.by_count import MinCount, frequent, parse_min_count
from streamlm.pruning.by_entropy import EntropyRanks, require_back_off_form
from streamlm.pruning.file_size import Overhead, ranked_at_least, threshold_to_fit
from streamlm.pruning.survivors import Survivors, words_left
from streamlm.store.scratch import Scratch
from streamlm.store.segments import SegmentSum
from streamlm.store.snapshot import Snapshot


class Goal(NamedTuple):
    min_count: MinCount | None = None
    entropy: float | None = None
    target_size: str | int | None = None


class Plan:
    """Making it checks the request, and `choose` does the work."""

    def __init__(self, source: Snapshot, estimator_spec: str | None, goal: Goal) -> None:
        min_count, entropy, target_size = goal
        _require_a_goal(*goal)
        self._source, state = source, source.state
        self._order, self._statistics = state.settings.order, Statistics.of(source.state)
        self._limit = None if target_size is None else parse_size(target_size, "target size")
        self._min_counts = None
        if min_count is not None:
            self._min_counts = parse_min_count(min_count, self._order, words_too=True)
            if self._min_counts[0] > 1 and state.settings.closed_vocabulary:
                raise UsageError(
                    f"min-count {min_count!r} would drop words, but {source.path} has a fixed "
                    "vocabulary; start it with 1, like 1,2,2"
                )
        self.threshold = None if entropy is None else float(entropy)
        self.estimator_spec = None  # set if it prunes by entropy
        if entropy is not None or target_size is not None:
            self.estimator_spec = estimator_spec or state.default_estimator
            self._estimator = parse_estimator(self.estimator_spec, state.tuned)
            require_back_off_form(self._estimator, self._statistics)
        self.new_ids: np.ndarray | None = None  # see `Survivors`

    def choose(self, overhead: Overhead, scratch: Scratch) -> Survivors:
        """By count, and then by entropy in the model that the counts leave."""
        counts, resources = self._source.counts, scratch.resources
        if self._min_counts:
            choice = partial(frequent, thresholds=self._min_counts)
            survivors = Survivors(counts, self._order, choice)
            self.new_ids = survivors.new_ids
            if not self.estimator_spec:
                return survivors
            progress.begin("dropping rare n-grams", counts.ngrams)
            counts = SegmentSum([scratch.write(survivors)], counts.width, counts.id_limit)
        statistics = self._statistics
        if self.new_ids is not None:
            statistics = statistics._replace(vocabulary_size=words_left(self.new_ids) + 2)
        ranks = EntropyRanks(counts, scratch)
        ranks.compute(self._estimator, statistics, floor=self.threshold or 0)
        if self._limit:
            self.threshold, size = threshold_to_fit(
                counts, self._order, ranks, overhead.after(self.new_ids), self._limit, resources
            )
            if size > self._limit:
                raise ModelError(
                    f"{self._source.path} needs {format_size(size)} with only its unigrams, which "
                    f"is over the target size of {format_size(self._limit)}; give a larger one, or "
                    "also drop rare words, as min-count 2 does"
                )
        return ranked_at_least(counts, self._order, ranks, self.threshold or 0)


def _require_a_goal(min_count: object, entropy: object, target_size: object) -> None:
    if min_count is None and entropy is None and target_size is None:
        raise UsageError("say what to prune by: min-count 1,2,2, entropy 1e-7 or target-size 50M")
    if entropy is not None and target_size is not None:
        raise UsageError("target-size finds the entropy threshold itself; give only one of them")
    if entropy is not None and not (isinstance(entropy, Real) and 0 < float(entropy) < math.inf):
        raise UsageError(f"entropy is {entropy!r}; give a threshold above 0, such as 1e-7")
