"""Entropy pruning: ranks each n-gram by the highest threshold that it survives.

The n-gram hw and the context hw are far apart in the tree, yet each needs a number from the other.
So P(hw) is mailed up from n-grams to contexts, in one pass for each depth, and then the rank of a
context's best follower is mailed down to its prefix. A letter is an n-gram whose count is the bits
of a float32, plus one. Letters and ranks wait on disk.
"""

from collections.abc import Callable

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import UsageError
from streamlm.base.ids import BOS, EOS, HIDDEN_MASS, HIDDEN_TYPES, PAD, UNK
from streamlm.counting.counts import Counts
from streamlm.estimators.base import FLAT, Estimator
from streamlm.estimators.contexts import Statistics
from streamlm.pruning.file_size import as_rank
from streamlm.pruning.losses import relative_entropy
from streamlm.query.levels import Root
from streamlm.store.scratch import Scratch
from streamlm.store.segments import SegmentSum
from streamlm.store.sorter import Sorter


def require_back_off_form(estimator: Estimator, statistics: Statistics) -> None:
    reason = estimator.caveat
    if estimator.form == FLAT or estimator.unseen_weight(statistics) != 1:
        reason = reason or "it does not back off to shorter contexts"
    elif estimator.scorer:
        reason = "its probabilities depend on more than the stored n-grams"
    if reason:
        raise UsageError(
            f"{estimator.name} cannot guide entropy pruning ({reason}); "
            "choose an estimator such as mkn or katz, or prune by min-count"
        )


class EntropyRanks:
    """After `compute`, a `Ranks` for the chunks of these counts."""

    def __init__(self, counts: SegmentSum, scratch: Scratch) -> None:
        self._counts, self._scratch = counts, scratch
        # By the first key of a chunk's contexts of one depth: where their followers' ranks are in
        # the scratch file. Those start as losses, and come right after the probabilities.
        self._places: dict[bytes, int] = {}

    def compute(self, estimator: Estimator, statistics: Statistics, floor: float) -> None:
        """Ranks below `floor` may come out too low."""
        top = statistics.top_order - 1
        if not top:
            return
        progress.begin("weighing n-grams", (2 * top + 1) * self._counts.ngrams)
        self._root = Root(self._counts, estimator, statistics)
        self._floor, self._top = as_rank(floor), top
        self._each_chunk(self._note_losses)
        self._outbox = Sorter(self._scratch, self._counts.width)
        for depth in range(1, top + 1):
            self._pass(depth, self._weigh)
        for depth in range(top - 1, 0, -1):
            self._pass(depth, self._protect_prefixes)

    def __call__(self, chunk: Counts) -> np.ndarray:
        ranks = np.full(len(chunk.words), np.inf, np.float32)
        depths, firsts = np.unique(chunk.depths, return_index=True)
        follower_depths = np.repeat(chunk.depths, chunk.sizes)
        for depth, key in zip(depths, chunk.keys[firsts], strict=True):
            if depth:
                followers = np.flatnonzero(follower_depths == depth)
                out = np.empty(len(followers), np.float32)
                ranks[followers] = self._scratch.get(self._places[key.tobytes()], out)
        return ranks

    def _each_chunk(self, work: Callable[[Counts], None]) -> None:
        def in_range(families: range) -> None:
            for chunk in self._counts.chunks(families):
                work(chunk)
                progress.advance(len(chunk.words))

        list(self._scratch.resources.map(in_range, self._counts.family_ranges()))

    def _pass(self, depth: int, work: Callable[[Counts, int], None]) -> None:
        """What one pass sends, the next receives."""

        def at_depth(chunk: Counts) -> None:
            if len(rows := np.flatnonzero(chunk.depths == depth)):
                work(chunk.take(rows), self._places[chunk.keys[rows[0]].tobytes()])

        self._inbox, self._outbox = self._outbox.sorted(), Sorter(self._scratch, self._counts.width)
        self._each_chunk(at_depth)

    def _note_losses(self, chunk: Counts) -> None:
        for level in self._root.levels_of(chunk, self._top):
            if level.own:
                stored, p = level.stored, level.probabilities
                values, real = np.zeros((2, len(stored.words)), np.float32), stored.words >= UNK
                values[0][real], values[1][real] = p, relative_entropy(level.contexts, p)
                size = int(stored.starts[level.own])
                place = self._scratch.put(values[:, :size])
                self._places[stored.keys[0].tobytes()] = place + 4 * size

    def _weigh(self, level: Counts, place: int) -> None:
        """rank = exp(P(h) loss) − 1: the relative rise in perplexity."""
        size = len(level.words)
        p, losses = self._scratch.get(place - 4 * size, np.empty((2, size), np.float32))
        history = np.repeat(self._log_history(level), level.sizes)
        with np.errstate(all="ignore"):
            ranks = np.expm1(np.exp(history + np.log(losses), dtype=float)).astype(np.float32)
            joint = history + np.log(p)
        self._settle(level, place, np.fmax(ranks, 0), final=level.depths[0] == self._top)
        if level.depths[0] < self._top:
            going_on = np.flatnonzero((level.words >= UNK) & (level.words != EOS))
            owners = np.repeat(np.arange(len(level.keys)), level.sizes)[going_on]
            keys = np.column_stack([level.words[going_on], level.keys.take(owners, axis=0)[:, :-1]])
            self._send(keys, HIDDEN_MASS, joint[going_on])

    def _log_history(self, level: Counts) -> np.ndarray:
        """float32 ln P(h), by the chain rule; p(</s>) stands for <s>."""
        if level.depths[0] == 1:
            words = np.where(level.keys[:, 0] == BOS, EOS, level.keys[:, 0])
            with np.errstate(divide="ignore"):
                return np.log(self._root.unigrams[words]).astype(np.float32)
        # A context whose own n-gram is not stored gets no letter, and keeps its relative frequency.
        seen = np.add.reduceat(level.counts * (level.words != HIDDEN_TYPES), level.starts[:-1])
        history = np.log(np.maximum(seen, 1) / self._root.contexts.total).astype(np.float32)
        zeros = np.zeros(len(level.keys), np.int64)
        addresses = Counts(
            *level[:2], np.arange(len(zeros) + 1), zeros.astype(np.uint32), zeros, zeros
        )
        return self._receive(addresses, history)

    def _protect_prefixes(self, level: Counts, place: int) -> None:
        ranks = self._scratch.get(place, np.empty(len(level.words), np.float32))
        self._settle(level, place, np.maximum(ranks, self._receive(level, ranks)), final=True)

    def _settle(self, level: Counts, place: int, ranks: np.ndarray, *, final: bool) -> None:
        """Store the ranks. Once they are final, tell each context's n-gram the best of them."""
        self._scratch.put(ranks, place)
        if final and level.depths[0] > 1:
            best = np.maximum.reduceat(ranks, level.starts[:-1])
            rows = np.flatnonzero(best >= self._floor)
            keys = level.keys.take(rows, axis=0)
            shorter = np.column_stack([keys[:, 1:], np.full(len(rows), PAD, np.uint32)])
            self._send(shorter, keys[:, 0], best[rows])

    def _send(self, keys: np.ndarray, words: np.ndarray | int, values: np.ndarray) -> None:
        self._outbox.add_keyed(keys, words, values.view(np.uint32).astype(np.int64) + 1)

    def _receive(self, ngrams: Counts, otherwise: np.ndarray) -> np.ndarray:
        letters = self._inbox.values_of(ngrams)[0]
        return np.where(letters, (letters - 1).astype(np.uint32).view(np.float32), otherwise)
