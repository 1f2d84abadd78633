"""Turns dropped followers into their context's hidden mass."""

import numpy as np

from streamlm.base.ids import HIDDEN_MASS, HIDDEN_TYPES, PAD, UNK
from streamlm.counting.counts import Counts
from streamlm.native import kernel


class Hider:
    """Give it the chunks of whole families, in key order.

    A context that keeps no follower vanishes, unless it is the root or the suffix of a context
    that stays. Such a context comes right after its extensions, so the last key kept tells.
    """

    def __init__(self, width: int) -> None:
        self._last_key = np.full(width, PAD, np.uint32)

    def keep(self, chunk: Counts, kept: np.ndarray) -> Counts:
        """The chunk with only the followers marked True. What was hidden before stays hidden."""
        contexts = len(chunk.keys)
        out = Counts.room_for(chunk.width, contexts, len(chunk.words) + 2 * contexts)
        return out.part(0, _hide(chunk, kept.view(np.uint8), self._last_key, out))


@kernel
def _hide(chunk: Counts, kept: np.ndarray, last_key: np.ndarray, out: Counts) -> int:
    """Returns the number of contexts written."""
    contexts = filled = 0
    for context in range(len(chunk.keys)):
        start, end = chunk.starts[context], chunk.starts[context + 1]
        count = adjusted = types = survivors = 0
        for follower in range(start, end):
            word = chunk.words[follower]
            if word >= UNK and kept[follower]:
                survivors += 1
            elif word == HIDDEN_TYPES:
                types += chunk.counts[follower]
            else:
                count += chunk.counts[follower]
                adjusted += chunk.adjusted[follower]
                types += word != HIDDEN_MASS
        is_suffix = True
        for column in range(chunk.depths[context]):
            is_suffix = is_suffix and chunk.keys[context, column] == last_key[column]
        if not (survivors or is_suffix):
            continue
        if count or adjusted:
            out.words[filled] = HIDDEN_MASS
            out.counts[filled], out.adjusted[filled] = count, adjusted
            filled += 1
        if types:
            out.words[filled] = HIDDEN_TYPES
            out.counts[filled] = out.adjusted[filled] = types
            filled += 1
        for follower in range(start, end):
            if chunk.words[follower] >= UNK and kept[follower]:
                out.words[filled] = chunk.words[follower]
                out.counts[filled] = chunk.counts[follower]
                out.adjusted[filled] = chunk.adjusted[follower]
                filled += 1
        for column in range(len(last_key)):
            out.keys[contexts, column] = last_key[column] = chunk.keys[context, column]
        out.depths[contexts] = chunk.depths[context]
        contexts += 1
        out.starts[contexts] = filled
    return contexts
