"""Learning into a model that holds only its newest text."""

import time
from itertools import chain
from weakref import WeakSet

from streamlm.ageing import window as passages
from streamlm.ageing.recount import Recount
from streamlm.base.errors import UsageError
from streamlm.base.ids import GAP
from streamlm.ingest.rewriting import Budget, RewritingLearner
from streamlm.store.features import Window
from streamlm.store.held_text import Passage, stored_passages
from streamlm.store.lexicon import TokenStream
from streamlm.store.transaction import Transaction
from streamlm.store.writer import Writer


class WindowLearner(RewritingLearner):
    """The model keeps its text as word ids. A commit that would overfill it counts what is left
    afresh. A follower starts that a little earlier, in the background.
    """

    def __init__(self, writer: Writer, budget: Budget | None) -> None:
        if budget:
            raise UsageError(
                f"{writer.path} has a window, so it stays exact and cannot be pruned to a max "
                "size; leave that out, or start a model with a half-life"
            )
        super().__init__(writer)
        self._new: list[Passage] = []
        self._current: WeakSet[TokenStream] = WeakSet()  # their tails are in today's ids
        self._has_recounted = False
        self._tokens_left = -1  # by the last recount

    @property
    def has_changes(self) -> bool:
        return super().has_changes or self._is_overfull(0)

    @property
    def has_chores(self) -> bool:
        return super().has_chores or self._should_start_recount

    @property
    def commit_is_due(self) -> bool:
        if self.rewrite_under_way:
            return self._is_overfull(self._tokens)
        crowded = self.pending.tokens > self.gatherer.capacity // 2
        return crowded or self._is_overfull(0) or super().commit_is_due

    def add(self, text: bytes, stream: TokenStream) -> None:
        self.new_words.spill_if_crowded()
        reading = self.new_stream()
        reading.tail = stream.tail if stream in self._current else self._held_tail(stream.tail)
        (ids, _), lead = reading.encode(text)
        if len(ids) > lead:
            stream.tail = reading.tail
            self._current.add(stream)
            stamp = passages.stamp(self._window, time.time())
            self._take(Passage(ids, lead, stamp, list(stream.tail)))

    def write_counts(self, transaction: Transaction) -> None:
        self._new = list(passages.joined(self._new, self.settings.order))
        if self._is_overfull(self._tokens) and not self.rewrite_under_way:
            recount = Recount(self.writer, self.new_words, self._new, time.time())
            recount.install(transaction, recount.write(self.writer.scratch, transaction.write))
            self._new, self._has_recounted = [], True
        else:
            self._append_new(transaction)

    def tidy(self) -> None:
        if self._has_recounted:
            self._has_recounted = False
            self.renumbered()
        super().tidy()
        if self._should_start_recount:
            self._recount = Recount(self.writer, self.new_words, [], time.time())
            self.rewrite(self._recount)

    def count_interim(self, transaction: Transaction) -> None:
        for passage in self._recount.later:
            self._take(passage)
        self._append_new(transaction)
        del self._recount

    def has_outrun_rewrite(self) -> bool:
        return self._is_overfull(self._tokens)

    def renumbered(self) -> None:
        super().renumbered()
        self._current.clear()
        self._tokens_left = self.writer.state.tokens
        self.should_shrink = True  # free pages still hold what has expired

    @property
    def _window(self) -> Window:
        assert self.writer.state.window
        return self.writer.state.window

    @property
    def _tokens(self) -> int:
        return self.writer.state.tokens + self.pending.tokens

    @property
    def _should_start_recount(self) -> bool:
        # A long sentence stays whole, so a recount may leave a window of tokens nearly overfull.
        is_futile = self._window.tokens and self._tokens == self._tokens_left
        can = self.rewrites_in_background and not (self.rewrite_under_way or is_futile)
        return can and passages.is_nearly_overfull(self._window, self._tokens, time.time())

    def _is_overfull(self, tokens: int) -> bool:
        return passages.is_overfull(self._window, tokens, time.time())

    def _take(self, passage: Passage) -> None:
        self._new.append(passage)
        self.pending.tokens += passages.tokens_of(passage)
        self.pending.sentences += passages.sentences_of(passage)

    def _append_new(self, transaction: Transaction) -> None:
        if self._new:
            passages.gather(self.gatherer, self._new, self.settings.order, self.lexicon.id_limit)
            super().write_counts(transaction)
            transaction.put_passages(map(Passage.to_bytes, self._new), first=self._window.passages)
            self._new = []

    def _held_tail(self, tail: list[int]) -> list[int]:
        """What is left of a tail that may be older than the last recount."""
        if not tail:
            return []
        stored = stored_passages(self.writer.database, reversed(range(self._window.passages)))
        for passage in chain(reversed(self._new), stored):
            if passage.tail == tail:
                return passages.tail_of(passage, self.settings.order)
        return [GAP]
