"""What is left of a model's counts, and how it replaces them."""

import threading
from collections.abc import Callable, Iterator
from itertools import compress

import numpy as np

from streamlm.base import progress
from streamlm.base.ids import FIRST_WORD, PAD
from streamlm.counting.counts import Counts
from streamlm.pruning.hidden_mass import Hider
from streamlm.store.segments import SegmentInfo, SegmentSum
from streamlm.store.transaction import Transaction
from streamlm.store.vocabulary import StoredWords

Choice = Callable[[Counts], np.ndarray]  # bool for each follower: it stays


class Survivors:
    """A `CountSource` of the chosen n-grams, to be read once. With no choice, all stay.

    A word whose unigram is not chosen leaves the vocabulary, with every n-gram that has it. The
    other words close ranks: their order, and so the order of keys, stays as it was.
    """

    def __init__(self, counts: SegmentSum, order: int, choose: Choice | None) -> None:
        self.counts, self._choose = counts, choose
        self.ngrams = np.zeros(order, np.int64)  # by order, of those read so far
        self._lock = threading.Lock()
        self.new_ids: np.ndarray | None = None  # by old id, if words are dropped; 0 for those
        root = counts.root()
        chosen = choose(root) | (root.words < FIRST_WORD) if choose else None
        if chosen is not None and not chosen.all():
            staying = np.union1d(np.arange(FIRST_WORD), root.words[chosen])
            self.new_ids = np.zeros(counts.id_limit, np.uint32)
            self.new_ids[staying] = np.arange(len(staying))
        self._root = root, chosen

    def family_ranges(self) -> list[range]:
        return self.counts.family_ranges()

    def chunks(self, families: range) -> Iterator[Counts]:
        hider = Hider(self.counts.width)
        for chunk in self.counts.chunks(families):
            left = self._keep(hider, chunk, self._choose(chunk) if self._choose else None)
            progress.advance(len(chunk.words) - len(left.words))  # the reader counts the rest
            if len(left.keys):
                yield left

    def root(self) -> Counts:
        return self._keep(Hider(self.counts.width), *self._root)

    def _keep(self, hider: Hider, chunk: Counts, chosen: np.ndarray | None) -> Counts:
        left = chunk if chosen is None else self._thin(hider, chunk, chosen)
        with self._lock:
            self.ngrams += left.ngrams_by_order(len(self.ngrams))
        return left

    def _thin(self, hider: Hider, chunk: Counts, chosen: np.ndarray) -> Counts:
        if self.new_ids is not None:
            keys = np.where(chunk.keys == PAD, PAD, self.new_ids.take(chunk.keys, mode="clip"))
            chosen = chosen & np.repeat(keys.all(axis=1), chunk.sizes)
            chosen &= self.new_ids[chunk.words] > 0
            chunk = chunk._replace(keys=keys)
        left = hider.keep(chunk, chosen)
        if self.new_ids is not None:
            left = left._replace(words=self.new_ids[left.words])
        return left


def install(
    transaction: Transaction,
    words: StoredWords,
    segment: SegmentInfo,
    ngrams: np.ndarray,
    new_ids: np.ndarray | None,
    estimator: str | None = None,
) -> None:
    """Make the segment of some survivors, with so many `ngrams`, the model's only counts."""
    transaction.list_segments(segment, replacing=transaction.state.segments)
    transaction.prune_to(ngrams, estimator)
    renumber_vocabulary(transaction, words, new_ids)


def renumber_vocabulary(
    transaction: Transaction, words: StoredWords, new_ids: np.ndarray | None
) -> None:
    if new_ids is not None:
        transaction.replace_words(renumbered_words(words.as_dict(), new_ids))


def renumbered_words(words: dict[bytes, int], new_ids: np.ndarray) -> dict[bytes, int]:
    """Those whose new id is 0 are left out, as are those that are too recent to have one."""
    ids = np.fromiter(words.values(), np.int64, len(words))
    numbers = new_ids.take(ids, mode="clip") * (ids < len(new_ids))
    return dict(compress(zip(words, numbers.tolist(), strict=True), numbers))


def words_left(new_ids: np.ndarray) -> int:
    return int(np.count_nonzero(new_ids >= FIRST_WORD))
