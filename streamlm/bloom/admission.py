"""Decides which of a change's n-grams enter the exact tables, and which only the filters.

From order 3 up, an n-gram is stored once it has been seen twice. Until then it is one of its
context's hidden followers. Likewise a context of two or more words is stored once it has been
seen twice: one that only the filters know stands for a single hidden follower.
"""

import threading
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from streamlm.bloom.filter import with_levels
from streamlm.bloom.keys import keys_in_tree
from streamlm.bloom.sifting import Past, note_contexts, recall_first_sightings, sift
from streamlm.bloom.sightings import Sightings
from streamlm.bloom.spool import KeySpool, deal_keys
from streamlm.counting.addition import add_matches
from streamlm.counting.adjusting import Adjuster
from streamlm.counting.counts import Counts, CountSource
from streamlm.store.writer import Writer


class Gate(NamedTuple):
    sightings: Sightings  # as of the last commit
    hashes: np.ndarray  # of the words, by id
    waved_through: np.ndarray  # the keys of n-grams to store even at a first sighting
    unseen: Mapping[int, KeySpool]  # by order: takes the keys that the filters lack


class Admitted:
    """What a change in raw counts does to the exact tables, as a `CountSource`.

    Once it is read, `total` has the change in the tallies, which count first sightings too, and
    `ngrams` the change in the number that are stored.
    """

    def __init__(self, writer: Writer, change: CountSource, gate: Gate) -> None:
        self._model, self._change, self._gate = writer.counts, change, gate
        self._order = writer.state.settings.order
        self._workers: dict[int, tuple[Adjuster, np.ndarray]] = {}
        self.total, self.ngrams = self._new_worker()

    def family_ranges(self) -> list[range]:
        return self._change.family_ranges()

    def chunks(self, families: range) -> Iterator[Counts]:
        if (thread := threading.get_ident()) not in self._workers:
            self._workers[thread] = self._new_worker()
        admitted = (self._admit(c, *self._workers[thread]) for c in self._change.chunks(families))
        return (chunk for chunk in admitted if len(chunk.keys))

    def root(self) -> Counts:
        for adjuster, ngrams in self._workers.values():
            self.total.absorb(adjuster.findings())
            self.ngrams += ngrams
        return self._admit(self._change.root(), self.total, self.ngrams)

    def _new_worker(self) -> tuple[Adjuster, np.ndarray]:
        return Adjuster(self._order, len(self._gate.hashes)), np.zeros(self._order, np.int64)

    def _admit(self, chunk: Counts, adjuster: Adjuster, ngrams: np.ndarray) -> Counts:
        gate, past = self._gate, self._look_up(chunk)
        context_keys, keys = keys_in_tree(chunk, gate.hashes)
        if gate.sightings.tier.filters:
            self._ask_filters(chunk, context_keys, keys, past)
            recall_first_sightings(chunk, past)
        adjuster.adjust(chunk, (past.counts, past.adjusted))
        wanted = (chunk.counts > 1) | past.stored | past.seen
        if len(gate.waved_through):
            wanted |= np.isin(keys, gate.waved_through)
        # Nothing is built on an n-gram of the top order, so once stored it needs no key.
        at_top = np.repeat(chunk.depths == self._order - 1, chunk.sizes)
        deal_keys(gate.unseen, chunk, with_levels(keys), ~(past.seen | wanted & at_top))
        out = Counts.room_for(chunk.width, len(chunk.keys), len(keys) + 2 * len(chunk.keys))
        return out.part(0, sift(chunk, past, wanted, out, ngrams))

    def _look_up(self, chunk: Counts) -> Past:
        past = Past.blank(chunk)
        for segment in self._model.segments:
            for found in segment.look_up(chunk.keys, self._model.id_limit):
                add_matches(found, chunk, past.counts, past.adjusted)
                note_contexts(found, chunk.keys, past)
        np.greater(past.counts, 0, out=past.stored)
        return past

    def _ask_filters(
        self, chunk: Counts, context_keys: np.ndarray, keys: np.ndarray, past: Past
    ) -> None:
        sightings, hashes = self._gate.sightings, self._gate.hashes
        for depth in range(2, self._order):
            asked = np.flatnonzero((chunk.depths == depth) & ~past.context_stored)
            asked = asked[sightings.has(depth, context_keys[asked])]
            rows = chunk.keys[asked, depth - 1 :: -1]
            past.context_seen[asked] = sightings.has_all_parts(hashes[rows])

        owners = np.repeat(np.arange(len(chunk.keys)), chunk.sizes)
        possible = past.context_stored | past.context_seen | (chunk.depths == 1)
        depths = (chunk.depths * possible)[owners]
        if not sightings.tier.retired_keys:  # then the filters have all that is stored
            past.seen[:] = past.stored
            depths *= ~past.stored
        for depth in range(1, self._order):
            asked = np.flatnonzero(depths == depth)
            asked = asked[sightings.has(depth + 1, keys[asked])]
            rows = np.column_stack([chunk.keys[owners[asked], depth - 1 :: -1], chunk.words[asked]])
            past.seen[asked] = sightings.has_all_parts(hashes[rows])
