"""Rewrites a model of format 1, whose segments are plain blocks, as a tree."""

import contextlib
import logging
from collections.abc import Iterator

from streamlm.base import progress
from streamlm.base.errors import DiskError
from streamlm.base.ids import ID_LIMIT
from streamlm.counting.counts import Counts
from streamlm.store.database import FORMAT_VERSION
from streamlm.store.loose import Loose, write_loose
from streamlm.store.scratch import fresh_path
from streamlm.store.segments import SegmentSum
from streamlm.store.shards import install_shards, remove_unlisted_shards, write_shard
from streamlm.store.writer import Writer


def upgrade(writer: Writer) -> bool:
    """One commit, which changes no answer. False if the format is current already."""
    state, counts = writer.state, writer.counts
    if state.format == FORMAT_VERSION:
        return False
    progress.begin("upgrading", counts.ngrams)
    held = sorted(state.shards.families.values()) if state.shards else []
    ranges = [range(*ends) for ends in held]
    with writer.scratch as scratch, writer.transaction() as transaction:

        def shard_of(number: int) -> Loose:
            part = write_loose(fresh_path(scratch.folder, "part"), counts, ranges[number])
            path = fresh_path(scratch.folder, "shard")
            shard = write_shard(path, state.identity, number, [part], counts.width)
            part.path.unlink()
            return shard

        transaction.list_segments(replacing=state.segments)
        if ranges:
            shards = writer.resources.map(shard_of, range(len(ranges)))
            install_shards(transaction, writer.path, list(zip(shards, ranges, strict=True)))
        transaction.list_segments(transaction.write(_Outside(counts, ranges)))
        transaction.mark_as_upgraded()
    remove_unlisted_shards(writer)
    with contextlib.suppress(DiskError):
        writer.give_back_space()
    logging.getLogger("streamlm").warning(
        f"upgraded {writer.path} from format {state.format} to format {FORMAT_VERSION}, "
        "which earlier releases cannot open"
    )
    return True


class _Outside:
    """The root, and the families that lie in none of some ascending ranges."""

    def __init__(self, counts: SegmentSum, ranges: list[range]) -> None:
        self._counts = counts
        ends = [0, *(end for each in ranges for end in (each.start, each.stop)), ID_LIMIT]
        self._gaps = list(map(range, ends[::2], ends[1::2]))

    def family_ranges(self) -> list[range]:
        overlaps = (
            range(max(gap.start, each.start), min(gap.stop, each.stop))
            for each in self._counts.family_ranges()
            for gap in self._gaps
        )
        return list(filter(None, overlaps))

    def chunks(self, families: range) -> Iterator[Counts]:
        return self._counts.chunks(families)

    def root(self) -> Counts:
        return self._counts.root()
