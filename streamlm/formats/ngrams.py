"""Between `Counts` and the rows of word ids, in reading order, that other formats list."""

import numpy as np

from streamlm.base.ids import UNK
from streamlm.counting.counts import Counts
from streamlm.counting.keys import keys_of
from streamlm.estimators.contexts import Contexts
from streamlm.native import kernel


def ids_of(ngrams: Counts | Contexts, order: int) -> np.ndarray:
    """uint32[followers, order], for contexts that all have `order - 1` words."""
    ids = np.empty((len(ngrams.words), order), np.uint32)
    _spell_out(ngrams.keys, ngrams.starts, ngrams.words, ids)
    return ids


def distinct(ids: np.ndarray, width: int) -> Counts:
    """The n-grams in these rows, each with the number of times that it is among them."""
    ones = np.ones(len(ids), np.int64)
    return Counts.of_ngrams(keys_of(ids[:, :-1], width), ids[:, -1], ones, ones)


def of_order(chunk: Counts, order: int) -> Counts:
    """The chunk's n-grams of one order, without hidden followers."""
    level = chunk.take(np.flatnonzero(chunk.depths == order - 1))
    real = level.words >= UNK
    return level if real.all() else level.keep(real)


@kernel
def _spell_out(keys: np.ndarray, starts: np.ndarray, words: np.ndarray, ids: np.ndarray) -> None:
    """Fill uint32[followers, order] with each context in reading order, and then the follower."""
    depth = ids.shape[1] - 1
    for context in range(len(keys)):
        for follower in range(starts[context], starts[context + 1]):
            for column in range(depth):
                ids[follower, column] = keys[context, depth - 1 - column]
            ids[follower, depth] = words[follower]
