"""Cuts the contexts into shares of similar weight, one for each reduce task.

A share is a range of whole families, or a part of a family that is too heavy for one task. Such a
family is cut into pieces by its contexts' second word, counting from the end. That leaves its
head: the context of just one word, which is the suffix of all the others.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamlm.base.ids import BOS, EOS, ID_LIMIT, PAD, UNK
from streamlm.store.segments import ends_of

_NO_SECOND_WORD = range(ID_LIMIT, PAD + 1)


class Share(NamedTuple):
    families: range
    seconds: range | None = None  # in a part of one family: the second words of its keys

    @property
    def is_head(self) -> bool:
        return self.seconds == _NO_SECOND_WORD

    @property
    def is_piece(self) -> bool:
        return self.seconds is not None and not self.is_head

    def ends(self, width: int) -> np.ndarray:
        """uint32[2, width]: the last key before it, and the last in it."""
        ends = ends_of(self.families, width)
        if self.seconds is not None:
            ends[:, 0], ends[:, 1:] = self.families.start, ends_of(self.seconds, width - 1)
        return ends

    def weight(self, weights: np.ndarray, total: int) -> float:
        """An estimate, from the families' weights and their sum."""
        whole = float(weights[self.families.start : self.families.stop].sum())
        if self.seconds is None:
            return whole
        return whole * float(weights[self.seconds.start : self.seconds.stop].sum()) / total


def family_weights(counts: np.ndarray) -> np.ndarray:
    """The tokens that follow each word. Only one context ends in <s>, and none in </s>."""
    weights = counts.copy()
    weights[BOS] = min(weights[EOS], np.count_nonzero(weights))
    weights[:UNK] = weights[EOS] = 0
    return weights


def balanced_shares(weights: np.ndarray, count: int, order: int) -> list[Share]:
    """Shares in key order that cover all contexts but the root: `count` ranges, with each family
    that outweighs a fair share cut further. Words are taken to precede it as often as they occur.
    """
    if order == 1:
        return []
    pieces = np.rint(weights * (count / max(weights.sum(), 1))).astype(np.int64)
    pieces[BOS] = 0
    heavy = set(np.flatnonzero(pieces > 1).tolist()) if order > 2 else set()
    cuts = {each.start for each in balanced_ranges(weights, count)} | {len(weights)}
    seconds = {n: balanced_ranges(weights, n) for n in {int(pieces[family]) for family in heavy}}
    shares = []
    for low, high in pairwise(sorted(cuts | heavy | {family + 1 for family in heavy})):
        parts = [*seconds[pieces[low]], _NO_SECOND_WORD] if low in heavy else [None]
        shares += [Share(range(low, high), each) for each in parts]
    return shares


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
