"""A model's counts, for a change that is small beside them."""

import numpy as np

from streamlm.counting.counts import Counts
from streamlm.native import in_turn
from streamlm.store.arena import Arena
from streamlm.store.segments import SegmentSum
from streamlm.store.tree.path import Path
from streamlm.store.tree.values import find_values

_MOST_NGRAMS, _LEAST_WORDS = 1 << 12, 1 << 14


def values_before(model: SegmentSum, change: Counts) -> tuple[np.ndarray, np.ndarray]:
    """As `SegmentSum.values_of`, whose cost grows with the vocabulary however small the change."""
    if len(change.words) > _MOST_NGRAMS or model.id_limit < _LEAST_WORDS:
        return model.values_of(change)
    # With room for all, the arena would read ahead for searches that never come.
    (arena := Arena()).hold(model.segments, sum(each.info.size for each in model.segments))
    trees, values = arena.trees(), np.empty((2, len(change.words)), np.int64)
    path = Path.room_for(len(model.segments), model.width + 1, model.id_limit, 0)
    arena.run(in_turn(find_values.bind(trees, path, change, values)), trees)
    return values[0], values[1]
