"""Between `Counts` and the rows of word ids, in reading order, that other formats list."""

from collections.abc import Iterator

import numpy as np

from streamlm.counting.counts import Counts
from streamlm.estimators.contexts import Contexts
from streamlm.ids import PAD, UNK
from streamlm.native import kernel
from streamlm.store.segments import SegmentSum


def ids_of(ngrams: Counts | Contexts, order: int) -> np.ndarray:
    """uint32[followers, order], for contexts that all have `order - 1` words."""
    ids = np.empty((len(ngrams.words), order), np.uint32)
    _spell_out(ngrams.keys, ngrams.starts, ngrams.words, ids)
    return ids


def keys_of(contexts: np.ndarray, width: int) -> np.ndarray:
    """uint32[n, width]: the keys of contexts that are given as rows in reading order."""
    keys = np.full((len(contexts), width), PAD, np.uint32)
    for column in range(contexts.shape[1]):
        keys[:, column] = contexts[:, -1 - column]
    return keys


def distinct(ids: np.ndarray, width: int) -> Counts:
    """The n-grams in these rows, each with the number of times that it is among them."""
    ones = np.ones(len(ids), np.int64)
    return Counts.of_ngrams(keys_of(ids[:, :-1], width), ids[:, -1], ones, ones)


def chunks_below_root(counts: SegmentSum) -> Iterator[Counts]:
    return (chunk for families in counts.family_ranges() for chunk in counts.chunks(families))


def of_order(chunk: Counts, order: int) -> Counts:
    """The chunk's n-grams of one order, without hidden followers."""
    level = chunk.take(np.flatnonzero(chunk.depths == order - 1))
    real = level.words >= UNK
    return level if real.all() else level.keep(real)


@kernel
def _spell_out(keys: np.ndarray, starts: np.ndarray, words: np.ndarray, ids: np.ndarray) -> None:
    depth = ids.shape[1] - 1
    for context in range(len(keys)):
        for follower in range(starts[context], starts[context + 1]):
            for column in range(depth):
                ids[follower, column] = keys[context, depth - 1 - column]
            ids[follower, depth] = words[follower]
