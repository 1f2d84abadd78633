"""The scorer's recursion, replayed in NumPy over the counts that some tokens need.

Followers of a context that have the same counts get the same share, so one of them stands for
all. A replay therefore costs about the number of tokens, whatever the size of the model.
"""

from typing import NamedTuple

import numpy as np

from streamlm.counting.counts import Counts
from streamlm.counting.radix_sort import row_order
from streamlm.estimators.base import BACKED_OFF, FLAT, INTERPOLATED, Estimator
from streamlm.estimators.contexts import Contexts, Statistics


class Grouped(Contexts):
    """Contexts in which each follower stands for a group. Its `lower` is set from outside."""

    def __init__(self, stored: Counts, statistics: Statistics) -> None:
        super().__init__(stored, statistics, lambda contexts: np.zeros(len(contexts.words)))
        self._sizes: np.ndarray | int = 1

    def group(self, suffixes: np.ndarray) -> np.ndarray:
        """Group the followers that agree in their counts and `suffixes`. Returns their groups."""
        owners = np.repeat(np.arange(len(self.keys)), self.stored_types)
        rows = np.column_stack([owners, self.counts, self.adjusted, suffixes]).astype(np.uint32)
        order = row_order(rows)
        opens = opens_run(rows[order])
        groups = np.empty(len(rows), np.int64)
        groups[order] = np.cumsum(opens) - 1
        first = order[opens]
        self._sizes = np.bincount(groups).astype(np.float64)
        self.starts = np.searchsorted(owners[first], np.arange(len(self.keys) + 1))
        self.words, self.counts = self.words[first], self.counts[first]
        self.adjusted, self.suffixes = self.adjusted[first], suffixes[first]
        return groups

    def sum(self, per_follower: np.ndarray) -> np.ndarray:
        return super().sum(per_follower * self._sizes)


class Step(NamedTuple):
    """One order of the recursion. The shares are by group, and all else is by token."""

    shares_below: np.ndarray
    below: np.ndarray  # p(w|h′)
    shares: np.ndarray
    passed_on: np.ndarray  # what multiplies p(w|h′)
    probabilities: np.ndarray


class Level(NamedTuple):
    """One order's evidence."""

    contexts: Grouped
    tokens: np.ndarray  # the tokens whose context of this order is stored
    owners: np.ndarray  # for each of those, that context
    groups: np.ndarray  # and the group of its n-gram, or -1 if that is not stored

    def per_token(self, per_follower: np.ndarray) -> np.ndarray:
        """The value of each token's n-gram, or 0."""
        return np.append(per_follower, 0)[self.groups]

    def step(self, estimator: Estimator, shares_below: np.ndarray, below: np.ndarray) -> Step:
        if estimator.form == BACKED_OFF:
            self.contexts.lower = np.append(shares_below, 0)[self.contexts.suffixes]
        shares, weights, _ = estimator.terms(self.contexts)
        own, passed_on = self.per_token(shares), weights[self.owners]
        if estimator.form != INTERPOLATED:
            passed_on *= self.groups < 0
        if estimator.form == FLAT:
            own, passed_on = own + passed_on, np.zeros(len(own))
        return Step(shares_below, below, shares, passed_on, own + passed_on * below)


class Part(NamedTuple):
    """The evidence on some tokens, from the unigrams up to the highest order that has any."""

    levels: list[Level]
    orders: np.ndarray  # for each token, the order that its sentence allows
    cut_short: np.ndarray  # the tokens whose context of that order is not stored

    def ascend(self, estimator: Estimator) -> tuple[np.ndarray, list[Step]]:
        """Each token's probability, and the steps to it. It is a scorer's, except that an n-gram
        whose suffix was pruned counts for 0 in a back-off weight's denominator.
        """
        statistics = self.levels[0].contexts.statistics
        p = np.full(len(self.orders), 1 / statistics.vocabulary_size)
        shares, steps = p[:1].copy(), []
        for level in self.levels:
            steps.append(step := level.step(estimator, shares, p[level.tokens]))
            p[level.tokens], shares = step.probabilities, step.shares
        if estimator.form == FLAT:
            p[self.cut_short] = estimator.unseen_weight(statistics)
        return p, steps

    def gains(self, estimator: Estimator, variants: list[tuple[int, Estimator]]) -> np.ndarray:
        """The log likelihood, and then what each variant adds to it, to a first approximation.

        A variant differs slightly from the estimator, and only at the order that it comes with.
        """
        p, steps = self.ascend(estimator)
        gains = np.zeros(1 + len(variants))
        gains[0] = np.log(p).sum()
        slopes = 1 / p  # of the log likelihood, in each token's probability at the current order
        if estimator.form == FLAT:
            slopes[self.cut_short] = 0
        for level, step in reversed([*zip(self.levels, steps, strict=True)]):
            here = slopes[level.tokens]
            for index, (order, variant) in enumerate(variants, 1):
                # A back-off weight depends on the shares of the order below too.
                if level.contexts.order - order in (0, estimator.form == BACKED_OFF):
                    shares_below = step.shares_below
                    if level.contexts.order > order:
                        shares_below = variant.terms(self.levels[order - 1].contexts).share
                    varied = level.step(variant, shares_below, step.below)
                    gains[index] += (here * (varied.probabilities - step.probabilities)).sum()
            slopes[level.tokens] = here * step.passed_on
        return gains


def opens_run(rows: np.ndarray) -> np.ndarray:
    """Whether each row differs from the one before it."""
    opens = np.ones(len(rows), bool)
    opens[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    return opens
