"""Decides which of a change's n-grams enter the exact tables, and which only the filters.

From order 3 up, an n-gram is stored once it has been seen twice. Until then it is one of its
context's hidden followers. A context of two or more words is stored with its first stored
follower. Before that, its count as an n-gram tells how many hidden followers it has.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamlm.bloom.key_sorter import KeySorter
from streamlm.bloom.keys import keys_in_tree
from streamlm.bloom.tier.admission_kernels import Past, note_contexts, sift
from streamlm.bloom.tier.carrying import Entries
from streamlm.bloom.tier.context_counts import ContextCounts
from streamlm.bloom.tier.lifecycle import FIRST_TIERED_ORDER
from streamlm.bloom.tier.sightings import Sightings
from streamlm.counting.addition import add_matches
from streamlm.counting.adjuster import Adjuster
from streamlm.counting.counts import Counts, CountSource
from streamlm.counting.profiles import with_profiles
from streamlm.ingest.join import Join
from streamlm.store.writer import Writer


class Gate(NamedTuple):
    sightings: Sightings  # as of the last commit
    context_counts: ContextCounts
    hashes: np.ndarray  # of the words, by id
    waved_through: np.ndarray  # the keys of n-grams to store even at a first sighting
    unseen: Mapping[int, KeySorter]  # by order: takes the entries that the filters lack


class Admitted(Join):
    """What a change in raw counts does to the exact tables.

    The findings' tallies count first sightings too, and their n-grams are only those stored.
    """

    def __init__(self, writer: Writer, change: CountSource, gate: Gate) -> None:
        order = writer.state.settings.order
        super().__init__(writer.counts, change, order, len(gate.hashes), writer.resources)
        self._gate = gate
        # Each goes through the same families as its adjuster.
        self._entries: dict[Adjuster, Entries] = defaultdict(
            lambda: Entries(gate.sightings.tier, gate.unseen, len(gate.hashes))
        )

    def settle(self, chunk: Counts, adjuster: Adjuster) -> Counts:
        gate, past = self._gate, self._look_up(chunk)
        before = chunk._replace(counts=past.counts.copy(), adjusted=past.adjusted.copy())
        keys = keys_in_tree(chunk, gate.hashes)
        if self.model.segments:
            self._ask_filters(chunk, past)
            tiered = np.repeat(chunk.depths >= FIRST_TIERED_ORDER - 1, chunk.sizes)
            recalled = past.seen & ~past.stored & tiered
            past.counts[recalled] = past.adjusted[recalled] = 1
        stored = adjuster.ngrams.copy()
        adjuster.adjust(chunk, (past.counts, past.adjusted))
        adjuster.ngrams = stored
        wanted = (chunk.counts > 1) | past.stored | past.seen
        if len(gate.waved_through):
            wanted |= np.isin(keys, gate.waved_through)
        if self.model.segments:
            self._count_unlisted(chunk, wanted, past)
        # Nothing is built on an n-gram of the top order, so once stored it needs no key.
        at_top = np.repeat(chunk.depths == self.order - 1, chunk.sizes)
        self._entries[adjuster].add(chunk, keys, ~(past.seen | wanted & at_top))
        out = Counts.room_for(chunk.width, len(chunk.keys), len(keys) + 2 * len(chunk.keys))
        out = out.part(0, sift(chunk, past, wanted, out, adjuster.ngrams))
        if not self.model.segments:
            return out
        counts, adjusted = np.zeros((2, len(out.words)), np.int64)
        add_matches(before, out, counts, adjusted)
        return with_profiles(out, counts, adjusted)

    def _look_up(self, chunk: Counts) -> Past:
        past = Past.blank(chunk)
        for segment in self.model.segments:
            for found in segment.look_up(chunk.keys, self.model.id_limit):
                add_matches(found, chunk, past.counts, past.adjusted)
                note_contexts(found, chunk.keys, past)
        np.greater(past.counts, 0, out=past.stored)
        return past

    def _count_unlisted(self, chunk: Counts, wanted: np.ndarray, past: Past) -> None:
        """For the contexts that are about to be stored."""
        entering = np.logical_or.reduceat(wanted, chunk.starts[:-1]) & ~past.context_stored
        if not self._gate.sightings.tier.retired_keys:
            entering &= past.context_seen
        for depth in range(FIRST_TIERED_ORDER - 1, self.order):
            asked = np.flatnonzero(entering & (chunk.depths == depth))
            counts = self._gate.context_counts.of(chunk.keys[asked, depth - 1 :: -1])
            past.unlisted[asked] = np.maximum(counts, past.context_seen[asked])

    def _ask_filters(self, chunk: Counts, past: Past) -> None:
        sightings, hashes = self._gate.sightings, self._gate.hashes
        for depth in range(2, self.order):
            asked = np.flatnonzero((chunk.depths == depth) & ~past.context_stored)
            rows = chunk.keys[asked, depth - 1 :: -1]
            past.context_seen[asked] = sightings.has_with_parts(hashes[rows])

        owners = np.repeat(np.arange(len(chunk.keys)), chunk.sizes)
        possible = past.context_stored | past.context_seen | (chunk.depths == 1)
        depths = (chunk.depths * possible)[owners]
        if not sightings.tier.retired_keys:  # then the filters have all that is stored
            past.seen[:] = past.stored
            depths *= ~past.stored
        for depth in range(1, self.order):
            asked = np.flatnonzero(depths == depth)
            rows = np.column_stack([chunk.keys[owners[asked], depth - 1 :: -1], chunk.words[asked]])
            past.seen[asked] = sightings.has_with_parts(hashes[rows])
