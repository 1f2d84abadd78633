"""Learning into a model whose counts are now and then replaced: pruned, faded or counted afresh."""

from typing import NamedTuple, Protocol

from streamlm.ingest.learner import Learner
from streamlm.store.background_work import BackgroundWork, Write
from streamlm.store.lexicon import TokenStream
from streamlm.store.scratch import Scratch
from streamlm.store.segments import SegmentInfo
from streamlm.store.state import State
from streamlm.store.transaction import Transaction
from streamlm.store.writer import Writer

_LARGE_NGRAMS = 1 << 21  # pruning so many, the slowest rewrite, takes about a second
_INTERIM_SHARE = 8  # of the memory, one part in so many holds the text that came meanwhile
_MOST_OVER_BUDGET = 1.25


class Rewrite(Protocol):
    """Replaces all the counts of the commit at which it was made."""

    def write(self, scratch: Scratch, write: Write) -> SegmentInfo | None:
        """The long part. Further commits may go on beside it."""

    def install(self, transaction: Transaction, segment: SegmentInfo | None) -> None:
        """The transaction's counts are those that it read, but the model may have more words."""


class Budget(Protocol):
    """Keeps a growing model within a size."""

    limit: int

    def is_due(self, writer: Writer, pending_tokens: int) -> bool:
        """Whether so many tokens should be committed before more are taken."""

    def pruning(self, writer: Writer) -> Rewrite | None:
        """The one that the last commit calls for, if any."""


class _UnderWay(NamedTuple):
    rewrite: Rewrite
    base: State
    work: BackgroundWork


class RewritingLearner(Learner):
    """A follower rewrites a large model in the background. Meanwhile new text is committed on top
    of the old counts. Then one commit puts the new counts in their place, and counts that text
    again. The result is as if the text had waited, and a kill only loses the rewrite.
    """

    def __init__(self, writer: Writer, budget: Budget | None = None) -> None:
        super().__init__(writer)
        self._budget, self.size_limit = budget, budget.limit if budget else None
        self._under_way: _UnderWay | None = None
        self._interim: list[tuple[bytes, TokenStream]] = []
        self._interim_tails: dict[TokenStream, list[int]] = {}  # as they were before it
        self._interim_bytes = 0
        self.should_shrink = False  # the file, by all its free space

    @property
    def rewrite_under_way(self) -> Rewrite | None:
        return self._under_way.rewrite if self._under_way else None

    @property
    def rewrites_in_background(self) -> bool:
        """Word classes could not be counted again, and do not outlast a rewrite anyway."""
        writer = self.writer
        is_large = writer.counts.ngrams > _LARGE_NGRAMS
        return writer.works_in_background and is_large and not writer.state.classes

    @property
    def has_chores(self) -> bool:
        is_too_large = self.size_limit is not None and self.writer.size > self.size_limit
        return bool(self._under_way) or self.should_shrink or is_too_large

    @property
    def commit_is_due(self) -> bool:
        if self._budget and self._budget.is_due(self.writer, self.pending.tokens):
            return True
        return super().commit_is_due

    def add(self, text: bytes, stream: TokenStream) -> None:
        if self._under_way:
            self._interim.append((text, stream))
            self._interim_tails.setdefault(stream, stream.tail)
            self._interim_bytes += len(text)
        self.count(text, stream)

    def count(self, text: bytes, stream: TokenStream) -> None:
        """As `add`, for text that is new or is counted again."""
        super().add(text, stream)

    def tidy(self) -> None:
        writer, under_way = self.writer, self._under_way
        may_go_on = writer.works_in_background and not self.has_outrun_rewrite()
        if under_way and (under_way.work.has_ended or not may_go_on):
            self.finish_rewrite()
        super().tidy()
        while self._budget and not self._under_way and (pruning := self._budget.pruning(writer)):
            self.rewrite(pruning)
            self.should_shrink = True
        if self.has_chores and not self._under_way:
            self.should_shrink = not writer.shrink()

    def rewrite(self, rewrite: Rewrite) -> None:
        """Do it, or start it. None may be under way, and no text pending."""
        writer = self.writer
        if self.rewrites_in_background:
            self._under_way = _UnderWay(rewrite, writer.state, writer.start_rewrite(rewrite.write))
            return
        writer.stop_background_work()
        with writer.transaction() as transaction:
            rewrite.install(transaction, rewrite.write(writer.scratch, transaction.write))
        writer.scratch.close()
        self.renumbered()

    def finish_rewrite(self) -> None:
        """Wait for any that is under way, and commit it. No text may be pending."""
        if not self._under_way:
            return
        (rewrite, base, work), self._under_way = self._under_way, None
        segment = work.result()
        with self.writer.transaction() as transaction:
            transaction.rewind(base)
            rewrite.install(transaction, segment)
            transaction.show_to_writer()
            self.renumbered()
            self.count_interim(transaction)
        self.note_commit()
        self.writer.stop_background_work()

    def count_interim(self, transaction: Transaction) -> None:
        """Count the text again that came during a rewrite."""
        for stream, tail in self._interim_tails.items():
            stream.tail = tail  # it drops the old ids by itself
        for text, stream in self._interim:
            self.count(text, stream)
        self._interim, self._interim_tails, self._interim_bytes = [], {}, 0
        self.write_counts(transaction)

    def has_outrun_rewrite(self) -> bool:
        """Whether further text must wait for the one that is under way."""
        writer = self.writer
        if self.size_limit and writer.listed_size > _MOST_OVER_BUDGET * self.size_limit:
            return True
        return self._interim_bytes > writer.resources.working_memory // _INTERIM_SHARE

    def renumbered(self) -> None:
        """The words may have other ids. That cuts open sentences, whose last ids may be gone."""
        self.new_words.note_commit()
        self.lexicon.reset()
