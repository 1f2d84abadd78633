"""The distributions after many contexts at once, from the followers that the trees list."""

from typing import NamedTuple

import numpy as np

from streamlm.estimators.base import Estimator, lengthened
from streamlm.native import as_int, kernel
from streamlm.query.recursion import Rule
from streamlm.query.scorer import Distributions
from streamlm.store.tree.listing import list_followers
from streamlm.store.tree.pages import Trees
from streamlm.store.tree.path import Path, find_step

# Each estimator compiles `combine_lists` with its own in its place.
kept = Estimator.kept

_LEAST_FOLLOWERS, _BATCHES_KEPT = 1 << 20, 16


class Lists(NamedTuple):
    """List number i is at starts[i]:starts[i + 1]. Contexts that end alike share lists."""

    numbers: np.ndarray  # int64[contexts, depth], as far as each context's reach
    starts: np.ndarray  # int64
    words: np.ndarray  # uint32
    counts: np.ndarray  # int64: those that the estimator reads
    done: np.ndarray  # int64[2]: contexts and lists
    # int32[ids]: 1 more than the number of the list after that one word, or 0. Those lists are the
    # longest and the most asked for, so they are kept from batch to batch.
    after_word: np.ndarray

    @classmethod
    def room_for(cls, contexts: int, order: int, ids: int) -> "Lists":
        followers = max(2 * order * ids, _LEAST_FOLLOWERS)
        return cls(
            np.zeros((contexts, order), np.int64),
            np.zeros(_BATCHES_KEPT * contexts * order + 1, np.int64),
            np.empty(followers, np.uint32),
            np.empty(followers, np.int64),
            np.zeros(2, np.int64),
            np.zeros(ids, np.int32),
        )

    def begin_batch(self) -> None:
        """There will be room for its first context at least."""
        self.done[0], held = 0, self.done[1]
        if held + self.numbers.size >= len(self.starts) or 2 * self.starts[held] > len(self.words):
            self.done[1] = self.after_word[:] = 0

    def followers_in(self, reach: np.ndarray) -> int:
        """Summed over the contexts that are done, and their depths."""
        depths, done = np.arange(1, self.numbers.shape[1]), self.done[0]
        numbers = self.numbers[:done, 1:][depths <= reach[:done, None]]
        return int((self.starts[numbers + 1] - self.starts[numbers]).sum())


@kernel
def read_lists(trees: Trees, path: Path, keys: np.ndarray, reach: np.ndarray, lists: Lists) -> None:
    """Go on listing the followers of `keys` (uint32[contexts, words], nearest word first), and of
    their shorter contexts. It stops before a context that lacks a page, or room.
    """
    for context in range(lists.done[0], len(keys)):
        number, shared = lists.done[1], context > 0
        for depth in range(reach[context] + 1):
            find_step(trees, path, depth, as_int(keys[context, max(depth - 1, 0)]))
            if not depth:
                continue
            shared = shared and keys[context, depth - 1] == keys[context - 1, depth - 1]
            if shared:
                lists.numbers[context, depth] = lists.numbers[context - 1, depth]
                continue
            if depth == 1 and lists.after_word[keys[context, 0]]:
                lists.numbers[context, 1] = lists.after_word[keys[context, 0]] - 1
                continue
            size, at = list_followers(trees, path, depth), lists.starts[number]
            if at + size > len(lists.words):
                return
            for follower in range(size):
                lists.words[np.uint64(at)] = path.words[follower]
                lists.counts[np.uint64(at)] = path.values[follower, path.column]
                at += path.values[follower, 0] > 0
            lists.numbers[context, depth], lists.starts[number + 1] = number, at
            number += 1
        if trees.wanted[0]:
            return
        lists.done[0], lists.done[1] = context + 1, number
        if reach[context]:
            lists.after_word[keys[context, 0]] = lists.numbers[context, 1] + 1


@kernel
def combine_lists(
    lists: Lists,
    findings: np.ndarray,
    reach: np.ndarray,
    lengths: np.ndarray,
    rule: Rule,
    normalised: int,
    places: np.ndarray,
    out: Distributions,
) -> None:
    """The recursion, for the listed words. The rule is not FLAT. `places` (int32[ids]) may hold
    anything.
    """
    size = out.starts[0] = 0
    for context in range(lists.done[0]):
        scale, first = 1.0, size
        for depth in range(1, lengths[context] + 1):
            found, k = findings[context, depth], rule.constants[depth]
            weight, per_whole, below = found["weight"], 1 / found["whole"], size
            number = lists.numbers[context, depth]
            start = lists.starts[number]
            # Until the pass after this one, a listed word's new value is negative.
            for follower in range(
                start, lists.starts[number + 1] if depth <= reach[context] else 0
            ):
                word = np.uint64(lists.words[np.uint64(follower)])
                share = kept(lists.counts[np.uint64(follower)], k) * per_whole
                if normalised and not share:  # it backs off, as an unlisted word does
                    continue
                place = first + as_int(places[word])
                if first <= place < below and out.words[np.uint64(place)] == word:
                    shorter = out.probabilities[np.uint64(place)]
                else:
                    shorter, place, size = scale * out.base[word], size, size + 1
                    places[word], out.words[np.uint64(place)] = place - first, word
                probability = lengthened(rule.form, share, True, weight, shorter)
                out.probabilities[np.uint64(place)] = -probability if place < below else probability
            for place in range(first, below):
                value = out.probabilities[np.uint64(place)]
                out.probabilities[np.uint64(place)] = (
                    -value if np.signbit(value) else value * weight
                )
            scale *= weight
        out.scales[context], out.starts[context + 1] = scale, size
