"""Turns text into ids, and commits their counts."""

from collections.abc import Callable
from dataclasses import dataclass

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
# over two billion tokens at order 5.
_LEAST_STAGED_BYTES = 8 << 30


@dataclass
class Ingested:
    """What a call added (or, from `forget`, took away). `tokens` counts each `</s>`."""

    sentences: int = 0
    tokens: int = 0
    duplicates: int = 0  # lines that `dedupe` skipped
    skipped: int = 0  # bad records, under `skip_bad` or `follow`


class Learner:
    """All that was added is joined with the model once, on `commit`."""

    def __init__(self, writer: Writer) -> None:
        self.writer, self.settings = writer, writer.state.settings
        self.size_limit: int | None = None  # of the file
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
        self.new_words.spill_if_crowded()
        (ids, _), lead = stream.encode(text)
        if len(ids) == lead:
            return
        sentences = int(np.count_nonzero(ids[lead:] == EOS))
        openers = int(np.count_nonzero(ids[lead:] == (GAP if self.settings.unbroken else BOS)))
        self.pending.sentences += sentences
        self.pending.tokens += len(ids) - lead - openers
        if self._watches_unknown:
            self._unknown += int(np.count_nonzero(ids[lead:] == UNK))
        carries_on, self._last_stream = not lead or stream is self._last_stream, stream
        self.gatherer.bytes_elsewhere = self.new_words.nbytes
        self.gatherer.add(ids, lead, carries_on=carries_on, id_limit=self.lexicon.id_limit)

    @property
    def has_changes(self) -> bool:
        return self.pending != Ingested()

    @property
    def has_chores(self) -> bool:
        """Whether it needs `tidy` although nothing is new."""
        return False

    @property
    def commit_is_due(self) -> bool:
        """A crash would now lose as much as the model holds."""
        stored = sum(info.size for info in self.writer.state.segments)
        return self.gatherer.staged_bytes > max(stored, _LEAST_STAGED_BYTES)

    def commit(self, write_records: Callable[[Transaction], None] = lambda _: None) -> None:
        """Publish all that was added, in one transaction with what `write_records` puts."""
        writer, pending = self.writer, self.pending
        if warn_if_mostly_unknown(self._unknown, pending.tokens - pending.sentences):
            self._watches_unknown = False
        with writer.transaction() as transaction:
            self.write_counts(transaction)
            write_records(transaction)
        self.note_commit()
        self.committed.sentences += pending.sentences
        self.committed.tokens += pending.tokens
        self.committed.duplicates += pending.duplicates
        self.tidy()

    def note_commit(self) -> None:
        """Let go of what was pending."""
        self.pending, self._unknown = Ingested(), 0
        self.new_words.note_commit()
        self.writer.scratch.close()

    def write_counts(self, transaction: Transaction) -> None:
        if self.pending.tokens:
            with self.gatherer.counts(self.lexicon.id_limit) as change:
                self.apply(change, transaction)

    def apply(self, change: CountSource, transaction: Transaction) -> None:
        """Write the counts and the new words."""
        shape = self.settings.order, self.lexicon.id_limit
        join = Join(self.writer.counts, change, *shape, self.writer.resources)
        join.add_to(transaction, self.pending.sentences, self.pending.tokens)
        update_classes(self.writer, transaction, self.lexicon.id_limit)
        self.new_words.write(transaction)

    def tidy(self) -> None:
        """What follows each commit."""
        self.writer.merge_as_due()
