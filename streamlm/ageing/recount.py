"""Counts afresh the text that a window still holds, which leaves no trace of the rest."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from streamlm.ageing import window as passages
from streamlm.base import progress
from streamlm.base.ids import FIRST_WORD
from streamlm.ingest.gatherer import Gatherer
from streamlm.ingest.join import Join
from streamlm.pruning.survivors import renumbered_words
from streamlm.store.background_work import Write
from streamlm.store.held_text import Passage, stored_passages
from streamlm.store.new_words import NewWords
from streamlm.store.scratch import Scratch
from streamlm.store.segments import SegmentInfo
from streamlm.store.transaction import Transaction
from streamlm.store.writer import Writer


class Recount:
    """A `Rewrite` of the stored passages and of `new` ones, as of the time `now`."""

    def __init__(self, writer: Writer, words: NewWords, new: list[Passage], now: float) -> None:
        self._writer, self._words, self._new, self._state = writer, words, new, writer.state
        assert self._state.window
        self._window, self._order = self._state.window, self._state.settings.order
        self._nothing, self._id_limit = writer.counts.only(()), words.lexicon.id_limit
        self._numbering = _Numbering(self._id_limit, fixed=self._state.settings.closed_vocabulary)
        self._tokens = self._state.tokens + sum(map(passages.tokens_of, new))
        self._sieve = passages.Sieve(self._window, self._tokens, now, self._order)
        self._records: list[tuple[int, int]] = []  # each one's place and size in the scratch file
        self.later: list[Passage] = []  # after `install`: what was stored since, in the new ids

    def write(self, scratch: Scratch, write: Write) -> SegmentInfo | None:
        self._scratch, gatherer = scratch, Gatherer(scratch, self._order)
        progress.begin("reading the window", self._tokens, "tokens")
        stored = stored_passages(self._writer.database, range(self._window.passages))
        held = map(self._put_aside, self._held(chain(stored, self._new)))
        self._totals = passages.gather(gatherer, held, self._order, self._id_limit)
        if not any(self._totals):
            return None
        with gatherer.counts(self._id_limit) as counts:
            join = Join(self._nothing, counts, self._order, self._id_limit, scratch.resources)
            segment = write(join)
        self._findings = join.findings()
        return segment

    def install(self, transaction: Transaction, segment: SegmentInfo | None) -> None:
        writer = self._writer
        assert writer.state.window
        since = range(self._window.passages, writer.state.window.passages)
        self._numbering.widen(writer.state.id_limit)
        self.later = list(self._held(stored_passages(writer.database, since)))
        transaction.clear_counts()
        if segment:
            transaction.list_segments(segment)
            transaction.add_totals(self._findings, *self._totals)
        if not self._state.settings.closed_vocabulary:
            words: dict[bytes, int] = {}
            for part in chain(writer.words.in_parts(), self._words.parts()):
                words |= renumbered_words(part, self._numbering.new_ids)
            transaction.replace_words(words)
        get = self._scratch.get
        records = (get(place, np.empty(size, np.uint8)).tobytes() for place, size in self._records)
        transaction.put_passages(records, first=0)

    def _held(self, some: Iterable[Passage]) -> Iterator[Passage]:
        return map(self._numbering.renumber, passages.joined(self._sieve.held(some), self._order))

    def _put_aside(self, passage: Passage) -> Passage:
        record = np.frombuffer(passage.to_bytes(), np.uint8)
        self._records.append((self._scratch.put(record), len(record)))
        return passage


class _Numbering:
    """New ids in order of first appearance, as a new model would give them."""

    def __init__(self, id_limit: int, *, fixed: bool) -> None:
        self.new_ids, self._next = np.arange(id_limit, dtype=np.uint32), FIRST_WORD
        self.new_ids[FIRST_WORD:] *= fixed

    def widen(self, id_limit: int) -> None:
        self.new_ids = np.pad(self.new_ids, (0, max(id_limit - len(self.new_ids), 0)))

    def renumber(self, passage: Passage) -> Passage:
        unmet = passage.ids[(self.new_ids[passage.ids] == 0) & (passage.ids >= FIRST_WORD)]
        words, places = np.unique(unmet, return_index=True)
        self.new_ids[words[np.argsort(places)]] = np.arange(self._next, self._next + len(words))
        self._next += len(words)
        return passage._replace(ids=self.new_ids[passage.ids])
