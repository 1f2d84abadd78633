"""The kernels of admission: they move counts between hidden followers and stored ones."""

from typing import NamedTuple

import numpy as np

from streamlm.base.ids import HIDDEN_MASS, HIDDEN_TYPES
from streamlm.bloom.tier.lifecycle import FIRST_TIERED_ORDER
from streamlm.counting.counts import Counts
from streamlm.counting.keys import compare_keys
from streamlm.native import as_int, inline, kernel

_FIRST_TIERED_DEPTH = FIRST_TIERED_ORDER - 1


class Past(NamedTuple):
    """What the model knew of a chunk of a change, before it."""

    # For each follower:
    counts: np.ndarray  # int64
    adjusted: np.ndarray  # int64
    stored: np.ndarray  # bool
    seen: np.ndarray  # bool: the filters report it
    # For each context:
    context_stored: np.ndarray  # bool
    context_seen: np.ndarray  # bool: only the filters report it
    unlisted: np.ndarray  # int64: the followers of one that is not stored, all hidden
    hidden_types: np.ndarray  # int64
    hidden_adjusted: np.ndarray  # int64

    @classmethod
    def blank(cls, chunk: Counts) -> "Past":
        followers, contexts = len(chunk.words), len(chunk.keys)
        return cls(
            *np.zeros((2, followers), np.int64),
            *np.zeros((2, followers), bool),
            *np.zeros((2, contexts), bool),
            *np.zeros((3, contexts), np.int64),
        )


@kernel
def note_contexts(found: Counts, keys: np.ndarray, past: Past) -> None:
    """Mark one segment's contexts, which are all among `keys`, and add up what they hide."""
    context = 0
    for row in range(len(found.keys)):
        while compare_keys(keys, context, found.keys, row):
            context += 1
        past.context_stored[context] = True
        for follower in range(found.starts[row], min(found.starts[row] + 2, found.starts[row + 1])):
            if found.words[follower] == HIDDEN_MASS:
                past.hidden_adjusted[context] += found.adjusted[follower]
            elif found.words[follower] == HIDDEN_TYPES:
                past.hidden_types[context] += found.counts[follower]


@kernel
def sift(change: Counts, past: Past, wanted: np.ndarray, out: Counts, ngrams: np.ndarray) -> int:
    """Write the `wanted` followers, and the change in each context's hidden ones, to `out`.

    Adds the newly stored to `ngrams`, by depth. Returns the number of contexts written.
    """
    contexts = filled = 0
    for context in range(len(change.keys)):
        depth = change.depths[context]
        start, end = change.starts[context], change.starts[context + 1]
        if depth >= _FIRST_TIERED_DEPTH:
            hidden = hidden_adjusted = past.unlisted[context]
            needed = past.context_stored[context]
            for follower in range(start, end):
                needed |= wanted[follower]
                if not past.stored[follower]:
                    stays_hidden = not wanted[follower]
                    hidden += stays_hidden - past.counts[follower]
                    hidden_adjusted += stays_hidden * change.adjusted[follower]
                    hidden_adjusted -= past.adjusted[follower]
            if not needed:
                continue
            # A false positive, or one that has faded, takes away a follower that is not there.
            hidden = max(hidden, -past.hidden_types[context])
            hidden_adjusted = max(hidden_adjusted, -past.hidden_adjusted[context])
            filled = _put(out, filled, HIDDEN_MASS, hidden, hidden_adjusted)
            filled = _put(out, filled, HIDDEN_TYPES, hidden, hidden)
        for follower in range(start, end):
            if wanted[follower] or depth < _FIRST_TIERED_DEPTH:
                is_new = not past.stored[follower]
                count = change.counts[follower] + is_new * past.counts[follower]
                adjusted = change.adjusted[follower] + is_new * past.adjusted[follower]
                filled = _put(out, filled, as_int(change.words[follower]), count, adjusted)
                ngrams[depth] += is_new
        for column in range(change.keys.shape[1]):
            out.keys[contexts, column] = change.keys[context, column]
        out.depths[contexts] = depth
        contexts += 1
        out.starts[contexts] = filled
    return contexts


@inline
def _put(out: Counts, place: int, word: int, count: int, adjusted: int) -> int:
    """Returns the next free place; a change of nothing takes none."""
    out.words[place], out.counts[place], out.adjusted[place] = word, count, adjusted
    return place + ((count | adjusted) != 0)
