"""`ingest --max-size`: pruning as the text comes."""

import logging
from functools import partial

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import ModelError, UsageError
from streamlm.base.sizes import format_size
from streamlm.counting.counts import Counts
from streamlm.pruning.file_size import Overhead, ranked_at_least, search_threshold
from streamlm.pruning.survivors import install
from streamlm.store.background_work import Write
from streamlm.store.scratch import Scratch
from streamlm.store.segments import SegmentInfo
from streamlm.store.transaction import Transaction
from streamlm.store.writer import Writer

_LEAST_LIMIT = 256 << 10
# As shares of the limit:
_AFTER_PRUNING = 0.75
_MOST_UNPRUNABLE = 0.6  # beyond it, pruning would leave next to nothing
_LEAST_STEP, _GREATEST_STEP = 0.125, 0.25  # the growth between one commit and the next
_BYTES_PER_NGRAM = 2  # in ordinary text, for each token and order; few of them are new
_FULL = "full"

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
        self.limit = self._goal = limit_bytes
        self._last: tuple[int, int] | None = None  # bytes and tokens, as the last commit left them
        self._bytes_per_token = 0.0

    def is_due(self, writer: Writer, pending_tokens: int) -> bool:
        size, _ = self._last or self._measure(writer)
        step = min(max(self.limit - size, _LEAST_STEP * self.limit), _GREATEST_STEP * self.limit)
        usual = _BYTES_PER_NGRAM * writer.state.settings.order
        return pending_tokens * max(self._bytes_per_token, usual) >= step

    def pruning(self, writer: Writer) -> "_Pruning | None":
        size, tokens = self._last or self._measure(writer)
        now, read = self._measure(writer)
        if read > tokens:
            self._bytes_per_token, self._goal = (now - size) / (read - tokens), self.limit
        if now <= self.limit:
            return None
        # It falls further only if the last pruning misjudged the words' share.
        self._goal = int(self._goal * _AFTER_PRUNING)
        writer.stop_background_work()
        return _Pruning(writer, self.limit, self._goal)

    def _measure(self, writer: Writer) -> tuple[int, int]:
        if writer.state.shards:
            raise UsageError(
                f"{writer.path} is sharded, and a max size needs one file; `prune -o` makes one"
            )
        self._last = writer.listed_size, writer.state.tokens_read
        return self._last


class _Pruning:
    """A `Rewrite` to the size `goal`."""

    def __init__(self, writer: Writer, limit: int, goal: int) -> None:
        self._writer, self._limit, self._goal = writer, limit, goal
        self._counts, self._settings = writer.counts, writer.state.settings
        self._overhead = overhead = Overhead.of(writer)
        needed = overhead.total if self._settings.closed_vocabulary else overhead.fixed
        if needed > _MOST_UNPRUNABLE * limit:
            raise self._too_small(needed)

    def write(self, scratch: Scratch, write: Write) -> SegmentInfo:
        counts, resources = self._counts, scratch.resources
        ranks = partial(_ranks, keep_words=self._settings.closed_vocabulary)
        survivors_at = partial(ranked_at_least, counts, self._settings.order, ranks)
        gauge = self._overhead.gauge(counts, resources)
        threshold, self._size = search_threshold(
            counts, ranks, survivors_at, gauge, self._goal, resources
        )
        if self._size > self._goal:
            raise self._too_small(self._size)
        progress.begin("pruning", counts.ngrams)
        self._survivors = survivors_at(threshold)
        return write(self._survivors)

    def install(self, transaction: Transaction, segment: SegmentInfo | None) -> None:
        assert segment
        left, state = self._survivors, transaction.state
        install(transaction, self._writer.words, segment, left.ngrams, left.new_ids)
        _log.info(f"pruned to {format_size(self._size)}: {left.ngrams.sum():,} n-grams")
        if not state.fading and _FULL not in state.notices:
            transaction.note_as_told(_FULL)
            _log.warning(
                f"{self._writer.path} is full, and new text will find it ever harder to displace "
                "the old; --half-life TOKENS makes old counts fade"
            )

    def _too_small(self, needed: int) -> ModelError:
        return ModelError(
            f"{self._writer.path} has {format_size(needed)} that pruning cannot drop (a fixed "
            "vocabulary, or its record of sources and duplicates), too much for a max size of "
            f"{format_size(self._limit)}. The last commit stands; give a larger size"
        )


def _ranks(chunk: Counts, *, keep_words: bool) -> np.ndarray:
    if keep_words and not chunk.depths[0]:
        return np.full(len(chunk.words), np.inf, np.float32)
    divisors = np.maximum((chunk.depths.astype(float) + 1) ** 2, 2)
    return (chunk.counts / np.repeat(divisors, chunk.sizes)).astype(np.float32)
