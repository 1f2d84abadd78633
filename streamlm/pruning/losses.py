"""Stolcke's measure of what a context's distribution loses with one follower."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamlm.counting.counts import Counts
from streamlm.estimators.base import INTERPOLATED, Estimator
from streamlm.estimators.contexts import Contexts, Statistics
from streamlm.ids import PAD, UNK
from streamlm.store.segments import SegmentSum

_NOTHING_LEFT = 1e-12


def relative_entropy(contexts: Contexts, p: np.ndarray) -> np.ndarray:
    """For each follower, given p = p(w|h): the divergence in nats if it alone backed off.

    With q = p(w|h′) and α = num / den, that is −[p ln(α′ q / p) + num ln(α′ / α)], where
    α′ = (num + p) / (den + q).
    """
    q = contexts.lower
    num, den = (contexts.spread(np.maximum(1 - contexts.sum(each), 0)) for each in (p, q))
    with np.errstate(all="ignore"):
        new_weight = (num + p) / (den + q)
        own = np.where(p > 0, p * np.log(p / (new_weight * q)), 0)
        loss = own + np.where(num > 0, num * np.log(num / (den * new_weight)), 0)
        # Where all words are followers, any one could go for nothing, and so all would.
        # They are scored by their part in the divergence between the two orders instead.
        if (full := den < _NOTHING_LEFT).any():
            loss[full] = (np.where(p > 0, p * np.log(p / q), 0) - p + q)[full]
    return np.maximum(np.nan_to_num(loss, nan=0, posinf=np.inf), 0)


class FollowerIndex:
    """Finds followers by their context's row and their word."""

    def __init__(self, starts: np.ndarray, words: np.ndarray) -> None:
        rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        self._codes = np.append(rows << 32 | words, np.iinfo(np.int64).max)

    def find(self, rows: np.ndarray, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The place of each, and whether it is really there."""
        codes = rows << 32 | words
        places = np.searchsorted(self._codes, codes)
        return places, self._codes[places] == codes


class _Level(NamedTuple):
    """The contexts of one depth, as longer ones need them."""

    rows: np.ndarray  # where they are in the chunk
    suffixes: np.ndarray  # where their suffixes are in the level below
    weights: np.ndarray
    followers: FollowerIndex
    probabilities: np.ndarray  # for each follower, and a spare one


class Losses:
    """A context's suffixes follow it closely, so each chunk is worked out on its own."""

    def __init__(self, counts: SegmentSum, estimator: Estimator, statistics: Statistics) -> None:
        self._counts, self._estimator, self._statistics = counts, estimator, statistics
        root = self._contexts(counts.root(), [], np.zeros(1, np.int64))
        probabilities, weights = self._terms(root)
        self.unigrams = np.full(counts.id_limit, weights[0] / statistics.vocabulary_size)
        self.unigrams[root.words] = probabilities

    def of(self, chunk: Counts) -> Iterator[tuple[Counts, np.ndarray]]:
        """For each depth, the contexts and float32[2, followers]: p(w|h) and the loss."""
        levels: list[_Level] = []
        whole = Counts.concatenate([chunk, self._suffixes_of_last(chunk)])
        for rows, stored in whole.by_depth():
            suffixes = np.searchsorted(levels[-1].rows, rows) if levels else rows
            contexts = self._contexts(stored, levels, suffixes)
            p, weights = self._terms(contexts)
            if own := int(np.searchsorted(rows, len(chunk.keys))):
                values, real = np.zeros((2, len(stored.words)), np.float32), stored.words >= UNK
                values[0, real], values[1, real] = p, relative_entropy(contexts, p)
                yield stored.part(0, own), values[:, : stored.starts[own]]
            if contexts.order < self._statistics.top_order:
                followers = FollowerIndex(contexts.starts, contexts.words)
                levels.append(_Level(rows, suffixes, weights, followers, np.append(p, 0)))

    def _suffixes_of_last(self, chunk: Counts) -> Counts:
        """The only suffixes, the root apart, that the chunk's contexts have outside it."""
        depths = np.arange(int(chunk.depths[-1]) - 1, 0, -1)
        keys = np.where(np.arange(chunk.width) < depths[:, None], chunk.keys[-1], np.uint32(PAD))
        return self._counts.fetch(keys)

    def _contexts(self, stored: Counts, below: list[_Level], suffixes: np.ndarray) -> Contexts:
        def lower_order(contexts: Contexts) -> np.ndarray:
            return self._probabilities(below, contexts.spread(suffixes), contexts.words)

        return Contexts(stored, self._statistics, lower_order)

    def _terms(self, contexts: Contexts) -> tuple[np.ndarray, np.ndarray]:
        """p(w|h) for each follower, and each context's weight."""
        share, weight, _ = self._estimator.terms(contexts)
        if self._estimator.form == INTERPOLATED:
            share = share + contexts.spread(weight) * contexts.lower
        return share, weight

    def _probabilities(
        self, levels: list[_Level], rows: np.ndarray, words: np.ndarray
    ) -> np.ndarray:
        """p(w|h) for words after those contexts of the last level."""
        if not levels:
            return self.unigrams[words]
        level = levels[-1]
        places, found = level.followers.find(rows, words)
        p = level.probabilities[places]
        if not found.all():
            rows, words = rows[~found], words[~found]
            lower = self._probabilities(levels[:-1], level.suffixes[rows], words)
            p[~found] = level.weights[rows] * lower
        return p
