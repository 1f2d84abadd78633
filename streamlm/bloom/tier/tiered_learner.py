"""Learning into a tiered model."""

import math
from dataclasses import replace

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import warn
from streamlm.base.ids import GAP
from streamlm.base.sizes import format_size
from streamlm.bloom.key_sorter import KeySorter, sorters_by_order
from streamlm.bloom.keys import hashes_by_id, keys_of, sums_in_text
from streamlm.bloom.tier.admission import Admitted, Gate
from streamlm.bloom.tier.context_counts import ContextCounts
from streamlm.bloom.tier.lifecycle import FIRST_TIERED_ORDER
from streamlm.bloom.tier.sightings import Sightings
from streamlm.counting.counts import CountSource
from streamlm.ingest.rewriting import Budget, RewritingLearner
from streamlm.store.features import PAGE_BYTES
from streamlm.store.lexicon import TokenStream
from streamlm.store.transaction import Transaction
from streamlm.store.vocabulary import word_hashes
from streamlm.store.writer import Writer

# Under a size limit, the filters get what the tables leave of its usable part, but at least this.
_USABLE_SHARE, _LEAST_FILTER_SHARE = 0.85, 0.25
_SMALLEST_MODEL_BYTES = 240 << 10  # with room to work in; a limit is never below it
_TABLES_SHARE = 8  # of the memory, for the pages in which contexts' counts are looked up
_TOLERATED_FREE_SHARE = 0.03  # most of the file is filters, whose merges use their own pages again
_SLOW_BYTES = 32 << 20  # of pages that are read again for each chunk of a commit


class TieredLearner(RewritingLearner):
    """A commit's own text is counted exactly; the filters recall what earlier commits saw."""

    def __init__(self, writer: Writer, budget: Budget | None) -> None:
        super().__init__(writer, budget)
        self._sightings = Sightings(writer, writer.resources.working_memory // 2)
        self._hashes = hashes_by_id(writer.words)
        self._tails: dict[TokenStream, list[int]] = {}
        self._whole_capacity, self._warned = self.gatherer.capacity, False
        self._share_memory()

    def count(self, text: bytes, stream: TokenStream) -> None:
        super().count(text, stream)
        self._tails[stream] = stream.tail
        if not stream.tail:
            del self._tails[stream]

    def apply(self, change: CountSource, transaction: Transaction) -> None:
        writer, pending = self.writer, self.pending
        self._hashes = np.pad(self._hashes, (0, self.lexicon.id_limit - len(self._hashes)))
        for added in self.new_words.parts():
            self._hashes[list(added.values())] = word_hashes(list(added))
        if self.rewrite_under_way:
            self._store_all(change, transaction)
            return
        self._warn_if_slow()
        batch = writer.resources.working_memory * self.pending.tokens // self._whole_capacity
        unseen = sorters_by_order(writer, batch + self._sightings.cached_bytes)
        context_counts = ContextCounts(writer, writer.resources.working_memory // _TABLES_SHARE)
        gate = Gate(self._sightings, context_counts, self._hashes, self._keys_left_open(), unseen)
        Admitted(writer, change, gate).add_to(transaction, pending.sentences, pending.tokens)
        self.new_words.write(transaction)
        self._fill_filters(unseen, transaction.state.tokens_read)
        transaction.set_tier(self._sightings.tier)
        self._share_memory()

    def tidy(self) -> None:
        super().tidy()
        self.writer.give_back_space(_TOLERATED_FREE_SHARE)

    def renumbered(self) -> None:
        super().renumbered()
        if self.writer.state.id_limit < len(self._hashes):
            self._hashes = hashes_by_id(self.writer.words)

    def _store_all(self, change: CountSource, transaction: Transaction) -> None:
        """Text that will be counted again must not be in the filters by then. Should a kill prevent
        that, its n-grams are like stored ones whose keys have retired.
        """
        super().apply(change, transaction)
        self._tails.clear()
        tier = transaction.state.tier
        assert tier
        transaction.set_tier(replace(tier, retired_keys=tier.retired_keys + self.pending.tokens))

    def _share_memory(self) -> None:
        """Batches get what the cached filters leave."""
        left = 1 - self._sightings.cached_bytes / self.writer.resources.working_memory
        self.gatherer.capacity = int(self._whole_capacity * left)

    def _warn_if_slow(self) -> None:
        needed = self._sightings.tier.nbytes
        uncached = needed - self._sightings.cached_bytes
        if min(uncached, self.pending.tokens * PAGE_BYTES) > _SLOW_BYTES and not self._warned:
            self._warned = True
            warn(
                f"the Bloom filters of {self.writer.path} take {format_size(needed)}, over half of "
                "the memory, so large commits are slow; raise --memory to three times that"
            )

    def _keys_left_open(self) -> np.ndarray:
        """The n-grams at the end of unfinished sentences.

        They are stored at once: a later commit may promote one that extends them, without seeing
        its prefix again.
        """
        ids = np.array([GAP, *(id_ for tail in self._tails.values() for id_ in tail)], np.uint32)
        self._tails.clear()
        found = sums_in_text(ids, self._hashes, range(FIRST_TIERED_ORDER, self.settings.order))
        return keys_of(np.concatenate([np.empty(0, np.uint64), *(s[w] for _, w, s in found)]))

    def _fill_filters(self, unseen: dict[int, KeySorter], tokens: int) -> None:
        sightings, allowance = self._sightings, self._allowance()
        expected = sightings.tier.retired_keys or self.writer.state.fading
        progress.begin("filling filters", sum(sorter.size for sorter in unseen.values()))
        sightings.add(unseen, tokens, allowance, self.writer.resources)
        if self.size_limit and sightings.tier.retired_keys and not expected:
            warn(
                f"to stay within {format_size(self.size_limit)}, {self.writer.path} now retires "
                "its oldest Bloom filters, and forgets the first sightings in them"
            )

    def _allowance(self) -> float:
        if self.size_limit is None:
            return math.inf
        tables = self.writer.listed_size - self._sightings.tier.nbytes
        least = _LEAST_FILTER_SHARE * (self.size_limit - _SMALLEST_MODEL_BYTES)
        return max(_USABLE_SHARE * self.size_limit - tables, least)
