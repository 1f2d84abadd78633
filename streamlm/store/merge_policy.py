"""Which segments to merge, from their sizes alone."""

from collections.abc import Sequence

_GROWTH = 3
_SMALL_BYTES = 16 << 10  # below this a merge costs less than one more segment to consult


def segments_to_merge(sizes: Sequence[int]) -> int:
    """How many of the newest segments should become one; `sizes` is oldest first.

    Afterwards each segment is over three times all newer ones together. So their number, and the
    times that an n-gram is rewritten, grow with the logarithm of the model's size.
    """
    newer = count = 0
    for taken, size in enumerate(reversed(sizes), 1):
        if newer and size <= max(_GROWTH * newer, _SMALL_BYTES):
            count = taken
        newer += size
    return count
