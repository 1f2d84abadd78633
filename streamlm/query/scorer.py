"""What the query methods need of anything that gives probabilities."""

from collections.abc import Callable

import numpy as np

from streamlm.query.recursion import TokenScores


class Scorer:
    """Every array of ids is uint32, and opens with BOS or GAP."""

    caveat: str | None = None  # why its perplexity is not a true one, if it is not
    # Words further back than the longest matched n-gram cannot affect a later score.
    forgets_unmatched_words = False

    def score(self, ids: np.ndarray, first: int = 0) -> TokenScores:
        """Each position from `first` on, given those before it in its sentence."""
        raise NotImplementedError

    def distribution(self, context: np.ndarray) -> np.ndarray:
        """A new float64 array by id: p(w|context). It means nothing at ids that are no word's."""
        raise NotImplementedError

    def document_scorer(self) -> Callable[[np.ndarray, int], TokenScores]:
        """`score` for successive parts of one text, for scorers that remember what they read."""
        return self.score

    def expect(self, tokens: int) -> None:
        """So many are about to be scored, which may make it worth becoming `warm`."""

    @property
    def warm(self) -> bool:
        """It needs the model's file no more, so threads may use it together, in small batches."""
        return False
