"""`Counts`: the one shape in which n-grams travel between the parts of the engine."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from streamlm.base.ids import ID_LIMIT, PAD, UNK
from streamlm.counting.keys import search_keys
from streamlm.counting.radix_sort import row_order
from streamlm.native import kernel, prefetch

PROFILE_COLUMNS = 5
NO_PROFILES = np.empty((0, PROFILE_COLUMNS), np.int32)
CHUNK_NGRAMS = 1 << 17  # a chunk's arrays stay in the processor's cache


class Counts(NamedTuple):
    """Contexts in key order, each with at least one follower, and those in id order.

    An n-gram is a context with one of its followers. Values may be changes, and so negative.
    """

    keys: np.ndarray  # uint32[contexts, width]
    depths: np.ndarray  # uint8[contexts]: the words in each context
    starts: np.ndarray  # int64[contexts + 1]: where each one's followers start, from 0
    words: np.ndarray  # uint32[followers]
    counts: np.ndarray  # int64[followers]
    adjusted: np.ndarray  # int64[followers]: Kneser-Ney's adjusted counts
    profiles: np.ndarray = NO_PROFILES  # int32[contexts, 5], unless the followers imply them

    @classmethod
    def room_for(
        cls, width: int, contexts: int, followers: int, profiled: bool = False
    ) -> "Counts":
        """Unfilled arrays for a kernel to write to; `part` then trims them."""
        starts = np.empty(contexts + 1, np.int64)
        starts[0] = 0
        return cls(
            np.empty((contexts, width), np.uint32),
            np.empty(contexts, np.uint8),
            starts,
            np.empty(followers, np.uint32),
            np.empty(followers, np.int64),
            np.empty(followers, np.int64),
            np.empty((contexts * profiled, PROFILE_COLUMNS), np.int32),
        )

    @classmethod
    def of_ngrams(
        cls, keys: np.ndarray, words: np.ndarray, counts: np.ndarray, adjusted: np.ndarray
    ) -> "Counts":
        """From one key and word per n-gram, in any order. Repeated n-grams are summed."""
        width = keys.shape[1]
        if not len(words):
            return cls.room_for(width, 0, 0)
        rows = np.empty((len(words), width + 1), np.uint32)
        rows[:, :width], rows[:, width] = keys, words
        out = cls.room_for(width, len(words), len(words))
        values = [np.ascontiguousarray(column, np.int64) for column in (counts, adjusted)]
        return out.part(0, _group(rows, row_order(rows), *values, out))

    @classmethod
    def concatenate(cls, parts: Sequence["Counts"]) -> "Counts":
        """Join one or more parts. The result is in key order only if they are."""
        if len(parts) == 1:
            return parts[0]
        keys, depths, starts, *followers = zip(*parts, strict=True)
        bases = np.cumsum([len(part.words) for part in parts]).tolist()
        starts = (
            starts[0],
            *(each[1:] + base for each, base in zip(starts[1:], bases, strict=False)),
        )
        return cls(*map(np.concatenate, (keys, depths, starts, *followers)))

    @property
    def width(self) -> int:
        return self.keys.shape[1]

    @property
    def sizes(self) -> np.ndarray:
        """The number of followers of each context."""
        return self.starts[1:] - self.starts[:-1]

    def ngrams_by_order(self, order: int) -> np.ndarray:
        """How many it has of each order up to this one, without the hidden followers."""
        return np.bincount(np.repeat(self.depths, self.sizes)[self.words >= UNK], minlength=order)

    def part(self, first: int, stop: int) -> "Counts":
        """The contexts from `first` up to `stop`, sharing these arrays."""
        starts = self.starts[first : stop + 1]
        followers = slice(starts[0], starts[-1])
        return Counts(
            self.keys[first:stop],
            self.depths[first:stop],
            starts - starts[0] if starts[0] else starts,
            self.words[followers],
            self.counts[followers],
            self.adjusted[followers],
            self.profiles[first:stop],
        )

    def between(self, low: np.ndarray, high: np.ndarray) -> "Counts":
        """The contexts after key `low`, up to and including key `high`."""
        return self.part(*search_keys(self.keys, np.stack([low, high]), after=True))

    def take(self, contexts: np.ndarray) -> "Counts":
        """A copy of the contexts with these ascending indices."""
        followers = int((self.starts[contexts + 1] - self.starts[contexts]).sum())
        out = Counts.room_for(self.width, len(contexts), followers)
        _take(self, contexts, out)
        return out

    def by_depth(self) -> Iterator[tuple[np.ndarray, "Counts"]]:
        """The contexts of each depth that occurs, shallowest first, with their indices here."""
        for depth in range(self.width + 1):
            contexts = np.flatnonzero(self.depths == depth)
            if len(contexts):
                yield contexts, self.take(contexts)

    def keep(self, followers: np.ndarray) -> "Counts":
        """A copy with only the followers marked True, and only the contexts that retain any."""
        starts = np.concatenate([[0], np.cumsum(followers)])[self.starts]
        kept = starts[1:] > starts[:-1]
        return Counts(
            self.keys[kept],
            self.depths[kept],
            np.append(starts[:-1][kept], starts[-1]),
            self.words[followers],
            self.counts[followers],
            self.adjusted[followers],
        )


class CountSource(Protocol):
    """Counts too many to hold at once. Separate ranges of families can be read in parallel."""

    def family_ranges(self) -> list[range]:
        """Ascending ranges of word ids, of similar weight, that cover every family."""

    def chunks(self, families: range) -> Iterator[Counts]:
        """The contexts that end in those words, in key order."""

    def root(self) -> Counts:
        """The empty context, whose followers are the unigrams."""


class HeldCounts:
    """`Counts` in memory, as a `CountSource`."""

    def __init__(self, counts: Counts) -> None:
        self._counts = counts
        self._root_row = int(np.count_nonzero(counts.depths))

    def family_ranges(self) -> list[range]:
        return [range(ID_LIMIT)]

    def chunks(self, families: range) -> Iterator[Counts]:
        first, stop = np.searchsorted(self._counts.keys[:, 0], [families.start, families.stop])
        for start in range(first, stop, CHUNK_NGRAMS):
            yield self._counts.part(start, min(start + CHUNK_NGRAMS, stop))

    def root(self) -> Counts:
        return self._counts.part(self._root_row, len(self._counts.keys))


class Rewritten:
    """A `CountSource` that is another with a function applied to each chunk, and to the root."""

    def __init__(self, source: CountSource, rewrite: Callable[[Counts], Counts]) -> None:
        self._source, self._rewrite = source, rewrite

    def family_ranges(self) -> list[range]:
        return self._source.family_ranges()

    def chunks(self, families: range) -> Iterator[Counts]:
        return map(self._rewrite, self._source.chunks(families))

    def root(self) -> Counts:
        return self._rewrite(self._source.root())


def root_of(unigram_counts: np.ndarray, width: int) -> Counts:
    """The empty context, from counts indexed by word id."""
    words = np.flatnonzero(unigram_counts)
    if not len(words):
        return Counts.room_for(width, 0, 0)
    counts = unigram_counts[words].astype(np.int64)
    key, starts = np.full((1, width), PAD, np.uint32), np.array([0, len(words)])
    return Counts(
        key, np.zeros(1, np.uint8), starts, words.astype(np.uint32), counts, counts.copy()
    )


@kernel
def _take(source: Counts, contexts: np.ndarray, out: Counts) -> None:
    """Copy the contexts with these indices, and their followers, to `out`."""
    filled = 0
    for index in range(len(contexts)):
        context = contexts[index]
        for column in range(source.keys.shape[1]):
            out.keys[index, column] = source.keys[context, column]
        out.depths[index] = source.depths[context]
        for follower in range(source.starts[context], source.starts[context + 1]):
            out.words[filled] = source.words[follower]
            out.counts[filled] = source.counts[follower]
            out.adjusted[filled] = source.adjusted[follower]
            filled += 1
        out.starts[index + 1] = filled


@kernel
def _group(
    rows: np.ndarray, order: np.ndarray, counts: np.ndarray, adjusted: np.ndarray, out: Counts
) -> int:
    """Gather rows of (key, word), visited in sorted `order`. Returns the number of contexts."""
    width = out.keys.shape[1]
    contexts = filled = 0
    for index in range(len(order)):
        row, ahead = order[index], order[min(index + 16, len(order) - 1)]
        prefetch(rows, ahead * (width + 1))
        prefetch(counts, ahead)
        prefetch(adjusted, ahead)
        same_context = contexts > 0
        for column in range(width):
            same_context = same_context and rows[row, column] == out.keys[contexts - 1, column]
        if not same_context:
            out.depths[contexts] = 0
            for column in range(width):
                out.keys[contexts, column] = rows[row, column]
                out.depths[contexts] += rows[row, column] != PAD
            contexts += 1
        if not same_context or rows[row, width] != out.words[filled - 1]:
            out.words[filled] = rows[row, width]
            out.counts[filled] = out.adjusted[filled] = 0
            filled += 1
        out.counts[filled - 1] += counts[row]
        out.adjusted[filled - 1] += adjusted[row]
        out.starts[contexts] = filled
    return contexts
