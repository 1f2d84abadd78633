"""The third stage: sum one range of families over all runs, and join it with the model.

A family holds the suffix of each of its n-grams, apart from unigrams. So adjusted counts are
settled here, and only what concerns the root goes back to the client.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamlm.counting.adjusting import Adjuster, Findings
from streamlm.counting.counts import Counts, CountSource, Rewritten
from streamlm.counting.keys import key_width
from streamlm.distributed.scratch import fresh_path
from streamlm.ids import UNK
from streamlm.pruning.by_count import frequent
from streamlm.pruning.hiding import Hider
from streamlm.store.loose import Loose, run_segment, write_loose
from streamlm.store.segments import SegmentSum

REDUCED = "reduced"  # the kind of scratch file
FAN_IN = 32  # runs that are read at once; each needs an open file, and a look per chunk


class Range(NamedTuple):
    number: int
    families: range
    stored: list[Loose]  # the model's segments that may hold some of it
    folded: list[Loose]  # those of them that the result replaces


class Reduced(NamedTuple):
    number: int
    segment: Loose
    findings: Findings
    ngrams: np.ndarray  # by order: those in the segment


class Finisher:
    """The last step for every chunk, and for the root: apply the thresholds, and count the rest."""

    def __init__(self, order: int, thresholds: list[int] | None) -> None:
        self._thresholds, self._hider = thresholds, Hider(key_width(order))
        self.ngrams = np.zeros(order, np.int64)  # counted only if there are thresholds

    def __call__(self, chunk: Counts) -> Counts:
        if self._thresholds:
            chunk = self._hider.keep(chunk, frequent(chunk, self._thresholds))
            depths = np.repeat(chunk.depths, chunk.sizes)[chunk.words >= UNK]
            self.ngrams += np.bincount(depths, minlength=len(self.ngrams))
        return chunk


@dataclass
class Reducer:
    folder: Path
    order: int
    id_limit: int
    thresholds: list[int] | None
    runs: list[str]  # their names in the folder

    def reduce(self, task: Range) -> Reduced:
        adjuster, finish = (
            Adjuster(self.order, self.id_limit),
            Finisher(self.order, self.thresholds),
        )
        change = self._few_runs(task)
        with self._sum(change) as added, self._sum(task.stored) as stored:

            def adjust(chunk: Counts) -> Counts:
                adjuster.adjust(chunk, stored.values_of(chunk) if task.stored else None)
                return chunk if task.folded else finish(chunk)

            result = self._write(Rewritten(added, adjust), task)
        self._discard_own(change)
        if task.folded:
            change = [result]
            with self._sum(change + task.folded) as whole:
                result = self._write(Rewritten(whole, finish), task)
            self._discard_own(change)
        return Reduced(task.number, result, adjuster.findings(), finish.ngrams)

    def _few_runs(self, task: Range) -> list[Loose]:
        """The range's segments in the runs, merged in rounds until they can be read at once."""
        found = (run_segment(self.folder / name, task.number) for name in self.runs)
        waiting = [segment for segment in found if segment.info.blocks]
        while len(waiting) > FAN_IN:
            taken = min(FAN_IN, len(waiting) - FAN_IN + 1)
            group, waiting = waiting[:taken], waiting[taken:]
            with self._sum(group) as merged:
                waiting.append(self._write(merged, task))
            self._discard_own(group)
        return waiting

    def _write(self, source: CountSource, task: Range) -> Loose:
        return write_loose(fresh_path(self.folder, REDUCED), source, task.families)

    def _discard_own(self, segments: list[Loose]) -> None:
        """Runs stay, as another attempt at this task would need them."""
        for segment in segments:
            if segment.path.suffix == f".{REDUCED}":
                segment.path.unlink()

    @contextlib.contextmanager
    def _sum(self, segments: list[Loose]) -> Iterator[SegmentSum]:
        width = key_width(self.order)
        with contextlib.ExitStack() as stack:
            opened = [stack.enter_context(segment.opened(width)) for segment in segments]
            yield SegmentSum(opened, width, self.id_limit)
