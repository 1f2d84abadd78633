"""Learning into a model that holds only its newest text."""

import time
from collections.abc import Iterable, Iterator
from itertools import chain
from weakref import WeakSet

import numpy as np

from streamlm.ageing import window as passages
from streamlm.base import progress
from streamlm.base.errors import UsageError
from streamlm.base.ids import FIRST_WORD, GAP
from streamlm.ingest.join import Join
from streamlm.ingest.learner import Budget, Learner
from streamlm.pruning.survivors import renumbered_words
from streamlm.store.features import Window
from streamlm.store.held_text import Passage, stored_passages
from streamlm.store.lexicon import TokenStream
from streamlm.store.transaction import Transaction
from streamlm.store.writer import Writer


class WindowLearner(Learner):
    """The model keeps its text as word ids. A commit that would overfill it counts what is left
    afresh: that costs about as much as a merge, and leaves no trace of the rest.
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
        self._recounted = False

    @property
    def has_changes(self) -> bool:
        return super().has_changes or self._has_aged

    @property
    def commit_is_due(self) -> bool:
        crowded = self.pending.tokens > self._capacity // 2
        return crowded or self._has_aged or super().commit_is_due

    def add(self, text: bytes, stream: TokenStream) -> None:
        reading = self.new_stream()
        reading.tail = stream.tail if stream in self._current else self._held_tail(stream.tail)
        (ids, _), lead = reading.encode(text)
        if len(ids) > lead:
            stream.tail = reading.tail
            self._current.add(stream)
            stamp = passages.stamp(self._window, time.time())
            self._new.append(passage := Passage(ids, lead, stamp, list(stream.tail)))
            self.pending.tokens += passages.tokens_of(passage)
            self.pending.sentences += passages.sentences_of(passage)

    def write_counts(self, transaction: Transaction) -> None:
        now, tokens = time.time(), self.writer.state.tokens + self.pending.tokens
        self._new = list(passages.joined(self._new, self.settings.order))
        if self._has_aged or (self._new and passages.is_overfull(self._window, tokens, now)):
            self._recount(transaction, tokens, now)
        elif self._new:
            self._gather_all(self._new)
            super().write_counts(transaction)
            transaction.put_passages(self._new, first=self._window.passages)
        self._new = []

    def tidy(self) -> None:
        if self._recounted:
            self._recounted = False
            self.renumbered()
            self._current.clear()
            self.writer.compact()
        super().tidy()

    @property
    def _window(self) -> Window:
        assert self.writer.state.window
        return self.writer.state.window

    @property
    def _has_aged(self) -> bool:
        return passages.is_overfull(self._window, 0, time.time())

    def _held_tail(self, tail: list[int]) -> list[int]:
        """What is left of a tail that may be older than the last recount."""
        numbers = range(self._window.passages if tail else 0)
        stored = stored_passages(self.writer.database, reversed(numbers))
        for passage in chain(reversed(self._new), stored) if tail else ():
            if passage.tail == tail:
                return passages.tail_of(passage, self.settings.order)
        return [GAP] if tail else []

    def _gather_all(self, some: Iterable[Passage]) -> tuple[int, int]:
        """Returns their sentences and tokens."""
        sentences = tokens = 0
        last = None
        for passage in some:
            follows = last is not None and passages.carries_on(last, passage, self.settings.order)
            self.gather(passage.ids, passage.lead, carries_on=follows or not passage.lead)
            sentences += passages.sentences_of(passage)
            tokens, last = tokens + passages.tokens_of(passage), passage
            progress.advance(len(passage.ids))
        return sentences, tokens

    def _recount(self, transaction: Transaction, tokens: int, now: float) -> None:
        writer, window, order = self.writer, self._window, self.settings.order
        numbering = _Numbering(self.lexicon.id_limit, fixed=self.settings.closed_vocabulary)

        def held() -> Iterator[Passage]:
            stored = stored_passages(writer.database, range(window.passages))
            left = passages.held(chain(stored, self._new), window, tokens, now, order)
            return map(numbering.renumber, passages.joined(left, order))

        progress.begin("reading the window", tokens)
        totals = self._gather_all(held())
        transaction.clear_counts()
        if any(totals):
            with self.gathered() as counts:
                join = Join(writer.counts.only(()), counts, order, self.lexicon.id_limit)
                join.add_to(transaction, *totals)
        if not self.settings.closed_vocabulary:
            words = writer.words.as_dict() | self.lexicon.added
            transaction.replace_words(renumbered_words(words, numbering.new_ids))
        transaction.put_passages(held(), first=0)  # none is written before its place was read
        self._recounted = True


class _Numbering:
    """New ids in order of first appearance, as a new model would give them."""

    def __init__(self, id_limit: int, *, fixed: bool) -> None:
        self.new_ids, self._next = np.arange(id_limit, dtype=np.uint32), FIRST_WORD
        self.new_ids[FIRST_WORD:] *= fixed

    def renumber(self, passage: Passage) -> Passage:
        unmet = passage.ids[(self.new_ids[passage.ids] == 0) & (passage.ids >= FIRST_WORD)]
        words, places = np.unique(unmet, return_index=True)
        self.new_ids[words[np.argsort(places)]] = np.arange(self._next, self._next + len(words))
        self._next += len(words)
        return passage._replace(ids=self.new_ids[passage.ids])
