"""`classes`: the learned classes with their words."""

import numpy as np

from streamlm.base.errors import UsageError
from streamlm.classes.scorer import require_classes
from streamlm.estimators.class_based import SIZES, SIZES_IN_WORDS
from streamlm.operations.vocab import word_counts
from streamlm.store.classes import stored_maps
from streamlm.store.lexicon import Lexicon
from streamlm.store.snapshot import Snapshot


def word_classes(snapshot: Snapshot, lexicon: Lexicon, size: int | None) -> list[list[str]]:
    if size not in (None, *SIZES):
        raise UsageError(f"size is {size!r}; give {SIZES_IN_WORDS}")
    require_classes(snapshot)
    words = [word for word, _ in word_counts(snapshot, lexicon, 0, None)]
    ids = np.array(lexicon.ids_of([word.encode() for word in words]), np.intp)
    class_of = stored_maps(snapshot)[SIZES.index(size or SIZES[-1])]
    classes: dict[int, list[str]] = {}
    for word, number in zip(words, class_of[ids].tolist(), strict=True):
        classes.setdefault(number, []).append(word)
    return list(classes.values())
