"""The third stage: sum one share of the contexts over all runs, and join it with the model.

A family holds the suffix of each of its n-grams, apart from unigrams. So adjusted counts are
settled here, and only what concerns the root goes back to the client. In the same way, a piece
of a family leaves a note of what concerns the family's head, which is reduced afterwards.
"""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamlm.base.ids import UNK
from streamlm.base.resources import Resources
from streamlm.counting.addition import add_up
from streamlm.counting.adjuster import Adjuster, Findings
from streamlm.counting.counts import Counts
from streamlm.counting.keys import key_of, key_width
from streamlm.distributed.ranges import Share
from streamlm.ingest.join import Join
from streamlm.pruning.by_count import frequent
from streamlm.pruning.hidden_mass import Hider
from streamlm.store.loose import Loose, run_segment, write_loose_head, write_subtrees
from streamlm.store.scratch import Scratch, fresh_path
from streamlm.store.segment_writer import NO_LINKS
from streamlm.store.segments import SegmentSum
from streamlm.store.sorter import Sorter

REDUCED, NOTE = "reduced", "note"  # kinds of scratch file


class Range(NamedTuple):
    number: int
    share: Share
    stored: list[Loose]  # the model's segments that may hold some of it
    folded: list[Loose]  # those of them that the result replaces
    notes: Sequence[Path] = ()  # for a head: those of its pieces, in key order


class Reduced(NamedTuple):
    number: int
    segment: Loose
    findings: Findings
    ngrams: np.ndarray  # by order: those in the segment
    note: Path | None  # of a piece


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

    def resume(self, family: int) -> None:
        """Another task has kept some extensions of this family's head, so that must stay too."""
        one = np.ones(1, np.int64)
        extension = key_of([UNK, family], key_width(len(self.ngrams)))
        self._hider.keep(Counts.of_ngrams(extension, one * UNK, one, one), one > 0)


@dataclass
class Reducer:
    folder: Path
    order: int
    id_limit: int
    thresholds: list[int] | None
    runs: list[str]  # their names in the folder
    memory: int

    def reduce(self, task: Range) -> Reduced:
        adjuster, finish = (
            Adjuster(self.order, self.id_limit),
            Finisher(self.order, self.thresholds),
        )
        path, note = fresh_path(self.folder, REDUCED), None
        with contextlib.ExitStack() as stack:
            chunks = map(finish, self._summed(task, adjuster, stack))
            if task.share.is_head:
                family = task.share.families.start
                pieces = [_read_note(each, adjuster) for each in task.notes]
                if any(size for size, _ in pieces):
                    finish.resume(family)
                head = add_up(list(chunks), key_width(self.order))
                result = write_loose_head(path, family, head, pieces)
            elif task.share.is_piece:
                result = write_subtrees(path, chunks, depth=2)
                _write_note(note := fresh_path(self.folder, NOTE), result, adjuster)
                result = result._replace(links=NO_LINKS)  # the root links only to the head
            else:
                result = write_subtrees(path, chunks)
        return Reduced(task.number, result, adjuster.findings(), finish.ngrams, note)

    def _summed(
        self, task: Range, adjuster: Adjuster, stack: contextlib.ExitStack
    ) -> Iterator[Counts]:
        """The share's new counts with those that it folds. Nothing is read until they are."""
        width = key_width(self.order)

        def sum_of(segments: list[Loose], *, profiled: bool = False) -> SegmentSum:
            opened = [stack.enter_context(segment.opened(width)) for segment in segments]
            return SegmentSum(opened, width, self.id_limit, profiled=profiled)

        scratch = Scratch(fresh_path(self.folder, "scratch"), Resources(self.memory, 1))
        sorter = Sorter(stack.enter_context(scratch), width)
        for name in self.runs:
            if (run := run_segment(self.folder / name, task.number, width)).info.blocks:
                sorter.runs.append(run)
                stack.callback(run.database.close)
        new, ends = sorter.sorted(self.id_limit), task.share.ends(width)
        join = Join(sum_of(task.stored), new, self.order, self.id_limit, scratch.resources)
        chunks: Iterator[Counts] = (
            join.settle(each, adjuster) for each in new.chunks_between(ends)
        )
        if task.folded:
            change = write_subtrees(scratch.folder / "change", chunks)
            profiled = len(task.folded) < len(task.stored)
            chunks = sum_of([change, *task.folded], profiled=profiled).chunks_between(ends)
        yield from chunks


def _write_note(path: Path, piece: Loose, adjuster: Adjuster) -> None:
    assert piece.links is not None
    words, moves = adjuster.waiting(1)
    with open(path, "wb") as file:
        np.savez(file, size=piece.info.size, links=piece.links, words=words, moves=moves)


def _read_note(path: Path, adjuster: Adjuster) -> tuple[int, np.ndarray]:
    """Gives the adjuster the piece's moves. Returns the piece's size and links."""
    with np.load(path) as note:
        adjuster.take_over(1, note["words"], note["moves"])
        return int(note["size"]), note["links"]
