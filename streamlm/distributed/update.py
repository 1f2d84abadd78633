"""The client's side of the later stages: shuffle, reduce, and put the results in the model."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamlm.base import progress
from streamlm.base.ids import EOS
from streamlm.counting.addition import add_up
from streamlm.counting.adjuster import Adjuster
from streamlm.counting.counts import Counts, root_of
from streamlm.counting.profiles import with_profiles
from streamlm.distributed.cluster import Cluster, Result
from streamlm.distributed.new_text import NewText
from streamlm.distributed.number_stage import TOKENS
from streamlm.distributed.ranges import Share, balanced_ranges, balanced_shares, family_weights
from streamlm.distributed.reduce_stage import NOTE, Finisher, Range, Reducer
from streamlm.distributed.shuffle_stage import RUN, count, spans_of
from streamlm.ingest.join import update_classes
from streamlm.store.features import Shards
from streamlm.store.loose import Loose, copy_loose
from streamlm.store.merge_policy import segments_to_merge
from streamlm.store.scratch import discard, fresh_path
from streamlm.store.segments import Segment
from streamlm.store.shards import install_shards, write_shard
from streamlm.store.transaction import Transaction
from streamlm.store.writer import Writer

_LEAST_TOKENS_PER_RANGE, _TOKENS_PER_RANGE = 1 << 18, 1 << 22
_MOST_RANGES = 1024  # unless threads or shards call for more; every range is in every run
_RANGES_PER_THREAD = _RANGES_PER_SHARD = 4

_logger = logging.getLogger("streamlm.distributed")


class Update:
    """Writes the segments and words of the new text."""

    def __init__(
        self, writer: Writer, cluster: Cluster, text: NewText, thresholds: list[int]
    ) -> None:
        self._writer, self._cluster, self._text = writer, cluster, text
        self._folder = writer.scratch.folder
        self._state, self._width = writer.state, writer.counts.width
        self._order, self._id_limit = writer.state.settings.order, text.lexicon.id_limit
        self._shards = writer.state.shards or Shards(0)
        self._thresholds = thresholds if max(thresholds) > 1 else None
        self._adjuster = Adjuster(self._order, self._id_limit)
        self._finish = Finisher(self._order, self._thresholds)

    def add_to(self, transaction: Transaction) -> None:
        counts = self._text.counts
        weights = self._family_weights()
        wanted = self._range_count(int(weights.sum()))
        shares = balanced_shares(weights, wanted, self._order)
        runs = self._shuffle(shares) if shares else []
        folded = self._segments_to_fold(runs)
        reduced = self._reduce(shares, weights, runs, folded)
        root = self._root(folded)

        transaction.list_segments(replacing=[segment.info for segment in folded])
        if self._shards.count:
            install_shards(transaction, self._writer.path, self._write_shards(reduced, shares))
            reduced = []
        # SQLite has one writer, so the encoded blocks pass through here, a piece at a time.
        progress.begin("writing the model")
        transaction.list_segments(transaction.copy_in(reduced, root))
        transaction.add_totals(self._adjuster.findings(), int(counts[EOS]), int(counts.sum()))
        if self._thresholds:
            transaction.prune_to(self._finish.ngrams)
        else:
            update_classes(self._writer, transaction, self._id_limit)
        self._text.words.write(transaction)

    def _family_weights(self) -> np.ndarray:
        counts = self._text.counts.copy()
        if self._shards.count or self._thresholds:
            stored = self._writer.counts.root()
            counts[stored.words] += stored.counts
        return family_weights(counts)

    def _range_count(self, tokens: int) -> int:
        """Several for each thread and, if there is text enough, each shard: to even them out."""
        return max(
            min(tokens // _TOKENS_PER_RANGE, _MOST_RANGES),
            _RANGES_PER_THREAD * self._cluster.threads,
            min(tokens // _LEAST_TOKENS_PER_RANGE, _RANGES_PER_SHARD * self._shards.count),
            self._shards.count,
        )

    def _shuffle(self, shares: list[Share]) -> list[Path]:
        memory = self._writer.resources.working_memory
        spans = [span for file in self._text.tokens for span in spans_of(file, self._order, memory)]
        work = partial(count, self._folder, self._order, self._id_limit, shares)
        runs = list(self._map("counting", work, spans))
        discard(self._folder, TOKENS)
        return runs

    def _segments_to_fold(self, runs: list[Path]) -> list[Segment]:
        """The stored segments that the workers merge with the new text, as the client does not."""
        stored, shuffled = self._writer.counts.segments, sum(run.stat().st_size for run in runs)
        _logger.debug("shuffled %(shuffled)d bytes", {"shuffled": shuffled})
        if self._shards.count or self._thresholds:
            return stored
        merged = segments_to_merge([*(segment.info.size for segment in stored), shuffled or 1])
        return stored[len(stored) - merged + 1 :]

    def _reduce(
        self, shares: list[Share], weights: np.ndarray, runs: list[Path], folded: list[Segment]
    ) -> list[Loose]:
        stored = {segment: self._for_workers(segment) for segment in self._writer.counts.segments}

        def within(segments: Iterable[Segment], families: range) -> list[Loose]:
            return [stored[s] for s in segments if self._shards.may_hold(s.info.shard, families)]

        tasks = [
            Range(number, each, within(stored, each.families), within(folded, each.families))
            for number, each in enumerate(shares)
        ]
        total = int(weights.sum())
        tasks.sort(key=lambda task: -task.share.weight(weights, total))
        names = [run.name for run in runs]
        shape, memory = (self._order, self._id_limit), self._writer.resources.memory
        reducer = Reducer(self._folder, *shape, self._thresholds, names, memory)
        segments, notes = {}, {}

        def perform(label: str, some: list[Range]) -> None:
            for reduced in self._map(label, reducer.reduce, some) if some else ():
                segments[reduced.number] = reduced.segment
                if reduced.note:
                    notes[reduced.number] = reduced.note
                self._adjuster.absorb(reduced.findings)
                self._finish.ngrams += reduced.ngrams

        perform("reducing", [task for task in tasks if not task.share.is_head])
        by_family = defaultdict(list)
        for number in sorted(notes):
            by_family[shares[number].families].append(notes[number])
        heads = [task for task in tasks if task.share.is_head]
        perform("joining pieces", [h._replace(notes=by_family[h.share.families]) for h in heads])
        discard(self._folder, RUN)
        discard(self._folder, NOTE)
        return [segments[number] for number in range(len(shares))]

    def _for_workers(self, segment: Segment) -> Loose:
        """SQLite cannot share a file that has a write-ahead log with other machines."""
        if segment.info.shard or self._cluster.is_local:
            return Loose.of(segment)
        return copy_loose(fresh_path(self._folder, "copy"), segment)

    def _root(self, folded: list[Segment]) -> Counts:
        stored, root = self._writer.counts, root_of(self._text.counts, self._width)
        self._adjuster.adjust(root, before := stored.values_of(root))
        if len(folded) < len(stored.segments):
            root = with_profiles(root, *before)
        earlier = stored.only([segment.info for segment in folded]).root()
        return self._finish(add_up([root, earlier], self._width))

    def _write_shards(self, reduced: list[Loose], shares: list[Share]) -> list[tuple[Loose, range]]:
        """Neighbouring ranges make a shard, and their sizes are known by now."""
        parts = defaultdict(list)  # a family's pieces stay with its head, which links to them
        for share, segment in zip(shares, reduced, strict=True):
            parts[share.families].append(segment)
        ranges = list(parts)
        sizes = np.array([sum(part.info.size for part in parts[each]) for each in ranges], np.int64)
        groups = balanced_ranges(sizes, self._shards.count) if sizes.any() else []
        tasks = [
            (number, [part for index in group for part in parts[ranges[index]]])
            for number, group in enumerate(groups)
        ]
        work = partial(_gather, self._folder, self._state.identity, self._width)
        shards = self._map("writing shards", work, tasks, ordered=True)
        held = [range(ranges[group[0]].start, ranges[group[-1]].stop) for group in groups]
        return list(zip(shards, held, strict=True))

    def _map(
        self, label: str, work: Callable[[Any], Result], tasks: list, *, ordered: bool = False
    ) -> Iterator[Result]:
        progress.begin(label, len(tasks), "tasks")
        for result in self._cluster.map(work, tasks, ordered=ordered):
            progress.advance(1)
            yield result


def _gather(folder: Path, identity: str, width: int, task: tuple[int, list[Loose]]) -> Loose:
    return write_shard(fresh_path(folder, "shard"), identity, *task, width)
