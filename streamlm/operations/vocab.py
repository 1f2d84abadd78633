"""`vocab`: the words with their counts."""

import numpy as np

from streamlm.base.errors import UsageError
from streamlm.base.ids import FIRST_WORD
from streamlm.kinds import Need, require
from streamlm.store.lexicon import Lexicon
from streamlm.store.snapshot import Snapshot


def word_counts(
    snapshot: Snapshot, lexicon: Lexicon, min_count: int, size: int | None
) -> list[tuple[str, int]]:
    require(snapshot, Need.COUNTS, "list")
    if size is not None and size < 0:
        raise UsageError(f"size is {size}; give a number of words, 0 or more")
    root, counts = snapshot.counts.root(), np.zeros(snapshot.state.id_limit, np.int64)
    counts[root.words] = root.counts
    ids = lexicon.spellings.predictable[lexicon.spellings.predictable >= FIRST_WORD]
    ids = ids[counts[ids] >= min_count]
    pairs = zip(lexicon.names[ids].tolist(), counts[ids].tolist(), strict=True)
    return sorted(pairs, key=lambda pair: (-pair[1], pair[0]))[:size]
