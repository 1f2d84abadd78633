"""`top`: the commonest n-grams of one order."""

from numbers import Integral

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import UsageError
from streamlm.formats.ngrams import ids_of, of_order
from streamlm.kinds import Need, require
from streamlm.store.lexicon import Lexicon
from streamlm.store.snapshot import Snapshot


def commonest(
    snapshot: Snapshot, lexicon: Lexicon, order: int | None, k: int
) -> list[tuple[str, int]]:
    """One pass, which holds no more than the best k and a chunk."""
    require(snapshot, Need.COUNTS, "rank")
    highest = snapshot.state.settings.order
    order = min(2, highest) if order is None else order
    if not isinstance(order, Integral) or not 1 <= order <= highest:
        raise UsageError(f"order is {order!r}; {snapshot.path} has orders from 1 to {highest}")
    if not isinstance(k, Integral) or k < 1:
        raise UsageError(f"k is {k!r}; give a whole number, 1 or more")
    alphabetical = np.argsort(np.argsort(lexicon.names))
    best, counts = np.empty((0, order), np.uint32), np.empty(0, np.int64)
    progress.begin("ranking", snapshot.state.ngrams[order - 1])
    for chunk in snapshot.counts.below_root() if order > 1 else [snapshot.counts.root()]:
        level = of_order(chunk, order)
        best, counts = np.vstack([best, ids_of(level, order)]), np.append(counts, level.counts)
        if len(counts) > k:
            in_reach = counts >= np.partition(counts, -k)[-k]
            best, counts = best[in_reach], counts[in_reach]
        ranked = np.lexsort([*alphabetical[best].T[::-1], -counts])[:k]
        best, counts = best[ranked], counts[ranked]
        progress.advance(len(level.words))
    return list(zip(map(" ".join, lexicon.names[best].tolist()), counts.tolist(), strict=True))
