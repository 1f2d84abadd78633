"""Gathers text into batches of bounded size, and commits their counts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from streamlm import progress
from streamlm.counting.batch import Batch
from streamlm.counting.counts import CountSource
from streamlm.counting.word_table import Marking
from streamlm.ids import BOS, EOS, GAP
from streamlm.ingest.joining import apply_change
from streamlm.settings import MAX_ORDER
from streamlm.store.lexicon import Lexicon, TokenStream
from streamlm.store.segments import Segment, SegmentSum
from streamlm.store.writer import Writer

_BYTES_PER_TOKEN = 18  # its id, its position, and a usual share of the threads' sorting space
_BYTES_PER_NEW_WORD = 400
_MOST_TOKENS_PER_BATCH = 1 << 28
_LEAST_STAGED_BYTES = 1 << 30


@dataclass
class Ingested:
    """What a call added (or, from `forget`, took away). `tokens` counts each `</s>`."""

    sentences: int = 0
    tokens: int = 0
    duplicates: int = 0  # lines that `dedupe` skipped


class Budget(Protocol):
    """Keeps a growing model within a size."""

    def is_due(self, writer: Writer, pending_tokens: int) -> bool:
        """Whether so many tokens should be committed before more are taken."""

    def enforce(self, writer: Writer) -> bool:
        """Follows each commit. True if it pruned and committed; word ids may then have changed."""


class Learner:
    """Full batches are staged without a look at the model, and joined with it once, on `commit`.
    Looking up each batch would make a bulk load quadratic.
    """

    def __init__(self, writer: Writer, budget: Budget | None = None) -> None:
        writer.require_counts(
            "add to", "ingest the text into a new model, and query a mixture of the two"
        )
        self.writer, self.settings = writer, writer.state.settings
        self.budget = budget
        self.committed, self.pending = Ingested(), Ingested()
        self._memory = writer.resources.working_memory
        self.lexicon = Lexicon(
            writer.words, self._memory // 8, growing=not self.settings.closed_vocabulary
        )
        self._capacity = min(self._memory // _BYTES_PER_TOKEN, _MOST_TOKENS_PER_BATCH)
        self._ids = np.empty(0, np.uint32)
        self._first = self._filled = 0
        self._staged: list[Segment] = []
        self._last_stream: TokenStream | None = None

    def new_stream(self) -> TokenStream:
        """For one source, so that its sentences carry on from piece to piece."""
        unbroken = self.settings.unbroken
        marking = Marking(bos=not unbroken, eos=not unbroken, unbroken=unbroken)
        return TokenStream(self.lexicon, self.settings.order, marking)

    def add(self, text: bytes, stream: TokenStream) -> None:
        """Take canonical text."""
        (ids, _), lead = stream.encode(text)
        if len(ids) == lead:
            return
        sentences = int(np.count_nonzero(ids[lead:] == EOS))
        openers = int(np.count_nonzero(ids[lead:] == (GAP if self.settings.unbroken else BOS)))
        self.pending.sentences += sentences
        self.pending.tokens += len(ids) - lead - openers
        carries_on = not lead or stream is self._last_stream
        if self._filled and (self._filled + len(ids) > self._capacity or not carries_on):
            self._stage()
        if self._filled:
            ids = ids[lead:]
        else:
            self._first = max(lead, 1)
        self._append(ids)
        self._last_stream = stream

    @property
    def commit_is_due(self) -> bool:
        """New words crowd the memory, or a crash would now lose as much as the model holds."""
        if self.budget and self.budget.is_due(self.writer, self.pending.tokens):
            return True
        staged = sum(segment.info.size for segment in self._staged)
        stored = sum(info.size for info in self.writer.state.segments)
        crowded = len(self.lexicon.added) > max(self._memory // 2 // _BYTES_PER_NEW_WORD, 1 << 16)
        return crowded or staged > max(stored, _LEAST_STAGED_BYTES)

    def commit(self, write_records: Callable[[], None] = lambda: None) -> None:
        """Publish all that was added, in one transaction with what `write_records` puts."""
        writer, pending = self.writer, self.pending
        if pending.tokens:
            self.apply(self._gathered())
            self._ids, self._filled, self._staged = np.empty(0, np.uint32), 0, []
            writer.drop_staged()
        write_records()
        writer.commit(same_answers=not pending.tokens)
        self.committed.sentences += pending.sentences
        self.committed.tokens += pending.tokens
        self.committed.duplicates += pending.duplicates
        self.pending = Ingested()
        self.lexicon.added.clear()
        self.tidy()

    def apply(self, change: CountSource) -> None:
        """Write the counts and the new words, and bring the state up to date."""
        apply_change(self.writer, change, self.lexicon.id_limit)
        self.writer.words.update(self.lexicon.added)
        self.writer.state.sentences += self.pending.sentences
        self.writer.state.tokens += self.pending.tokens

    def tidy(self) -> None:
        """What follows each commit."""
        self.writer.merge_as_due()
        if self.budget and self.budget.enforce(self.writer):
            self.lexicon.reset()

    def _append(self, ids: np.ndarray) -> None:
        end = self._filled + len(ids)
        if end > len(self._ids):
            # Untouched pages cost nothing, but small commits are spared even the mapping.
            room = self._capacity if end > 1 << 16 else 1 << 16
            self._ids, earlier = np.empty(max(room, end), np.uint32), self._ids[: self._filled]
            self._ids[: self._filled] = earlier
        self._ids[self._filled : end] = ids
        self._filled = end

    def _gathered(self) -> CountSource:
        if not self._staged:
            batch = self._batch(self._ids[: self._filled], self._first)
            if self._fits(batch):
                progress.begin("counting")
                return batch
        self._stage()
        self._ids = np.empty(0, np.uint32)
        staged = SegmentSum(self._staged, self.writer.counts.width, self.lexicon.id_limit)
        progress.begin("joining", staged.ngrams)
        return staged

    def _stage(self) -> None:
        if self._filled:
            with progress.paused():
                self._staged += map(self.writer.stage, self._batches(self._first, self._filled))
        self._filled = 0

    def _batches(self, first: int, stop: int) -> Iterator[Batch]:
        """Usually one; more if so many tokens follow one word that sorting them would not fit."""
        start = max(first - MAX_ORDER, 0)
        opening, self._ids[start] = self._ids[start], GAP if start else self._ids[0]
        batch = self._batch(self._ids[start:stop], first - start)
        fits = self._fits(batch)
        if fits:
            yield batch
        self._ids[start] = opening
        if not fits:
            del batch
            yield from self._batches(first, (first + stop) // 2)
            yield from self._batches((first + stop) // 2, stop)

    def _batch(self, ids: np.ndarray, first: int) -> Batch:
        return Batch(ids, self.settings.order, self.lexicon.id_limit, first)

    def _fits(self, batch: Batch) -> bool:
        needed = (
            4 * self._filled
            + 4 * len(batch.ids)
            + batch.bytes_to_walk(self.writer.resources.threads)
        )
        return needed <= self._memory or len(batch.ids) < 1 << 16
