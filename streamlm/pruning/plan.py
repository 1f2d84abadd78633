"""From what the user asks for to the n-grams that stay."""

import math
from functools import partial
from numbers import Real
from typing import NamedTuple

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import ModelError, UsageError
from streamlm.base.sizes import format_size, parse_size
from streamlm.counting.counts import CountSource
from streamlm.counting.keys import key_width
from streamlm.estimators.base import Estimator
from streamlm.estimators.contexts import Statistics
from streamlm.estimators.registry import parse_estimator
from streamlm.pruning.by_count import MinCount, frequent, parse_min_count
from streamlm.pruning.by_entropy import EntropyRanks, require_back_off_form
from streamlm.pruning.by_order import Shortened, checked_order, shortened_statistics
from streamlm.pruning.file_size import Gauge, Overhead, Ranks, ranked_at_least, search_threshold
from streamlm.pruning.survivors import Survivors, install, words_left
from streamlm.store.scratch import Scratch
from streamlm.store.segments import SegmentSum
from streamlm.store.snapshot import Snapshot
from streamlm.store.writer import Writer


class Goal(NamedTuple):
    min_count: MinCount | None = None
    entropy: float | None = None
    target_size: str | int | None = None
    order: int | None = None

    def check(self) -> None:
        """What can be judged without the model."""
        entropy = self.entropy
        if all(each is None for each in self):
            raise UsageError(
                "say what to prune by: min-count 1,2,2, entropy 1e-7, target-size 50M or order 3"
            )
        if entropy is not None and self.target_size is not None:
            raise UsageError(
                "target-size finds the entropy threshold itself; give only one of them"
            )
        if entropy is not None and not (
            isinstance(entropy, Real) and 0 < float(entropy) < math.inf
        ):
            raise UsageError(f"entropy is {entropy!r}; give a threshold above 0, such as 1e-7")
        if self.target_size is not None:
            parse_size(self.target_size, "target size")


class Plan:
    """Making it checks that the goal suits; `choose` does the work, and `install` commits."""

    has_counts = True

    def __init__(self, source: Snapshot, estimator_spec: str | None, goal: Goal) -> None:
        min_count, entropy, target_size, order = goal
        self._source, state = source, source.state
        self._order, self._statistics = checked_order(order, source), Statistics.of(state)
        self.shortens = self._order < state.settings.order
        if self.shortens:
            self._statistics = shortened_statistics(self._statistics, self._order)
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
            self._estimator = self._estimator_of(self.estimator_spec)
            require_back_off_form(self._estimator, self._statistics)
        self.size = 0  # as measured, if there is a target
        self.new_ids: np.ndarray | None = None  # see `Survivors`

    def choose(self, measure: Overhead | Gauge, scratch: Scratch) -> Survivors:
        """By order, then by count, and then by entropy in the model that those leave.

        A target size bounds the model's file, of which `measure` is the overhead, or else what
        that gauge measures.
        """
        counts, resources = self._source.counts, scratch.resources
        if self.shortens:
            progress.begin("dropping long n-grams", counts.ngrams)
            shortened = Shortened(counts, self._order, has_counts=self.has_counts)
            counts = self._put_aside(shortened, scratch)
        if self._min_counts:
            choice = partial(frequent, thresholds=self._min_counts)
            survivors = Survivors(counts, self._order, choice)
            self.new_ids = survivors.new_ids
            if not self.estimator_spec:
                return survivors
            progress.begin("dropping rare n-grams", counts.ngrams)
            counts = self._put_aside(survivors, scratch)
        if not self.estimator_spec:
            return Survivors(counts, self._order, None)
        statistics = self._statistics
        if self.new_ids is not None:
            statistics = statistics._replace(vocabulary_size=words_left(self.new_ids) + 2)
        ranks = EntropyRanks(counts, scratch)
        ranks.compute(self._estimator, statistics, floor=self.threshold or 0)
        survivors_at = partial(self._ranked, counts, ranks, scratch)
        if self._limit:
            if isinstance(measure, Overhead):
                measure = measure.after(self.new_ids).gauge(counts, resources)
            self.threshold, self.size = search_threshold(
                counts, ranks, survivors_at, measure, self._limit, resources
            )
            if self.size > self._limit:
                raise ModelError(
                    f"{self._source.path.name} needs {format_size(self.size)} with only its "
                    f"unigrams, which is over the target size of {format_size(self._limit)}; give "
                    "a larger one"
                    + ", or also drop rare words, as min-count 2 does"
                    * self.has_counts
                )
        return survivors_at(self.threshold or 0)

    def install(self, writer: Writer, survivors: Survivors) -> None:
        """In one commit, after which the space is given back."""
        progress.begin("pruning", survivors.counts.ngrams)
        with writer.transaction() as transaction:
            segment = transaction.write(survivors)
            if self.shortens:
                transaction.shorten(self._statistics.tallies)
            chosen = survivors.ngrams, self.new_ids, self.estimator_spec
            install(transaction, writer.words, segment, *chosen)
        writer.compact()

    def _estimator_of(self, spec: str) -> Estimator:
        return parse_estimator(spec, {} if self.shortens else self._source.state.tuned)

    def _ranked(
        self, counts: SegmentSum, ranks: Ranks, scratch: Scratch, threshold: float
    ) -> Survivors:
        return ranked_at_least(counts, self._order, ranks, threshold)

    def _put_aside(self, source: CountSource, scratch: Scratch) -> SegmentSum:
        id_limit = self._source.counts.id_limit
        return SegmentSum([scratch.write(source)], key_width(self._order), id_limit)
