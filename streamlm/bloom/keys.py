"""The 64-bit key of an n-gram, which depends only on its words' mmh3 hashes.

An n-gram's sum is its last word's hash plus STEP times its prefix's sum, and its key is that sum
scrambled. Stored filters depend on every constant here.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from streamlm.base.ids import BOS, GAP, MARKER_NAMES
from streamlm.counting.counts import Counts
from streamlm.native import kernel
from streamlm.store.paged_filter import scrambled
from streamlm.store.vocabulary import StoredWords, word_hashes

STEP = np.uint64(0x9E3779B97F4A7C15)


def hashes_by_id(words: StoredWords) -> np.ndarray:
    """uint64[id limit]: the hash of each word and marker."""
    ids, text = words.all()
    hashes = np.zeros(words.id_limit, np.uint64)
    hashes[ids] = word_hashes(text.split(b"\n")[:-1])
    hashes[list(MARKER_NAMES)] = word_hashes([name.encode() for name in MARKER_NAMES.values()])
    return hashes


def keys_of(sums: np.ndarray) -> np.ndarray:
    keys = np.empty(sums.shape, np.uint64)
    _scramble_all(np.ascontiguousarray(sums).ravel(), keys.ravel())
    return keys


def keys_in_tree(counts: Counts, hashes: np.ndarray) -> np.ndarray:
    """The key of each context with each of its followers."""
    keys = np.empty(len(counts.words), np.uint64)
    _keys_in_tree(counts, hashes, keys)
    return keys


def sums_in_text(
    ids: np.ndarray, hashes: np.ndarray, orders: Sequence[int]
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """For each of these orders: whether a whole n-gram ends at each position, and its sum."""
    own, predicted = hashes[ids], (ids != BOS) & (ids != GAP)
    whole, sums = ids != GAP, own
    for order in range(2, max(orders, default=0) + 1):
        whole, sums = predicted & before(whole), own + STEP * before(sums)
        if order in orders:
            yield order, whole, sums


def ngrams_ending(values: np.ndarray, ends: np.ndarray, order: int) -> np.ndarray:
    """[ends, order]: a text's values for the n-grams that end at these positions."""
    return values[ends[:, None] + np.arange(1 - order, 1)]


def suffix_sums(hashes: np.ndarray) -> dict[int, np.ndarray]:
    """By order, the sum of that suffix of each row of word hashes."""
    sums, weight = {1: hashes[:, -1]}, np.ones(1, np.uint64)
    for order in range(2, hashes.shape[1] + 1):
        weight = weight * STEP
        sums[order] = sums[order - 1] + weight * hashes[:, -order]
    return sums


def before(values: np.ndarray) -> np.ndarray:
    """At each position the value of the one before it; zero at the first."""
    return np.concatenate([np.zeros(1, values.dtype), values[:-1]])


@kernel
def _scramble_all(sums: np.ndarray, keys: np.ndarray) -> None:
    """uint64 sums to keys."""
    for index in range(len(sums)):
        keys[index] = scrambled(sums[index])


@kernel
def _keys_in_tree(counts: Counts, hashes: np.ndarray, keys: np.ndarray) -> None:
    """Fill uint64[followers]; `hashes` is by word id."""
    for context in range(len(counts.keys)):
        total = np.uint64(0)
        for column in range(counts.depths[context] - 1, -1, -1):
            total = hashes[counts.keys[context, column]] + STEP * total
        for follower in range(counts.starts[context], counts.starts[context + 1]):
            keys[follower] = scrambled(hashes[counts.words[follower]] + STEP * total)
