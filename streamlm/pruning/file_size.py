"""How large a pruned model will be, and the threshold that makes it fit."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from streamlm.base import progress
from streamlm.base.ids import UNK
from streamlm.base.resources import Resources
from streamlm.counting.counts import Counts
from streamlm.pruning.survivors import Survivors, words_left
from streamlm.store.database import stream_footprint
from streamlm.store.segment_writer import tree_size
from streamlm.store.segments import SegmentSum
from streamlm.store.snapshot import Snapshot

Ranks = Callable[[Counts], np.ndarray]  # float32 for each follower: it survives thresholds up to it

_EMPTY_BYTES = 64 << 10  # the tables and the state
_SPARE_BYTES = 32 << 10  # for pages that end up partly filled
_BIN_SHIFT = 15  # thresholds are float32 with so many low bits clear: 0.4% apart at most
_CLOSE_ENOUGH = 0.99
_NEARLY_ALL = 0.95  # of the n-grams: if so many fit, the whole model is tried
_INTERPOLATIONS = 6  # after so many trials the search bisects


class Gauge(NamedTuple):
    """Measures the file that some survivors would make. The rest is a first guess at it."""

    size_of: Callable[[Survivors], int]
    fixed: int
    per_ngram: float


class Overhead(NamedTuple):
    """The bytes of a model's file that are not counts."""

    fixed: int
    per_word: float
    words: int

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Overhead":
        state, width = snapshot.state, snapshot.counts.width
        counts = sum(info.stream_size(width) for info in state.own_segments)
        total = snapshot.database.used_size - stream_footprint(counts)
        records = snapshot.database.record_sizes()
        of_words = max(total - _EMPTY_BYTES, 0) * records["words"] // sum(records.values())
        return cls(total - of_words + _SPARE_BYTES, of_words / max(state.words, 1), state.words)

    def after(self, new_ids: np.ndarray | None) -> "Overhead":
        return self if new_ids is None else self._replace(words=words_left(new_ids))

    @property
    def total(self) -> int:
        return self.fixed + round(self.per_word * self.words)

    def gauge(self, counts: SegmentSum, resources: Resources) -> Gauge:
        """Of the model's own file."""
        varying = self.total - self.fixed + sum(segment.info.size for segment in counts.segments)
        size_of = partial(file_size, overhead=self, resources=resources)
        return Gauge(size_of, self.fixed, varying / counts.ngrams)


def file_size(survivors: Survivors, overhead: Overhead, resources: Resources) -> int:
    """Encode the survivors without writing them. The real file is a few pages smaller."""
    progress.begin("measuring", survivors.counts.ngrams)
    counts = tree_size(survivors, survivors.counts.width, resources)
    return stream_footprint(counts) + overhead.after(survivors.new_ids).total


def as_rank(threshold: float) -> np.float32:
    return np.float32(min(threshold, float(np.finfo(np.float32).max)))


def ranked_at_least(counts: SegmentSum, order: int, ranks: Ranks, threshold: float) -> Survivors:
    least = as_rank(threshold)
    return Survivors(counts, order, lambda chunk: ranks(chunk) >= least)


def search_threshold(
    counts: SegmentSum,
    ranks: Ranks,
    survivors_at: Callable[[float], Survivors],
    gauge: Gauge,
    limit: int,
    resources: Resources,
) -> tuple[float, int]:
    """A threshold and its file size: the lowest that fits, or one that comes within 1% below the
    limit. If none fits, the highest.
    """
    thresholds, kept = _candidates(counts, ranks, resources)
    whole = gauge.fixed + round(gauge.per_ngram * kept[0])
    trials = [(0, gauge.fixed), (int(kept[0]), whole)]  # n-grams and bytes; these two are rough
    sizes: dict[int, int] = {}
    too_low, fitting, all_may_fit = -1, len(thresholds), False
    while fitting - too_low > 1:
        (x0, y0), (x1, y1) = trials[-2:]
        guess = (too_low + fitting) // 2
        if len(sizes) < _INTERPOLATIONS and y1 != y0:
            wanted = x1 + (limit * (1 + _CLOSE_ENOUGH) / 2 - y1) * (x1 - x0) / (y1 - y0)
            guess = min(max(int(np.searchsorted(-kept, -wanted)), too_low + 1), fitting - 1)
        guess = 0 if all_may_fit else guess
        sizes[guess] = gauge.size_of(survivors_at(thresholds[guess]))
        trials.append((int(kept[guess]), sizes[guess]))
        too_low, fitting = (too_low, guess) if sizes[guess] <= limit else (guess, fitting)
        all_may_fit = too_low < 0 and kept[guess] > _NEARLY_ALL * kept[0]
        if _CLOSE_ENOUGH * limit <= sizes[guess] <= limit and not all_may_fit:
            break
    best = min(fitting, len(thresholds) - 1)
    return thresholds[best], sizes[best]


def _candidates(
    counts: SegmentSum, ranks: Ranks, resources: Resources
) -> tuple[list[float], np.ndarray]:
    """Ascending thresholds that differ in effect, and how many n-grams survive each."""

    def histogram(chunk: Counts) -> np.ndarray:
        # Floats that are not negative sort as their bits do.
        bins = np.abs(ranks(chunk)[chunk.words >= UNK]).view(np.uint32) >> _BIN_SHIFT
        progress.advance(len(chunk.words))
        return np.bincount(bins, minlength=1 << 31 - _BIN_SHIFT)

    progress.begin("ranking", counts.ngrams)
    ranges = counts.family_ranges()
    parts = resources.map(lambda each: sum(map(histogram, counts.chunks(each))), ranges)
    total = histogram(counts.root()) + sum(parts)
    bins = np.flatnonzero(total)
    thresholds = (bins << _BIN_SHIFT).astype(np.uint32).view(np.float32)
    return thresholds.tolist(), np.cumsum(total[bins][::-1])[::-1]
