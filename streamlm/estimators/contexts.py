"""All that an estimator sees of a model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from streamlm.base.ids import HIDDEN_MASS, HIDDEN_TYPES, UNK
from streamlm.counting.adjuster import ADJUSTED, RAW, TALLIED
from streamlm.counting.counts import Counts
from streamlm.native import kernel
from streamlm.store.state import State

COUNTS = np.arange(TALLIED)  # r, for each cell of the counts-of-counts


class Statistics(NamedTuple):
    """What holds for the whole model."""

    top_order: int
    vocabulary_size: int  # V
    tallies: np.ndarray
    tokens: int = 0
    sentences: int = 0
    joint: bool = False  # all Vⁿ n-grams are possible, and not only those in seen contexts

    @classmethod
    def of(cls, state: State) -> "Statistics":
        order = state.settings.order
        return cls(order, state.vocabulary_size, state.tallies, state.tokens, state.sentences)

    def counts_of_counts(self, order: int, *, adjusted: bool = False) -> np.ndarray:
        """n[r]: the n-grams of this order with count r. The last cell gathers all higher counts."""
        return self.tallies[ADJUSTED if adjusted else RAW, order - 1]

    def occurrences(self, order: int) -> int:
        """N: the sum of this order's counts. Above order 4 it may fall a little short."""
        n = self.counts_of_counts(order)
        return max(int(n @ np.arange(len(n))), self.tokens - max(order - 2, 0) * self.sentences)

    def unseen_ngrams(self, order: int) -> float:
        """n_0: the n-grams never seen, among those that extend a seen (n−1)-gram. At least 1."""
        contexts = float(self.counts_of_counts(order - 1)[1:].sum()) if order > 1 else 1.0
        if self.joint:
            contexts = float(self.vocabulary_size) ** (order - 1)
        return max(contexts * self.vocabulary_size - int(self.counts_of_counts(order)[1:].sum()), 1)


class _on_first_use:
    """Like `cached_property`, which in Python 3.11 makes all threads wait on one lock."""

    def __init__(self, compute: Callable[[Any], np.ndarray]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: object, owner: type) -> np.ndarray:
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value


class Contexts:
    """Some contexts h of one order, with all their stored followers w.

    An array has a value for each context or for each follower; `sum` and `spread` convert.
    Hidden followers were pruned or live in the Bloom tier: they count only in the totals.
    """

    all_kept: np.ndarray  # Σ kept(hw); `Estimator.terms` sets it where it is needed

    def __init__(
        self,
        stored: Counts,
        statistics: Statistics,
        lower_order: Callable[["Contexts"], np.ndarray] | None,  # None if `lower` will be assigned
    ) -> None:
        self.order = int(stored.depths[0]) + 1
        self.statistics = statistics
        self.keys = stored.keys
        self.starts = stored.starts
        self.words = stored.words
        self.counts = stored.counts  # c(hw)
        self.adjusted = stored.adjusted  # a(hw)
        self.hidden_count, self.hidden_adjusted, self.hidden_types = np.zeros(
            (3, len(stored.keys)), np.int64
        )
        self._lower_order = lower_order
        if stored.words.min() < UNK:
            self._set_hidden_aside(stored)

    def sum(self, per_follower: np.ndarray) -> np.ndarray:
        """float64 for each context: the sum over its stored followers."""
        sums = np.empty(len(self.keys))
        _sum_runs(np.ascontiguousarray(per_follower, np.float64), self.starts, sums)
        return sums

    def spread(self, per_context: np.ndarray) -> np.ndarray:
        """For each follower, its context's value."""
        return per_context.take(self._owners, axis=0)

    @_on_first_use
    def total(self) -> np.ndarray:
        """C(h)"""
        return self.sum(self.counts) + self.hidden_count

    @_on_first_use
    def adjusted_total(self) -> np.ndarray:
        """S(h). It is 0 for a context met only at the very start of an unbroken sequence."""
        return self.sum(self.adjusted) + self.hidden_adjusted

    @_on_first_use
    def stored_types(self) -> np.ndarray:
        return self.starts[1:] - self.starts[:-1]

    @_on_first_use
    def types(self) -> np.ndarray:
        """T(h)"""
        return self.stored_types + self.hidden_types

    @_on_first_use
    def singletons(self) -> np.ndarray:
        """The stored followers whose count is 1."""
        return self.sum(self.counts == 1)

    @_on_first_use
    def ones(self) -> np.ndarray:
        """The stored followers whose adjusted count is 1; likewise `twos` and `more`."""
        return self.sum(self.adjusted == 1)

    @_on_first_use
    def twos(self) -> np.ndarray:
        return self.sum(self.adjusted == 2)

    @_on_first_use
    def more(self) -> np.ndarray:
        return self.sum(self.adjusted > 2)

    @_on_first_use
    def lower(self) -> np.ndarray:
        """p(w|h′) for each follower, by the same estimator; 1/V below the unigrams."""
        if self.order == 1:
            return np.full(len(self.words), 1 / self.statistics.vocabulary_size)
        assert self._lower_order
        return self._lower_order(self)

    @_on_first_use
    def _owners(self) -> np.ndarray:
        return np.cumsum(np.bincount(self.starts[1:], minlength=1)[:-1])

    def _set_hidden_aside(self, stored: Counts) -> None:
        owners = np.repeat(np.arange(len(stored.keys)), stored.sizes)
        mass, types = stored.words == HIDDEN_MASS, stored.words == HIDDEN_TYPES
        self.hidden_count[owners[mass]] = stored.counts[mass]
        self.hidden_adjusted[owners[mass]] = stored.adjusted[mass]
        self.hidden_types[owners[types]] = stored.counts[types]
        real = ~(mass | types)
        self.starts = np.concatenate([[0], np.cumsum(real)])[stored.starts]
        self.words, self.counts = stored.words[real], stored.counts[real]
        self.adjusted = stored.adjusted[real]


@kernel
def _sum_runs(values: np.ndarray, starts: np.ndarray, sums: np.ndarray) -> None:
    """sums[i] = Σ values[starts[i]:starts[i + 1]]"""
    for run in range(len(sums)):
        total = 0.0
        for index in range(starts[run], starts[run + 1]):
            total += values[index]
        sums[run] = total
