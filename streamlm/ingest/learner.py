"""Gathers text into batches of bounded size, and commits their counts."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from streamlm.base import progress
from streamlm.base.ids import BOS, EOS, GAP, UNK
from streamlm.base.settings import MAX_ORDER
from streamlm.counting.batch import Batch
from streamlm.counting.counts import CountSource
from streamlm.counting.word_table import Marking
from streamlm.ingest.join import Join, update_classes
from streamlm.store.lexicon import Lexicon, TokenStream
from streamlm.store.sorter import Sorter
from streamlm.store.transaction import Transaction
from streamlm.store.writer import Writer
from streamlm.text.vocabularies import warn_if_mostly_unknown

_BYTES_PER_TOKEN = 18  # its id, its position, and a usual share of the threads' sorting space
_BYTES_PER_NEW_WORD = 400
_MOST_TOKENS_PER_BATCH = 1 << 28
_LEAST_STAGED_BYTES = 1 << 30
_FULL = "full"


@dataclass
class Ingested:
    """What a call added (or, from `forget`, took away). `tokens` counts each `</s>`."""

    sentences: int = 0
    tokens: int = 0
    duplicates: int = 0  # lines that `dedupe` skipped
    skipped: int = 0  # bad records, under `skip_bad` or `follow`


class Budget(Protocol):
    """Keeps a growing model within a size."""

    limit: int

    def is_due(self, writer: Writer, pending_tokens: int) -> bool:
        """Whether so many tokens should be committed before more are taken."""

    def enforce(self, writer: Writer) -> bool:
        """Follows each commit. True if it pruned and committed; word ids may then have changed."""


class Learner:
    """Full batches are staged without a look at the model, and joined with it once, on `commit`.
    Looking up each batch would make a bulk load quadratic.
    """

    def __init__(self, writer: Writer, budget: Budget | None = None) -> None:
        self.writer, self.settings = writer, writer.state.settings
        self.budget = budget
        self.committed, self.pending = Ingested(), Ingested()
        self._memory = writer.resources.working_memory
        writer.resources.hold_no_freed_memory()
        self.lexicon = Lexicon(
            writer.words, self._memory // 8, growing=not self.settings.closed_vocabulary
        )
        self._capacity = min(self._memory // _BYTES_PER_TOKEN, _MOST_TOKENS_PER_BATCH)
        self._ids = np.empty(0, np.uint32)
        self._first = self._filled = 0
        self._staged = Sorter(writer.scratch, writer.counts.width)
        self._last_stream: TokenStream | None = None
        self._unknown, self._watches_unknown = 0, self.settings.closed_vocabulary

    def new_stream(self) -> TokenStream:
        """For one source, so that its sentences carry on from piece to piece."""
        marking = Marking.of_document(self.settings.unbroken)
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
        if self._watches_unknown:
            self._unknown += int(np.count_nonzero(ids[lead:] == UNK))
        self.gather(ids, lead, carries_on=not lead or stream is self._last_stream)
        self._last_stream = stream

    def gather(self, ids: np.ndarray, lead: int, *, carries_on: bool) -> None:
        """Ids whose first `lead` are only context: if it `carries_on`, the last ones gathered."""
        if self._filled and (self._filled + len(ids) > self._capacity or not carries_on):
            self._stage()
        if self._filled:
            ids = ids[lead:]
        else:
            self._first = max(lead, 1)
        self._append(ids)

    @contextlib.contextmanager
    def gathered(self) -> Iterator[CountSource]:
        """The counts of all that was gathered, which the end of the block lets go."""
        yield self._sorted()
        self._ids, self._filled = np.empty(0, np.uint32), 0
        self._staged.runs.clear()
        self.writer.scratch.close()

    @property
    def has_changes(self) -> bool:
        return self.pending != Ingested()

    @property
    def commit_is_due(self) -> bool:
        """New words crowd the memory, or a crash would now lose as much as the model holds."""
        if self.budget and self.budget.is_due(self.writer, self.pending.tokens):
            return True
        staged = sum(segment.info.size for segment in self._staged.runs)
        stored = sum(info.size for info in self.writer.state.segments)
        crowded = len(self.lexicon.added) > max(self._memory // 2 // _BYTES_PER_NEW_WORD, 1 << 16)
        return crowded or staged > max(stored, _LEAST_STAGED_BYTES)

    def commit(self, write_records: Callable[[Transaction], None] = lambda _: None) -> None:
        """Publish all that was added, in one transaction with what `write_records` puts."""
        writer, pending = self.writer, self.pending
        if warn_if_mostly_unknown(self._unknown, pending.tokens - pending.sentences):
            self._watches_unknown = False
        self._unknown = 0
        with writer.transaction() as transaction:
            self.write_counts(transaction)
            write_records(transaction)
        self.lexicon.source = writer.words
        self.committed.sentences += pending.sentences
        self.committed.tokens += pending.tokens
        self.committed.duplicates += pending.duplicates
        self.pending = Ingested()
        self.lexicon.added.clear()
        self.tidy()

    def write_counts(self, transaction: Transaction) -> None:
        if self.pending.tokens:
            with self.gathered() as change:
                self.apply(change, transaction)

    def apply(self, change: CountSource, transaction: Transaction) -> None:
        """Write the counts and the new words."""
        join = Join(self.writer.counts, change, self.settings.order, self.lexicon.id_limit)
        join.add_to(transaction, self.pending.sentences, self.pending.tokens)
        update_classes(self.writer, transaction, self.lexicon.id_limit)
        transaction.update_words(self.lexicon.added)

    def tidy(self) -> None:
        """What follows each commit."""
        self.writer.merge_as_due()
        if self.budget and self.budget.enforce(self.writer):
            self.renumbered()
            self._suggest_fading()

    def renumbered(self) -> None:
        """The last commit may have given the words other ids."""
        self.lexicon.source = self.writer.words
        self.lexicon.reset()

    def _suggest_fading(self) -> None:
        state = self.writer.state
        if not state.fading and _FULL not in state.notices:
            logging.getLogger("streamlm").warning(
                f"{self.writer.path} is full, and new text will find it ever harder to displace "
                "the old; --half-life TOKENS makes old counts fade"
            )
            with self.writer.transaction() as transaction:
                transaction.note_as_told(_FULL)

    def _append(self, ids: np.ndarray) -> None:
        end = self._filled + len(ids)
        if end > len(self._ids):
            # Untouched pages cost nothing, but small commits are spared even the mapping.
            room = self._capacity if end > 1 << 16 else 1 << 16
            self._ids, earlier = np.empty(max(room, end), np.uint32), self._ids[: self._filled]
            self._ids[: self._filled] = earlier
        self._ids[self._filled : end] = ids
        self._filled = end

    def _sorted(self) -> CountSource:
        if not self._staged.runs:
            batch = self._batch(self._ids[: self._filled], self._first)
            if self._fits(batch):
                progress.begin("counting")
                return batch
        self._stage()
        self._ids = np.empty(0, np.uint32)
        staged = self._staged.sorted(self.lexicon.id_limit)
        progress.begin("joining", staged.ngrams)
        return staged

    def _stage(self) -> None:
        if self._filled:
            with progress.aside():
                progress.begin("counting a batch")
                list(map(self._staged.add_sorted, self._batches(self._first, self._filled)))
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
        walking = batch.bytes_to_walk(self.writer.resources.threads)
        needed = 4 * (self._filled + len(batch.ids)) + walking
        return needed <= self._memory or len(batch.ids) < 1 << 16
