"""One step of fading: each count c becomes ⌊f c + u⌋, for a factor f and a draw u in [0, 1).

Each bigram has a draw, from a hash of its words and of the step. A longer n-gram takes the least
of its bigrams' draws. So it never rounds up further than its prefix or its suffix, and cannot
outlive them, although they lie elsewhere in the tree. A word keeps the count of its best bigram.
"""

import threading
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamlm.ageing.thinning_kernels import Carry, Lot, rebuild, round_counts
from streamlm.base import progress
from streamlm.base.ids import BOS, EOS, FIRST_WORD, HIDDEN_TYPES, PAD, UNK
from streamlm.base.resources import Resources
from streamlm.bloom.keys import STEP, hashes_by_id, keys_in_tree
from streamlm.counting.adjuster import RAW, TALLIED, Findings, no_tallies
from streamlm.counting.counts import Counts
from streamlm.pruning.survivors import renumber_vocabulary
from streamlm.store.background_work import Write
from streamlm.store.scratch import Scratch
from streamlm.store.segments import SegmentInfo
from streamlm.store.state import FADED, PRUNED
from streamlm.store.transaction import Transaction
from streamlm.store.writer import Writer

_NO_KEYS = np.empty(0, np.uint64)


class Thinning:
    """The `Rewrite` of one step, for so many `tokens` of the clock. Its new counts are a
    `CountSource` to be read once, after a first pass has found the words that stay.
    """

    def __init__(self, writer: Writer, tokens: int) -> None:
        self._writer, self._state, self._counts = writer, writer.state, writer.counts
        self._order, self._lock = writer.state.settings.order, threading.Lock()
        self.tokens, fading = tokens, writer.state.fading
        assert fading
        salt, hashes = np.array([fading.steps + 1], np.uint64) * STEP, hashes_by_id(writer.words)
        factor = 2 ** (-tokens / fading.half_life)
        self._lot = Lot(factor, salt, hashes, np.ones(len(hashes), bool), _NO_KEYS)
        self._carries: dict[int, Carry] = {}
        self._unigrams = np.zeros(len(hashes), np.int64)
        self._new_ids: np.ndarray | None = None

    def write(self, scratch: Scratch, write: Write) -> SegmentInfo:
        self._root = self._counts.root()
        self._survey(scratch.resources)
        staying = self._lot.alive | (np.arange(len(self._unigrams)) < FIRST_WORD)
        if not (staying.all() or self._state.settings.closed_vocabulary):
            self._new_ids = ((np.cumsum(staying) - 1) * staying).astype(np.uint32)
        progress.begin("fading", self._counts.ngrams)
        return write(self)

    def install(self, transaction: Transaction, segment: SegmentInfo | None) -> None:
        (total,), state, fading = self._carries.values(), self._state, transaction.state.fading
        assert segment and fading
        before, after = total.tallies
        tallies = after + self._thinned_tallies(np.maximum(state.tallies - before, 0))
        none, sentences = np.empty(0, np.int64), int(self._unigrams[EOS])
        found = Findings(tallies, after[RAW].sum(axis=1), none, none)
        transaction.clear_counts()
        transaction.list_segments(segment)
        transaction.add_totals(found, sentences, self._tokens_left)
        transaction.approximate(FADED)
        renumber_vocabulary(transaction, self._writer.words, self._new_ids)
        fading = replace(
            fading,
            steps=fading.steps + 1,
            since_step=fading.since_step - self.tokens,
            faded_tokens=fading.faded_tokens + state.tokens - self._tokens_left,
            faded_sentences=fading.faded_sentences + state.sentences - sentences,
        )
        transaction.set_fading(fading)

    def family_ranges(self) -> list[range]:
        return self._counts.family_ranges()

    def chunks(self, families: range) -> Iterator[Counts]:
        carry = self._carry()
        for chunk in self._counts.chunks(families):
            left = self._rebuilt(chunk, *self._rounded(chunk), carry)
            progress.advance(len(chunk.words) - len(left.words))  # the reader counts the rest
            if len(left.keys):
                yield left

    def root(self) -> Counts:
        total = self._carry()
        for other in self._carries.values():
            if other is not total:
                total.extensions[0] += other.extensions[0]
                total.tallies[:] += other.tallies
        self._carries = {threading.get_ident(): total}
        draws = self._rounded(self._root)[1]
        root = self._rebuilt(self._root, self._unigrams[self._root.words], draws, total)
        self._tokens_left = int(root.counts[root.words != HIDDEN_TYPES].sum())
        return root

    def _survey(self, resources: Resources) -> None:
        """Settle the unigrams, and where an n-gram may outnumber its parts, list the lost ones."""
        lists_lost = bool(set(self._state.approximations) - {FADED, PRUNED})
        unigrams, lost = self._unigrams, [_NO_KEYS]

        def survey(families: range) -> None:
            for chunk in self._counts.chunks(families):
                progress.advance(len(chunk.words))
                if not lists_lost:
                    chunk = chunk.take(np.flatnonzero(chunk.depths == 1))
                counts, depths = self._rounded(chunk)[0], np.repeat(chunk.depths, chunk.sizes)
                firsts, is_bigram = np.repeat(chunk.keys[:, 0], chunk.sizes), depths == 1
                with self._lock:
                    np.maximum.at(unigrams, firsts[is_bigram], counts[is_bigram])
                    np.maximum.at(unigrams, chunk.words[is_bigram], counts[is_bigram])
                if lists_lost:
                    is_part = (counts == 0) & (chunk.words >= UNK) & (depths < self._order - 1)
                    lost.append(keys_in_tree(chunk, self._lot.hashes)[is_part])

        progress.begin("choosing what fades", self._counts.ngrams)
        list(resources.map(survey, self._counts.family_ranges()))
        root, of_bigrams = self._root, unigrams.copy()
        is_word = root.words >= UNK
        words, was = root.words[is_word], root.counts[is_word]
        rounded = self._rounded(root)[0][is_word]
        unigrams[:] = 0
        unigrams[words] = np.minimum(np.maximum(rounded, of_bigrams[words]), was)
        lasting = words[(words == EOS) | (was == was.max())]  # so that it always has text
        unigrams[lasting[:1]] = np.maximum(unigrams[lasting[:1]], 1)
        alive = unigrams > 0
        alive[BOS] = True
        self._lot = self._lot._replace(alive=alive, lost=np.sort(np.concatenate(lost)))

    def _rounded(self, chunk: Counts) -> tuple[np.ndarray, np.ndarray]:
        counts, draws = np.empty(len(chunk.words), np.int64), np.empty(len(chunk.keys))
        round_counts(chunk, self._lot, counts, draws)
        return counts, draws

    def _rebuilt(
        self, chunk: Counts, counts: np.ndarray, draws: np.ndarray, carry: Carry
    ) -> Counts:
        contexts = len(chunk.keys)
        out = Counts.room_for(chunk.width, contexts, len(chunk.words) + 2 * contexts + 1)
        out = out.part(0, rebuild(chunk, counts, draws, self._lot, carry, out))
        if self._new_ids is None:
            return out
        keys = np.where(out.keys == PAD, PAD, self._new_ids.take(out.keys, mode="clip"))
        return out._replace(keys=keys, words=self._new_ids[out.words])

    def _carry(self) -> Carry:
        if (thread := threading.get_ident()) not in self._carries:
            self._carries[thread] = Carry(
                np.zeros((self._counts.width, len(self._unigrams), 3), np.int32),
                np.zeros(self._order, np.int64),
                np.full(self._counts.width, PAD, np.uint32),
                np.stack([no_tallies(self._order)] * 2),
            )
        return self._carries[thread]

    def _thinned_tallies(self, hidden: np.ndarray) -> np.ndarray:
        """Hidden n-grams are only numbers in the counts-of-counts, and move by their chances."""
        counts, factor = np.arange(TALLIED), self._lot.factor
        chances = np.maximum(1 - np.abs(counts[:, None] * factor - counts), 0)  # [before, after]
        chances[:, 0], chances[0, 0] = 0, factor
        draw = int(self._lot.salt[0]) / 2**64
        return (hidden @ chances + draw).astype(np.int64)
