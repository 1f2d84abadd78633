"""What the two scorers that read filters have in common."""

import numpy as np

from streamlm.base.ids import BOS, GAP, UNK
from streamlm.bloom.keys import hashes_by_id
from streamlm.query.recursion import TokenScores
from streamlm.query.scorer import Scorer
from streamlm.store.snapshot import Snapshot

_CELLS_PER_PART = 1 << 18  # of [position, order]


class FilterScorer(Scorer):
    """Works order by order on parts of a text. Each order's findings decide what the next asks."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.order = snapshot.state.settings.order
        self.hashes = hashes_by_id(snapshot.words)

    def score_part(self, ids: np.ndarray) -> TokenScores:
        """Every position; `ids` is short, and opens with BOS or GAP."""
        raise NotImplementedError

    def followers(self, word: int) -> tuple[np.ndarray, np.ndarray]:
        """The ids that may have been seen after this one, and by id, the unigram scores."""
        raise NotImplementedError

    def score(self, ids: np.ndarray, first: int = 0) -> TokenScores:
        out, step = TokenScores.blank(len(ids)), _CELLS_PER_PART // self.order
        for start in range(first, len(ids), step):
            lead = min(start, self.order - 1)
            part = np.insert(ids[start - lead : start + step], 0, GAP)
            for column, values in zip(out, self.score_part(part), strict=True):
                column[start : start + step] = values[1 + lead :]
        return out

    def distribution(self, context: np.ndarray) -> np.ndarray:
        followers, unigrams = self.followers(int(context[-1]))
        # All other words back off alike, so one of them gives the factor for the rest.
        others = np.ones(len(unigrams), bool)
        others[:UNK] = others[BOS] = others[followers] = False
        words = np.append(followers, np.flatnonzero(others)[:1])
        context = context[max(len(context) - self.order + 1, 0) :]
        rows = np.full((len(words), len(context) + 2), GAP, np.uint32)
        rows[:, 1:-1], rows[:, -1] = context, words
        scores = self.score(rows.ravel()).probabilities.reshape(rows.shape)[:, -1]
        out = unigrams * (scores[-1] / unigrams[words[-1]])
        out[words] = scores
        return out
