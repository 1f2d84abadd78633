"""The n-grams that an inexact model lacks, but that its ARPA file must list.

Every prefix must be there. KenLM makes up missing suffixes itself, but only in the spare room of
its hash tables, which is half as much again as the header says. NeMo needs them all.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from streamlm.counting.counts import Counts
from streamlm.formats.ngrams import distinct, ids_of
from streamlm.query.levels import Level
from streamlm.store.segments import SegmentSum

_TOLERATED_SHARE_OF_SUFFIXES = 0.4


class Gaps:
    def __init__(self, counts: SegmentSum, *, every_suffix: bool) -> None:
        self._counts = counts
        self._tolerated = 0 if every_suffix else _TOLERATED_SHARE_OF_SUFFIXES
        self._suffixes: dict[int, list[np.ndarray]] = defaultdict(list)  # by their order

    def note_missing_suffixes(self, level: Level) -> None:
        contexts = level.contexts
        assert level.below
        missing = level.below.places_of(contexts.spread(level.suffixes), contexts.words) < 0
        if missing.any():
            suffixes = ids_of(contexts, contexts.order)[missing, 1:]
            self._suffixes[contexts.order - 1].append(suffixes)

    def to_fill(
        self, contexts: dict[int, SegmentSum], stored: Sequence[int]
    ) -> dict[int, np.ndarray]:
        """By order, the sorted rows to add. `contexts` has as n-grams those that need a row."""
        added: dict[int, np.ndarray] = {}
        longer_added = longer_missing = np.empty((0, len(stored)), np.uint32)
        for order in sorted(contexts, reverse=True):
            own = (self._absent(chunk, order) for chunk in contexts[order].below_root())
            prefixes = self._absent_among([*own, longer_added[:, :-1]], order)
            suffixes = [*self._suffixes.pop(order, ()), longer_missing[:, 1:]]
            missing = self._absent_among([prefixes, *suffixes], order)
            room = int(self._tolerated * (stored[order - 1] + len(prefixes))) - 1
            added[order] = prefixes if len(missing) - len(prefixes) <= room else missing
            longer_added, longer_missing = added[order], missing
        return added

    def _absent_among(self, parts: list[np.ndarray], order: int) -> np.ndarray:
        return self._absent(distinct(np.concatenate(parts), self._counts.width), order)

    def _absent(self, ngrams: Counts, order: int) -> np.ndarray:
        return ids_of(ngrams, order)[self._counts.values_of(ngrams)[0] == 0]
