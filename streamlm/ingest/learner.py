"""Turns text into ids, and commits their counts."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from streamlm.base.ids import BOS, EOS, GAP, UNK
from streamlm.counting.counts import CountSource
from streamlm.counting.word_table import Marking
from streamlm.ingest.gatherer import Gatherer
from streamlm.ingest.join import Join, update_classes
from streamlm.store.lexicon import TokenStream
from streamlm.store.new_words import NewWords
from streamlm.store.transaction import Transaction
from streamlm.store.writer import Writer
from streamlm.text.vocabularies import warn_if_mostly_unknown

# A commit in mid-load doubles the work that it saves from a crash, so it must save much: this is
# some two billion tokens at order 5.
_LEAST_STAGED_BYTES = 8 << 30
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
    """All that was added is joined with the model once, on `commit`."""

    def __init__(self, writer: Writer, budget: Budget | None = None) -> None:
        self.writer, self.settings = writer, writer.state.settings
        self.budget = budget
        self.committed, self.pending = Ingested(), Ingested()
        writer.resources.hold_no_freed_memory()
        self.new_words = NewWords(writer)
        self.lexicon = self.new_words.lexicon
        self.gatherer = Gatherer(writer.scratch, self.settings.order)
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
        self.gatherer.bytes_elsewhere = self.new_words.nbytes
        self.gatherer.add(ids, lead, carries_on=carries_on, id_limit=self.lexicon.id_limit)

    @contextlib.contextmanager
    def gathered(self) -> Iterator[CountSource]:
        """The counts of all that was gathered, which the end of the block lets go."""
        with self.gatherer.counts(self.lexicon.id_limit) as counts:
            yield counts
        self.writer.scratch.close()

    @property
    def _capacity(self) -> int:
        return self.gatherer.capacity

    @_capacity.setter
    def _capacity(self, tokens: int) -> None:
        self.gatherer.capacity = tokens

    @property
    def has_changes(self) -> bool:
        return self.pending != Ingested()

    @property
    def commit_is_due(self) -> bool:
        """New words crowd the memory, or a crash would now lose as much as the model holds."""
        if self.budget and self.budget.is_due(self.writer, self.pending.tokens):
            return True
        stored = sum(info.size for info in self.writer.state.segments)
        return self.new_words.are_crowded or self.gatherer.staged_bytes > max(
            stored, _LEAST_STAGED_BYTES
        )

    def commit(self, write_records: Callable[[Transaction], None] = lambda _: None) -> None:
        """Publish all that was added, in one transaction with what `write_records` puts."""
        writer, pending = self.writer, self.pending
        if warn_if_mostly_unknown(self._unknown, pending.tokens - pending.sentences):
            self._watches_unknown = False
        self._unknown = 0
        with writer.transaction() as transaction:
            self.write_counts(transaction)
            write_records(transaction)
        self.new_words.note_commit()
        self.committed.sentences += pending.sentences
        self.committed.tokens += pending.tokens
        self.committed.duplicates += pending.duplicates
        self.pending = Ingested()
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
        self.new_words.write(transaction)

    def tidy(self) -> None:
        """What follows each commit."""
        self.writer.merge_as_due()
        if self.budget and self.budget.enforce(self.writer):
            self.renumbered()
            self._suggest_fading()

    def renumbered(self) -> None:
        """The last commit may have given the words other ids."""
        self.new_words.note_commit()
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
