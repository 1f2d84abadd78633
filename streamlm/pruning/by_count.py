"""Count pruning: an n-gram stays if its raw count reaches its order's threshold."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from streamlm.base.errors import UsageError
from streamlm.counting.counts import Counts

MinCount = str | int | Sequence[int]
_THRESHOLD = re.compile(r"[1-9][0-9]{0,17}")
_RIGHT_FORM = "give the least count to keep by order, like 1,2,2 (which is lmplz's --prune 0 1 1)"


def parse_min_count(value: MinCount, order: int, *, words_too: bool = False) -> list[int]:
    """A threshold for each order; the last one given repeats. Only with `words_too` may the first
    be above 1, as the caller must then take words out of the vocabulary.
    """
    given: object = value.split(",") if isinstance(value, str) else value
    texts = [str(each).strip() for each in (given if isinstance(given, Sequence) else [given])]
    if not texts or not all(map(_THRESHOLD.fullmatch, texts)):
        raise UsageError(f"min-count is {value!r}; {_RIGHT_FORM}")
    thresholds = [int(text) for text in texts]
    if any(lower > higher for lower, higher in pairwise(thresholds)):
        raise UsageError(f"min-count is {value!r}, but it may not fall with order; {_RIGHT_FORM}")
    if len(thresholds) > order:
        raise UsageError(
            f"min-count {value!r} has {len(thresholds)} values, but the model's order is {order}; "
            "give at most one for each order"
        )
    if thresholds[0] > 1 and not words_too:
        raise UsageError(
            f"min-count is {value!r}, but only `prune` can drop words; start it with 1, like 1,2,2"
        )
    return thresholds + thresholds[-1:] * (order - len(thresholds))


def frequent(chunk: Counts, thresholds: Sequence[int]) -> np.ndarray:
    """bool for each follower: its count reaches its order's threshold."""
    return chunk.counts >= np.repeat(np.array(thresholds, np.int64)[chunk.depths], chunk.sizes)
