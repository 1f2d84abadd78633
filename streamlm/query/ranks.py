"""Where each token of a text stood among the words that the model could have predicted."""

from itertools import pairwise

import numpy as np

from streamlm.base.ids import GAP
from streamlm.query.results import ScoredText
from streamlm.query.view import View

_TIED = 1 + 1e-12  # equal probabilities may be rounded differently


def ranks_of(view: View, scored: ScoredText) -> list[int]:
    """For each predicted token: 1 + the number of likelier words. Each takes a pass over them."""
    ids, predicted, words = scored.tokens.ids, scored.predicted, view.lexicon.spellings.predictable
    ranks = []
    for start, stop in pairwise(scored.tokens.line_ends.tolist()):
        line = np.insert(ids[start:stop], 0, GAP)
        for position in (np.flatnonzero(predicted[start:stop]) + 1).tolist():
            p = view.scorer.distribution(line[:position])
            ranks.append(1 + int(np.count_nonzero(p[words] > p[line[position]] * _TIED)))
    return ranks
