"""Entropy pruning: ranks each n-gram by the highest threshold that it survives.

The n-gram hw and the context hw are far apart in the tree, yet each needs a number from the other.
So P(hw) is mailed up from n-grams to contexts, in one pass for each depth, and then the rank of a
context's best follower is mailed down to its prefix. Letters and ranks wait on disk.
"""

import contextlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from streamlm import progress
from streamlm.counting.counts import Counts
from streamlm.errors import UsageError
from streamlm.estimators.base import FLAT, Estimator
from streamlm.estimators.contexts import Statistics
from streamlm.ids import BOS, EOS, HIDDEN_TYPES, PAD, UNK
from streamlm.pruning.losses import relative_entropy
from streamlm.pruning.sizing import as_rank
from streamlm.pruning.spool import Mailbox, Spool
from streamlm.query.levels import Root
from streamlm.resources import Resources
from streamlm.store.segments import SegmentSum

_RUNS_IN_MEMORY = 8  # for each thread; sorting a run takes three times its size
_SHORTEST_RUN, _LONGEST_RUN = 4 << 20, 64 << 20


def require_back_off_form(estimator: Estimator, statistics: Statistics) -> None:
    reason = estimator.caveat
    if estimator.form == FLAT or estimator.unseen_weight(statistics) != 1:
        reason = reason or "it does not back off to shorter contexts"
    elif estimator.name == "adaptive" or getattr(estimator, "probe", False):
        reason = "its probabilities depend on more than the stored n-grams"
    if reason:
        raise UsageError(
            f"{estimator.name} cannot guide entropy pruning ({reason}); "
            "choose an estimator such as mkn or katz, or prune by min-count"
        )


class EntropyRanks:
    """After `compute`, a `Ranks` for the chunks of these counts. It needs closing."""

    def __init__(self, counts: SegmentSum, resources: Resources, folder: Path) -> None:
        self._counts, self._resources, self._folder = counts, resources, folder
        self._spool = Spool(folder)
        # By the first key of a chunk's contexts of one depth: where their followers' ranks are in
        # the spool. Those start as losses, and come right after the probabilities.
        self._places: dict[bytes, int] = {}
        self._last_keys = np.empty((0, counts.width), np.uint32)
        self._mailboxes = contextlib.ExitStack()

    def compute(self, estimator: Estimator, statistics: Statistics, floor: float) -> None:
        """Ranks below `floor` may come out too low."""
        top = statistics.top_order - 1
        if not top:
            return
        progress.begin("weighing n-grams", 2 * top * self._counts.ngrams)
        self._root = Root(self._counts, estimator, statistics)
        self._floor, self._top = as_rank(floor), top
        last_keys = self._each_chunk(self._note_losses)
        self._last_keys = np.array(last_keys, np.uint32).reshape(-1, self._counts.width)
        self._outbox = self._new_mailbox()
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
                ranks[followers] = self._spool.read(self._places[key.tobytes()], out)
        return ranks

    def close(self) -> None:
        self._mailboxes.close()
        self._spool.close()

    def _each_chunk(self, work: Callable[[Counts], object]) -> list:
        def in_range(families: range) -> list:
            results = []
            for chunk in self._counts.chunks(families):
                results.append(work(chunk))
                progress.advance(len(chunk.words))
            return results

        ranges = self._resources.map(in_range, self._counts.family_ranges())
        return [result for results in ranges for result in results]

    def _new_mailbox(self) -> Mailbox:
        share = self._resources.working_memory // (_RUNS_IN_MEMORY * self._resources.threads)
        run_bytes = min(max(share, _SHORTEST_RUN), _LONGEST_RUN)
        mailbox = Mailbox(self._last_keys, self._folder, run_bytes)
        return self._mailboxes.enter_context(contextlib.closing(mailbox))

    def _pass(self, depth: int, work: Callable[[Counts, int], None]) -> None:
        """What one pass sends, the next receives."""

        def at_depth(chunk: Counts) -> None:
            if len(rows := np.flatnonzero(chunk.depths == depth)):
                work(chunk.take(rows), self._places[chunk.keys[rows[0]].tobytes()])

        self._inbox, self._outbox = self._outbox, self._new_mailbox()
        self._each_chunk(at_depth)
        self._outbox.flush()
        self._inbox.close()

    def _note_losses(self, chunk: Counts) -> list[int]:
        for level in self._root.levels_of(chunk, self._top):
            if level.own:
                stored, p = level.stored, level.probabilities
                values, real = np.zeros((2, len(stored.words)), np.float32), stored.words >= UNK
                values[0][real], values[1][real] = p, relative_entropy(level.contexts, p)
                size = int(stored.starts[level.own])
                self._places[stored.keys[0].tobytes()] = self._spool.append(values[:, :size]) + size
        return chunk.keys[-1].tolist()

    def _weigh(self, level: Counts, place: int) -> None:
        """rank = exp(P(h) loss) − 1: the relative rise in perplexity."""
        size = len(level.words)
        p, losses = self._spool.read(place - size, np.empty((2, size), np.float32))
        history = np.repeat(self._log_history(level), level.sizes)
        with np.errstate(all="ignore"):
            ranks = np.expm1(np.exp(history + np.log(losses), dtype=float)).astype(np.float32)
            joint = history + np.log(p)
        self._settle(level, place, np.fmax(ranks, 0), final=level.depths[0] == self._top)
        if level.depths[0] < self._top:
            going_on = np.flatnonzero((level.words >= UNK) & (level.words != EOS))
            owners = np.repeat(np.arange(len(level.keys)), level.sizes)[going_on]
            keys = np.column_stack([level.words[going_on], level.keys.take(owners, axis=0)[:, :-1]])
            self._outbox.send(keys, joint[going_on].view(np.uint32)[:, None])

    def _log_history(self, level: Counts) -> np.ndarray:
        """float32 ln P(h), by the chain rule; p(</s>) stands for <s>."""
        if level.depths[0] == 1:
            words = np.where(level.keys[:, 0] == BOS, EOS, level.keys[:, 0])
            with np.errstate(divide="ignore"):
                return np.log(self._root.unigrams[words]).astype(np.float32)
        # A context whose own n-gram is not stored gets no letter, and keeps its relative frequency.
        seen = np.add.reduceat(level.counts * (level.words != HIDDEN_TYPES), level.starts[:-1])
        history = np.log(np.maximum(seen, 1) / self._root.contexts.total).astype(np.float32)
        rows, payload = self._inbox.receive(level.keys, 1)
        history[rows] = payload[:, 0].view(np.float32)
        return history

    def _protect_prefixes(self, level: Counts, place: int) -> None:
        ranks = self._spool.read(place, np.empty(len(level.words), np.float32))
        rows, payload = self._inbox.receive(level.keys, 2)
        codes = np.repeat(np.arange(len(level.keys)), level.sizes) << 32 | level.words
        wanted = rows << 32 | payload[:, 0]
        places = np.searchsorted(codes, wanted).clip(max=len(codes) - 1)
        found = codes[places] == wanted
        places = places[found]
        ranks[places] = np.maximum(ranks[places], payload[found, 1].view(np.float32))
        self._settle(level, place, ranks, final=True)

    def _settle(self, level: Counts, place: int, ranks: np.ndarray, *, final: bool) -> None:
        """Store the ranks. Once they are final, tell each context's n-gram the best of them."""
        self._spool.write(place, ranks)
        if final and level.depths[0] > 1:
            best = np.maximum.reduceat(ranks, level.starts[:-1])
            rows = np.flatnonzero(best >= self._floor)
            keys = level.keys.take(rows, axis=0)
            shorter = np.column_stack([keys[:, 1:], np.full(len(rows), PAD, np.uint32)])
            self._outbox.send(shorter, np.column_stack([keys[:, 0], best[rows].view(np.uint32)]))
