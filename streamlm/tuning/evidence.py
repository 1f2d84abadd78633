"""The counts that bear on a held-out text, read once so that many parameters can be tried."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from streamlm.base import progress
from streamlm.base.ids import BOS, GAP, PAD
from streamlm.base.resources import Resources
from streamlm.counting.counts import Counts
from streamlm.counting.keys import search_keys
from streamlm.counting.radix_sort import row_order
from streamlm.estimators.base import BACKED_OFF, Estimator
from streamlm.query.cached_scorer import statistics_of
from streamlm.query.results import ScoredText
from streamlm.store.snapshot import Snapshot
from streamlm.tuning.replay import Grouped, Level, Part, opens_run

_TOKENS_PER_PART = 1 << 15
_MEMORY_PER_NGRAM = 256


class Evidence:
    """It serves estimators of one `form`."""

    def __init__(
        self, snapshot: Snapshot, texts: Iterable[ScoredText], form: int, resources: Resources
    ) -> None:
        self.statistics = statistics_of(snapshot)
        self._counts, self._form, self._resources = snapshot.counts, form, resources
        rows = np.concatenate([self._ngrams_of(text) for text in texts])
        self.tokens = len(rows)
        progress.begin("reading counts", self.tokens, "tokens")
        self.parts = list(self._read(rows[row_order(rows)], self._counts.root()))

    def total(self, measure: Callable[[Part], np.ndarray]) -> np.ndarray:
        """The sum of a measure over all parts."""
        return np.sum(list(self._resources.map(measure, self.parts)), axis=0)

    def cross_entropies(self, estimators: list[Estimator]) -> np.ndarray:
        """In nats per token."""

        def log_likelihoods(part: Part) -> np.ndarray:
            return np.array([np.log(part.ascend(each)[0]).sum() for each in estimators])

        return -self.total(log_likelihoods) / self.tokens

    def _ngrams_of(self, text: ScoredText) -> np.ndarray:
        """A row for each predicted token: its context's key, and then its id."""
        ids, positions = text.tokens.ids, np.flatnonzero(text.predicted)
        rows = np.full((len(positions), self._counts.width + 1), PAD, np.uint32)
        rows[:, -1], reaching = ids[positions], np.arange(len(positions))
        for depth in range(1, self.statistics.top_order):
            reaching = reaching[ids[positions[reaching] - depth] != GAP]
            rows[reaching, depth - 1] = words = ids[positions[reaching] - depth]
            reaching = reaching[words != BOS]
        return rows

    def _read(self, rows: np.ndarray, root: Counts) -> Iterator[Part]:
        """Sorted rows, in parts small enough for their contexts to fit in memory."""
        if len(rows) <= _TOKENS_PER_PART:
            keys = _contexts_needed(rows[:, :-1])
            affordable = self._resources.memory // _MEMORY_PER_NGRAM
            one_family = rows[0, 0] == rows[-1, 0]  # halves would both need its largest context
            if one_family or self._counts.ngrams_near(keys) <= affordable:
                found = self._counts.fetch(keys).by_depth() if len(keys) else ()
                yield self._part(rows, [root, *(level for _, level in found)])
                progress.advance(len(rows))
                return
        for half in np.array_split(rows, 2):
            yield from self._read(half, root)

    def _part(self, rows: np.ndarray, by_depth: list[Counts]) -> Part:
        levels, tokens = [], np.arange(len(rows))
        owner_of = np.zeros(len(rows), np.int64)  # each token's context at the last depth
        group_of = None
        for depth, stored in enumerate(by_depth):
            contexts, keys = Grouped(stored, self.statistics), _shortened(rows[tokens, :-1], depth)
            owners = np.minimum(search_keys(stored.keys, keys), len(stored.keys) - 1)
            seen = (stored.keys[owners] == keys).all(axis=1)
            tokens, owners = tokens[seen], owners[seen]
            words, sizes = contexts.words, contexts.stored_types
            suffixes = np.zeros(len(words), np.int64)
            if group_of and self._form == BACKED_OFF:
                parents = np.zeros(len(sizes), np.int64)
                parents[owners] = owner_of[tokens]
                suffixes = group_of(np.repeat(parents, sizes), words)
            group_of = _finder(sizes, words, contexts.group(suffixes))
            levels.append(Level(contexts, tokens, owners, group_of(owners, rows[tokens, -1])))
            owner_of[tokens] = owners
        orders, reached = 1 + (rows[:, :-1] != PAD).sum(axis=1), np.zeros(len(rows), np.int64)
        for level in levels:
            reached[level.tokens] += 1
        return Part(levels, orders, np.flatnonzero(reached < orders))


def _finder(
    sizes: np.ndarray, words: np.ndarray, values: np.ndarray
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A function from contexts and words to those followers' values, or -1."""
    pairs = np.repeat(np.arange(len(sizes)), sizes) << 32 | words
    pairs, values = np.append(pairs, len(sizes) << 32), np.append(values, -1)

    def find(owners: np.ndarray, followers: np.ndarray) -> np.ndarray:
        wanted = owners << 32 | followers
        places = np.searchsorted(pairs, wanted)
        return np.where(pairs[places] == wanted, values[places], -1)

    return find


def _shortened(keys: np.ndarray, depth: int) -> np.ndarray:
    shorter = np.full(keys.shape, PAD, np.uint32)
    shorter[:, :depth] = keys[:, :depth]
    return shorter


def _contexts_needed(longest: np.ndarray) -> np.ndarray:
    """Sorted, and each once: these sorted keys and their suffixes, but not the root."""
    by_depth = (
        _shortened(longest[longest[:, depth] != PAD], depth + 1)
        for depth in range(longest.shape[1])
    )
    keys = np.concatenate([each[opens_run(each)] for each in by_depth])
    return keys[row_order(keys)]
