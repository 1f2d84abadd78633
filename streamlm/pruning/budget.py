"""`ingest --max-size`: pruning as the text comes."""

import logging
from functools import partial

import numpy as np

from streamlm.base.errors import ModelError, UsageError
from streamlm.base.sizes import format_size
from streamlm.counting.counts import Counts
from streamlm.pruning.file_size import Overhead, ranked_at_least, threshold_to_fit
from streamlm.pruning.survivors import install
from streamlm.store.writer import Writer

_LEAST_LIMIT = 256 << 10
# As shares of the limit:
_AFTER_PRUNING = 0.75
_MOST_UNPRUNABLE = 0.6  # beyond it, pruning would leave next to nothing
_LEAST_STEP, _GREATEST_STEP = 0.125, 0.25  # the growth between one commit and the next
_BYTES_PER_NGRAM = 2  # in ordinary text, for each token and order; few of them are new

_log = logging.getLogger("streamlm")


class SizeBudget:
    """Whenever a commit leaves the file over the limit, drops the rarest n-grams.

    An n-gram's rank is its count over the square of its order, and a word's is half its count. So
    no n-gram outlives its prefix, and rare bigrams, which help most, outlast longer n-grams.
    """

    def __init__(self, limit_bytes: int) -> None:
        if limit_bytes < _LEAST_LIMIT:
            raise UsageError(
                f"max size is {format_size(limit_bytes)}; give at least 256K, such as 2G"
            )
        self.limit = limit_bytes
        self._last: tuple[int, int] | None = None  # bytes and tokens, as the last commit left them
        self._bytes_per_token = 0.0

    def is_due(self, writer: Writer, pending_tokens: int) -> bool:
        size, _ = self._last or self._measure(writer)
        step = min(max(self.limit - size, _LEAST_STEP * self.limit), _GREATEST_STEP * self.limit)
        usual = _BYTES_PER_NGRAM * writer.state.settings.order
        return pending_tokens * max(self._bytes_per_token, usual) >= step

    def enforce(self, writer: Writer) -> bool:
        size, tokens = self._last or self._measure(writer)
        if writer.state.tokens > tokens:
            growth = writer.database.used_size - size
            self._bytes_per_token = growth / (writer.state.tokens - tokens)
        if writer.size > self.limit:
            writer.database.shrink()
        pruned, goal = False, float(self.limit)
        while writer.size > self.limit:  # more than once only if the words' share was misjudged
            goal *= _AFTER_PRUNING
            self._prune(writer, int(goal))
            writer.database.shrink()  # a full disk must end the loop, not deepen the pruning
            pruned = True
        self._measure(writer)
        return pruned

    def _measure(self, writer: Writer) -> tuple[int, int]:
        if writer.state.shards:
            raise UsageError(
                f"{writer.path} is sharded, and a max size needs one file; `prune -o` makes one"
            )
        self._last = writer.database.used_size, writer.state.tokens
        return self._last

    def _prune(self, writer: Writer, goal: int) -> None:
        overhead, keep_words = Overhead.of(writer), writer.state.settings.closed_vocabulary
        needed = overhead.total if keep_words else overhead.fixed
        if needed > _MOST_UNPRUNABLE * self.limit:
            raise self._too_small(writer, needed)
        ranks = partial(_ranks, keep_words=keep_words)
        counts, order = writer.counts, writer.state.settings.order
        threshold, size = threshold_to_fit(counts, order, ranks, overhead, goal, writer.resources)
        if size > goal:
            raise self._too_small(writer, size)
        survivors = ranked_at_least(counts, order, ranks, threshold)
        install(writer, survivors, survivors.new_ids)
        _log.info(f"pruned to {format_size(writer.size)}: {sum(writer.state.ngrams):,} n-grams")

    def _too_small(self, writer: Writer, needed: int) -> ModelError:
        return ModelError(
            f"{writer.path} has {format_size(needed)} that pruning cannot drop (a fixed "
            "vocabulary, or its record of sources and duplicates), too much for a max size of "
            f"{format_size(self.limit)}. The last commit stands; give a larger size"
        )


def _ranks(chunk: Counts, *, keep_words: bool) -> np.ndarray:
    if keep_words and not chunk.depths[0]:
        return np.full(len(chunk.words), np.inf, np.float32)
    divisors = np.maximum((chunk.depths.astype(float) + 1) ** 2, 2)
    return (chunk.counts / np.repeat(divisors, chunk.sizes)).astype(np.float32)
