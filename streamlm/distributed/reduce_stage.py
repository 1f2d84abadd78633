"""The third stage: sum one range of families over all runs, and join it with the model.

A family holds the suffix of each of its n-grams, apart from unigrams. So adjusted counts are
settled here, and only what concerns the root goes back to the client.
"""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamlm.base.resources import Resources
from streamlm.counting.adjuster import Findings
from streamlm.counting.counts import Counts, CountSource, Rewritten
from streamlm.counting.keys import key_width
from streamlm.ingest.join import Join
from streamlm.pruning.by_count import frequent
from streamlm.pruning.hidden_mass import Hider
from streamlm.store.loose import Loose, run_segment, write_loose
from streamlm.store.scratch import Scratch, fresh_path
from streamlm.store.segments import SegmentSum
from streamlm.store.sorter import Sorter

REDUCED = "reduced"  # the kind of scratch file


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
            self.ngrams += chunk.ngrams_by_order(len(self.ngrams))
        return chunk


@dataclass
class Reducer:
    folder: Path
    order: int
    id_limit: int
    thresholds: list[int] | None
    runs: list[str]  # their names in the folder
    memory: int

    def reduce(self, task: Range) -> Reduced:
        width, finish = key_width(self.order), Finisher(self.order, self.thresholds)
        with contextlib.ExitStack() as stack:

            def sum_of(segments: list[Loose], *, profiled: bool = False) -> SegmentSum:
                opened = [stack.enter_context(segment.opened(width)) for segment in segments]
                return SegmentSum(opened, width, self.id_limit, profiled=profiled)

            scratch = Scratch(fresh_path(self.folder, "scratch"), Resources(self.memory, 1))
            sorter = Sorter(stack.enter_context(scratch), width)
            for name in self.runs:
                if (run := run_segment(self.folder / name, task.number, width)).info.blocks:
                    sorter.runs.append(run)
                    stack.callback(run.database.close)
            join = Join(
                sum_of(task.stored), sorter.sorted(self.id_limit), self.order, self.id_limit
            )
            source: CountSource = join
            if task.folded:
                change = write_loose(scratch.folder / "change", join, task.families)
                source = sum_of(
                    [change, *task.folded], profiled=len(task.folded) < len(task.stored)
                )
            path = fresh_path(self.folder, REDUCED)
            result = write_loose(path, Rewritten(source, finish), task.families)
        return Reduced(task.number, result, join.findings(), finish.ngrams)
