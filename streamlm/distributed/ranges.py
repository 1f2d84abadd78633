"""Cuts a row of weighted things into ranges of similar weight."""

from itertools import pairwise

import numpy as np


def balanced_ranges(weights: np.ndarray, count: int) -> list[range]:
    """Ranges that cover all indices. Each has some weight, so there are fewer than `count` only if
    fewer things have any. What is heavier than a fair share leaves less for the other ranges.
    """
    present = np.flatnonzero(weights)
    before = np.concatenate([[0], np.cumsum(weights[present])])
    cuts, taken = [0], 0
    for left in range(min(count, len(present)), 1, -1):
        goal = before[taken] + (before[-1] - before[taken]) // left
        stop = int(np.searchsorted(before, goal))
        stop -= bool(goal - before[stop - 1] < before[stop] - goal)
        taken = min(max(stop, taken + 1), len(present) - left + 1)
        cuts.append(int(present[taken]))
    return [range(low, high) for low, high in pairwise([*cuts, len(weights)])]
