"""Builds a `Table` in the background, once a still model has been asked enough to repay it."""

import atexit
import contextlib
import os
import threading

import numpy as np

from streamlm.base.errors import ModelError
from streamlm.estimators.base import INTERPOLATED, Estimator
from streamlm.estimators.contexts import Statistics
from streamlm.query.levels import Root
from streamlm.query.table import CELL_BYTES, MOST_CELLS, SLOT_BYTES, Table, enter
from streamlm.store.segments import SegmentSum

_FULLEST, _ROOMIEST = 0.85, 0.55  # the share of slots in use
_CELLS_PER_LATER_FOLLOWER, _CELLS_PER_BACK_OFF = 1.85, 0.4  # as measured on books


class TableBuilder(threading.Thread):
    """`table` stays None if it does not fit in the memory, or if the building is stopped."""

    def __init__(
        self,
        counts: SegmentSum,
        estimator: Estimator,
        statistics: Statistics,
        unigrams: np.ndarray,
        memory: int,
    ) -> None:
        super().__init__(name="streamlm table", daemon=True)
        self.table: Table | None = None
        self.stopped = threading.Event()
        self._model, self._unigrams, self._memory = (
            (counts, estimator, statistics),
            unigrams,
            memory,
        )

    def run(self) -> None:
        # The walk goes on serving, and reports any damage that it meets itself.
        with contextlib.suppress(ModelError, MemoryError):
            self.table = self._build(*self._model)

    def _build(
        self, counts: SegmentSum, estimator: Estimator, statistics: Statistics
    ) -> Table | None:
        likely_cells = _CELLS_PER_LATER_FOLLOWER * (counts.ngrams - counts.contexts)
        likely_cells += _CELLS_PER_BACK_OFF * counts.contexts * (estimator.form != INTERPOLATED)
        affordable = int(self._memory - likely_cells * CELL_BYTES) // SLOT_BYTES
        slots = min(affordable, int(counts.contexts / _ROOMIEST) + 1)
        if slots * _FULLEST < counts.contexts:
            return None
        enough = 2 * counts.ngrams + counts.contexts
        cells = min((self._memory - slots * SLOT_BYTES) // CELL_BYTES, enough, MOST_CELLS)
        table, root = (
            Table.room_for(slots, cells, self._unigrams),
            Root(counts, estimator, statistics),
        )
        for chunk in counts.below_root():
            for depth, level in enumerate(root.levels_of(chunk, statistics.top_order - 1), 1):
                h = level.contexts
                if self.stopped.is_set() or not enter(
                    table, h.keys[: level.own], depth, h.starts, h.words, *level.terms
                ):
                    return None
        return table


@atexit.register
def _stop_all() -> None:
    """No kernel may be running when the process ends, and no lock held when it forks."""
    for thread in threading.enumerate():
        if isinstance(thread, TableBuilder):
            thread.stopped.set()
            thread.join()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_stop_all)
