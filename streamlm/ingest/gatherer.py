"""Holds word ids until their n-grams are wanted, within the memory."""

import contextlib
from collections.abc import Iterator

import numpy as np

from streamlm.base import progress
from streamlm.base.ids import GAP
from streamlm.base.settings import MAX_ORDER
from streamlm.counting.batch import Batch, counts_of_few, usual_bytes_per_token
from streamlm.counting.counts import CountSource
from streamlm.counting.keys import key_width
from streamlm.counting.suffixes import WithSuffixes
from streamlm.store.scratch import Scratch
from streamlm.store.sorter import Sorter

_MOST_TOKENS_PER_BATCH = 1 << 28
_FEW_TOKENS, _WORDS_PER_FEW_TOKENS = 1 << 16, 64
_LEAST_SHARE = 4  # a batch gets one part in so many of the memory, whatever else is held


class Gatherer:
    """A full batch is staged: counted into a run of the sorter, without a look at the model.
    Looking up each batch would make a bulk load quadratic.
    """

    def __init__(self, scratch: Scratch, order: int) -> None:
        self._order, self._resources = order, scratch.resources
        self._token_bytes = usual_bytes_per_token(order, self._resources.threads)
        self.capacity = min(
            int(self._resources.working_memory / self._token_bytes), _MOST_TOKENS_PER_BATCH
        )
        self.bytes_elsewhere = 0  # of the memory, what its owner holds
        self._ids = np.empty(0, np.uint32)
        self._first = self._filled = 0
        self._staged = Sorter(scratch, key_width(order))

    @property
    def staged_bytes(self) -> int:
        return sum(run.info.size for run in self._staged.runs)

    def add(self, ids: np.ndarray, lead: int, *, carries_on: bool, id_limit: int) -> None:
        """Ids whose first `lead` are only context: if it `carries_on`, the last ones added."""
        room = min(self.capacity, self._memory_left / self._token_bytes)
        if self._filled and (self._filled + len(ids) > room or not carries_on):
            self._stage(id_limit)
        if self._filled:
            ids = ids[lead:]
        else:
            self._first = max(lead, 1)
        self._append(ids)

    @contextlib.contextmanager
    def counts(self, id_limit: int) -> Iterator[CountSource]:
        """Of all that was added, which the end of the block lets go."""
        yield self._sorted(id_limit)
        self._ids, self._filled = np.empty(0, np.uint32), 0
        self._staged.runs.clear()

    @property
    def _memory_left(self) -> int:
        memory = self._resources.working_memory
        return max(memory - self.bytes_elsewhere, memory // _LEAST_SHARE)

    def _append(self, ids: np.ndarray) -> None:
        end = self._filled + len(ids)
        if end > len(self._ids):
            # Untouched pages cost nothing, but small commits are spared even the mapping.
            room = self.capacity if end > _FEW_TOKENS else _FEW_TOKENS
            self._ids, earlier = np.empty(max(room, end), np.uint32), self._ids[: self._filled]
            self._ids[: self._filled] = earlier
        self._ids[self._filled : end] = ids
        self._filled = end

    def _sorted(self, id_limit: int) -> CountSource:
        progress.begin("counting", self._filled, "tokens")
        if not self._staged.runs:
            if self._filled < min(id_limit // _WORDS_PER_FEW_TOKENS, _FEW_TOKENS):
                return counts_of_few(self._ids[: self._filled], self._order, self._first)
            batch = Batch(self._ids[: self._filled], self._order, id_limit, self._first)
            if self._fits(batch):
                return batch
        self._stage(id_limit)
        staged = self._staged.sorted(id_limit)
        progress.begin("joining", int(staged.root().counts.sum()), "tokens")
        return WithSuffixes(staged, self._resources)

    def _stage(self, id_limit: int) -> None:
        if self._filled:
            with progress.catching_up():
                self._stage_span(self._first, self._filled, id_limit)
        self._ids, self._filled = np.empty(0, np.uint32), 0

    def _stage_span(self, first: int, stop: int, id_limit: int) -> None:
        """In halves, if so many tokens follow one word that sorting them would not fit."""
        start = max(first - MAX_ORDER, 0)
        opening, self._ids[start] = self._ids[start], GAP if start else self._ids[0]
        ids = self._ids[start:stop]
        batch = Batch(ids, self._order, id_limit, first - start, longest_only=True)
        if fits := self._fits(batch):
            self._staged.add_sorted(batch)
        self._ids[start] = opening
        if not fits:
            del batch
            self._stage_span(first, (first + stop) // 2, id_limit)
            self._stage_span((first + stop) // 2, stop, id_limit)

    def _fits(self, batch: Batch) -> bool:
        needed = self._ids[: self._filled].nbytes + batch.bytes_to_read(self._resources.threads)
        self._resources.hold_no_freed_memory(self.bytes_elsewhere + needed)
        return needed <= self._memory_left or len(batch.ids) < _FEW_TOKENS
