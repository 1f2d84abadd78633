"""Which segments to merge, from their sizes alone."""

from collections.abc import Sequence

_GROWTH = 3
# Readers consult every segment. So a small later one is merged while that costs little beside the
# commit: up to so many times the commit's own bytes, within these bounds.
_SMALL_TIMES, _LEAST_SMALL_BYTES, _MOST_SMALL_BYTES = 32, 16 << 10, 512 << 10


def segments_to_merge(sizes: Sequence[int]) -> int:
    """How many of the newest segments should become one; `sizes` is oldest first.

    Afterwards each segment is over three times all newer ones together. So their number, and the
    times that an n-gram is rewritten, grow with the logarithm of the model's size.
    """
    newer = count = 0
    small = min(max(_SMALL_TIMES * sum(sizes[-1:]), _LEAST_SMALL_BYTES), _MOST_SMALL_BYTES)
    for taken, size in enumerate(reversed(sizes), 1):
        if newer and size <= max(
            _GROWTH * newer, small if taken < len(sizes) else _LEAST_SMALL_BYTES
        ):
            count = taken
        newer += size
    return count
