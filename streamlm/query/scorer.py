"""What the query methods need of anything that gives probabilities."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from streamlm.base.ids import BOS, GAP
from streamlm.query.recursion import TokenScores

ALL_WORDS = 255  # more than any context has


class Distributions(NamedTuple):
    """p(w|context i) is scales[i] × base[w], except for words[starts[i]:starts[i + 1]]."""

    base: np.ndarray  # float64[ids]; it is cheapest if a scorer gives the same array each time
    scales: np.ndarray  # float64
    starts: np.ndarray  # int64
    words: np.ndarray  # uint32
    probabilities: np.ndarray  # float64, parallel to `words`


class Scorer:
    """Every array of ids is uint32, and opens with BOS or GAP."""

    caveat: str | None = None  # why its perplexity is not a true one, if it is not
    # Words further back than the longest matched n-gram cannot affect a later score.
    forgets_unmatched_words = False
    can_walk = False  # it has `new_walker`

    def score(self, ids: np.ndarray, first: int = 0) -> TokenScores:
        """Each position from `first` on, given those before it in its sentence."""
        raise NotImplementedError

    def words_that_matter(self, ids: np.ndarray, order: int) -> int:
        """How many of the last ids can affect a later score, if the last matched at this order."""
        return order if self.forgets_unmatched_words else ALL_WORDS

    def new_walker(self) -> Any:
        """A `Walker`, or its like, for scoring a lone sentence or word in one native call."""
        raise NotImplementedError

    @property
    def table(self) -> Any:
        """A walker is outdated once its own is another."""
        return None

    def distribution(self, context: np.ndarray) -> np.ndarray:
        """A new float64 array by id: p(w|context). It means nothing at ids that are no word's."""
        raise NotImplementedError

    def distributions(self, ids: np.ndarray, ends: np.ndarray) -> Iterator[Distributions]:
        """`distribution` of the ids before each end, some at a time. Each outdates the last."""
        base = words = np.empty(0)
        for context in contexts_before(ids, ends):
            listed = self.distribution(context)
            if not len(base):
                base, words = np.zeros(len(listed)), np.arange(len(listed), dtype=np.uint32)
            yield Distributions(base, np.zeros(1), np.array([0, len(listed)]), words, listed)

    def document_scorer(self) -> Callable[[np.ndarray, int], TokenScores]:
        """`score` for successive parts of one text, for scorers that remember what they read."""
        return self.score

    def expect(self, tokens: int) -> None:
        """So many are about to be scored, which may make it worth becoming `warm`."""

    @property
    def warm(self) -> bool:
        """It needs the model's file no more, so threads may use it together, in small batches."""
        return False


def contexts_before(ids: np.ndarray, ends: np.ndarray) -> Iterator[np.ndarray]:
    """Each from the start of its sentence."""
    walls = np.flatnonzero((ids == GAP) | (ids == BOS))
    starts = walls[np.searchsorted(walls, ends) - 1]
    return (ids[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True))
