"""Makes listed counts into those of a model, from the top order down.

In counts of real text, an n-gram's count is the sum over its extensions on the right, unless it
ends a sentence, and also over those on the left, unless it starts one. Where an n-gram is missing,
it gets the larger of those sums. Where its extensions on the right fall short, the rest becomes
the hidden mass of that context.
"""

import numpy as np

from streamlm.base.errors import InputError
from streamlm.base.ids import BOS, EOS, HIDDEN_MASS, HIDDEN_TYPES
from streamlm.counting.keys import key_width, keys_of
from streamlm.formats.line_parser import COUNT_LIMIT
from streamlm.formats.ngrams import ids_of
from streamlm.store.scratch import Scratch
from streamlm.store.sorter import Sorter

_SORTERS_AT_ONCE = 4


def require_room(total: float, order: int, place: str) -> None:
    if total >= COUNT_LIMIT:
        raise InputError(f"{place}: the {order}-grams' counts add up to over 2^62; scale them down")


class Closure:
    def __init__(self, listed: dict[int, Sorter], scratch: Scratch, place: str) -> None:
        self.order, self._scratch, self._place = max(listed, default=1), scratch, place
        self.ngrams = self._new_sorter(self.order)  # of all orders, with hidden followers
        self.openings = 0  # the count of <s>, which is not among the n-grams
        self.repaired = self.overdrawn = 0
        self.example = np.empty(0, np.uint32)  # of those repaired
        self._balanced = True

        implied, longer_total = None, None
        for order in range(self.order, 0, -1):
            level = listed.pop(order, None) or self._new_sorter(order)
            if implied:
                self._reconcile(level, implied, order)
            implied = self._new_sorter(order - 1)
            longer_total = self._pass_down(level, implied, order, longer_total)

    @property
    def exact(self) -> bool:
        """The counts could be all those of some text."""
        return self._balanced and not self.overdrawn

    def _new_sorter(self, order: int) -> Sorter:
        return Sorter(self._scratch, key_width(order), _SORTERS_AT_ONCE)

    def _reconcile(self, level: Sorter, implied: Sorter, order: int) -> None:
        listed = level.sorted()
        for chunk in implied.sorted().in_order():
            ids, (as_prefix, as_suffix) = ids_of(chunk, order), chunk[4:6]
            counts, least = listed.values_of(chunk)[0], np.maximum(as_prefix, as_suffix)
            if len(missing := np.flatnonzero(counts == 0)):
                counts[missing] = least[missing]
                level.add(ids[missing], counts[missing], 0)
                self.repaired, self.example = self.repaired + len(missing), ids[missing[0]]
            self.overdrawn += int(np.count_nonzero(counts < least))

            short = (as_prefix > 0) & (counts > as_prefix)
            contexts, mass = ids[short], (counts - as_prefix)[short]
            # Of the hidden followers, we know only that there is at least one.
            stays_raw = (contexts[:, 0] == BOS) | (order + 1 == self.order)
            keys = keys_of(contexts, key_width(self.order))
            self.ngrams.add_keyed(keys, HIDDEN_MASS, mass, np.where(stays_raw, mass, 1))
            self.ngrams.add_keyed(keys, HIDDEN_TYPES, 1, 1)

    def _pass_down(
        self, level: Sorter, implied: Sorter, order: int, longer_total: int | None
    ) -> int:
        """Keep the level, and sum it by prefix and by suffix into `implied`. Returns its total."""
        total = opening = closing = 0
        for chunk in level.sorted().in_order():
            ids, counts = ids_of(chunk, order), chunk.counts
            require_room(total + counts.sum(dtype=np.float64), order, self._place)
            total += int(counts.sum())
            opening += int(counts[ids[:, 0] == BOS].sum())
            closing += int(counts[ids[:, -1] == EOS].sum())
            predicted = ids[:, -1] != BOS
            self.ngrams.add(ids[predicted], counts[predicted], 0)
            if order > 1:
                implied.add(ids[:, :-1], counts, 0)
                implied.add(ids[:, 1:], 0, counts)
        if longer_total is not None:
            self._balanced &= total - opening == total - closing == longer_total
        self.openings = opening
        return total
