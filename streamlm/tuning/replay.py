"""An estimator's formulas, replayed in NumPy over what the walk found for some tokens.

It serves estimators whose `follows_from_totals` is true. In a back-off weight, a follower with the
mean count stands for all, which is exact if `kept` is a straight line.
"""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from streamlm.estimators.base import Estimator, Terms, backed_off, lengthened
from streamlm.estimators.contexts import Statistics
from streamlm.query.tree_scorer import Trace


class Level(NamedTuple):
    """One order's evidence, by token."""

    order: int
    tokens: np.ndarray  # those whose context of this order is stored
    found: SimpleNamespace  # a column for each field of their findings
    parents: np.ndarray  # where each is in the level below
    mean_below: np.ndarray  # the mean c(h′w) over the stored followers of h


class Part(NamedTuple):
    """The evidence on some tokens, from the unigrams up to the highest order that has any."""

    statistics: Statistics
    levels: list[Level]
    orders: np.ndarray  # for each token, the order that its sentence allows
    cut_short: np.ndarray  # the tokens whose context of that order is not stored

    @classmethod
    def of(cls, trace: Trace, statistics: Statistics) -> "Part":
        """`mean_below` needs the trace of a back-off estimator that keeps all of each count."""
        rows = np.flatnonzero(trace.orders)
        reach, lengths = trace.reach[rows], trace.lengths[rows].astype(np.int64)
        levels: list[Level] = []
        for depth in range(int(reach.max(initial=0)) + 1):
            tokens = np.flatnonzero(reach >= depth)
            findings = trace.findings[rows[tokens], depth]
            found = SimpleNamespace(
                **{name: findings[name].copy() for name in findings.dtype.names}
            )
            parents, mean_below = tokens, np.zeros(len(tokens))
            if levels:
                parents = np.searchsorted(levels[-1].tokens, tokens)
                left = 1 - (found.total - found.hidden_count) / found.whole
                taken_below = 1 - left / np.maximum(found.weight, np.finfo(float).tiny)
                mean_below = taken_below * levels[-1].found.whole[parents]
                mean_below /= np.maximum(found.stored_types, 1)
            levels.append(Level(depth + 1, tokens, found, parents, mean_below))
        return cls(statistics, levels, lengths + 1, np.flatnonzero(reach < lengths))

    def gains(self, estimator: Estimator, variants: list[tuple[int, Estimator]]) -> np.ndarray:
        """The log likelihood, and then what each variant adds to it.

        A variant differs from the estimator only at the order that it comes with.
        """
        terms = self._terms(estimator, range(len(self.levels)))
        p = self._probabilities(estimator, terms)
        gains = [np.log(p).sum()]
        for order, variant in variants:
            # A back-off weight depends on the shares of the order below too.
            changed = range(order - 1, min(order + estimator.normalised, len(self.levels)))
            varied = self._probabilities(variant, terms | self._terms(variant, changed))
            gains.append(np.log(varied / p).sum())
        return np.array(gains)

    def _terms(self, estimator: Estimator, depths: range) -> dict[int, Terms]:
        """By depth: each token's share and weight."""
        statistics, v, terms = self.statistics, self.statistics.vocabulary_size, {}
        whole_below = k_below = np.empty(0)
        for depth in range(0 if estimator.normalised else depths.start, depths.stop):
            level, k = self.levels[depth], np.array(estimator.constants(statistics, depth + 1))
            h = SimpleNamespace(**vars(level.found))
            whole, weight = estimator.context_terms(h, k, v)
            if estimator.normalised:
                mean = (h.total - h.hidden_count) / np.maximum(h.stored_types, 1)
                h.all_kept, below = h.stored_types * estimator.kept(mean, k), 1 / v
                if depth:
                    below = estimator.kept(level.mean_below, k_below) / whole_below[level.parents]
                whole, weight = backed_off(h, whole, h.stored_types * below, v)
            kept = estimator.kept(h.adjusted if estimator.reads_adjusted else h.count, k)
            terms[depth] = Terms(kept * (h.count > 0) / whole, weight)
            whole_below, k_below = whole, k
        return terms

    def _probabilities(self, estimator: Estimator, terms: dict[int, Terms]) -> np.ndarray:
        p = np.full(len(self.orders), 1 / self.statistics.vocabulary_size)
        for depth, level in enumerate(self.levels):
            (share, weight), is_stored = terms[depth], level.found.count > 0
            p[level.tokens] = lengthened(estimator.form, share, is_stored, weight, p[level.tokens])
        unseen_weight = estimator.unseen_weight(self.statistics)
        p[self.cut_short] = lengthened(estimator.form, 0, False, unseen_weight, p[self.cut_short])
        return p
