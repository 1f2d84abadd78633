"""Turns changes in raw counts into changes in adjusted counts and in the counts-of-counts.

An n-gram that appears or vanishes moves the adjusted count of its suffix by one. The suffix's
context comes later in key order, so one pass can carry those moves along, by depth and word.
"""

from typing import NamedTuple

import numpy as np

from streamlm.base.ids import BOS, UNK
from streamlm.counting.counts import Counts
from streamlm.native import as_int, kernel

TALLIED = 256  # counts-of-counts go up to here; the last cell gathers all that are higher
RAW, ADJUSTED = 0, 1


def no_tallies(order: int) -> np.ndarray:
    """int64[RAW or ADJUSTED, order - 1, count]: the number of n-grams that have that count."""
    return np.zeros((2, order, TALLIED), np.int64)


class Findings(NamedTuple):
    """What an adjuster has learned from its families, and the root needs."""

    tallies: np.ndarray
    ngrams: np.ndarray
    words: np.ndarray  # those whose adjusted unigram count moves
    moves: np.ndarray


class Adjuster:
    """Give it whole families in key order, and the root last. The changes must be closed under
    suffixes. Adjusters that worked on different families are combined with `absorb`.
    """

    def __init__(self, order: int, id_limit: int) -> None:
        self.tallies = no_tallies(order)  # the change so far
        self.ngrams = np.zeros(order, np.int64)  # the change in the number of n-grams
        self._moves = np.zeros((order, id_limit), np.int32)

    @staticmethod
    def bytes_for(order: int, id_limit: int) -> int:
        return 4 * order * id_limit

    def adjust(self, change: Counts, before: tuple[np.ndarray, np.ndarray] | None) -> int:
        """Set `change.adjusted`, given those n-grams' (count, adjusted) before; None is all zero.

        Returns -1, or else the first follower whose count would fall below zero.
        """
        counts, adjusted = before or (np.empty(0, np.int64),) * 2
        return _adjust(change, counts, adjusted, self._moves, self.tallies, self.ngrams)

    def findings(self) -> Findings:
        return Findings(self.tallies, self.ngrams, *self.waiting(0))

    def absorb(self, found: Findings) -> None:
        self.tallies += found.tallies
        self.ngrams += found.ngrams
        self.take_over(0, found.words, found.moves)

    def waiting(self, depth: int) -> tuple[np.ndarray, np.ndarray]:
        """The words whose adjusted counts move in the next context of this depth, and how far."""
        words = np.flatnonzero(self._moves[depth])
        return words, self._moves[depth, words]

    def take_over(self, depth: int, words: np.ndarray, moves: np.ndarray) -> None:
        """What was `waiting` in an adjuster that had some extensions of that context."""
        self._moves[depth, words] += moves


@kernel
def _adjust(
    change: Counts,
    counts_before: np.ndarray,
    adjusted_before: np.ndarray,
    moves: np.ndarray,
    tallies: np.ndarray,
    ngrams: np.ndarray,
) -> int:
    """See `Adjuster.adjust`. `moves` is int32[depth, word]: what waits for the next suffix."""
    for context in range(len(change.keys)):
        depth = as_int(change.depths[context])
        stays_raw = depth == len(ngrams) - 1 or (
            depth > 0 and change.keys[context, depth - 1] == BOS
        )
        for follower in range(change.starts[context], change.starts[context + 1]):
            word = change.words[follower]
            if word < UNK:
                continue
            count, adjusted = change.counts[follower], change.counts[follower]
            if not stays_raw:
                adjusted = moves[depth, word]
                moves[depth, word] = 0
            change.adjusted[follower] = adjusted
            appeared = 1
            if len(counts_before) and counts_before[follower] > 0:
                tallies[RAW, depth, min(counts_before[follower], TALLIED - 1)] -= 1
                tallies[ADJUSTED, depth, min(max(adjusted_before[follower], 0), TALLIED - 1)] -= 1
                count += counts_before[follower]
                adjusted += adjusted_before[follower]
                appeared = 0
            if count < 0:
                return follower
            if count == 0:
                appeared -= 1
            else:
                tallies[RAW, depth, min(count, TALLIED - 1)] += 1
                tallies[ADJUSTED, depth, min(max(adjusted, 0), TALLIED - 1)] += 1
            ngrams[depth] += appeared
            if depth:
                moves[depth - 1, word] += appeared
    return -1
