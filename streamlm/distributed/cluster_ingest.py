"""Ingests files on a cluster: number the words, count and shuffle, reduce, and publish.

Tasks write only to a scratch folder. The model changes in one commit, which the client makes.
"""

import os

from streamlm.base.errors import UsageError
from streamlm.base.ids import EOS, UNK
from streamlm.distributed.cluster import open_cluster, require_one_cluster
from streamlm.distributed.new_text import NewText
from streamlm.distributed.update import Update
from streamlm.ingest.learner import Ingested
from streamlm.kinds import Need, require
from streamlm.pruning.by_count import MinCount, parse_min_count
from streamlm.store.segments import SegmentInfo
from streamlm.store.shards import remove_unlisted_shards
from streamlm.store.upgrade import upgrade
from streamlm.store.writer import Writer
from streamlm.text.pieces import ReadOptions
from streamlm.text.vocabularies import warn_if_mostly_unknown

_OTHER_OPEN_FILES = 128


def ingest_on_cluster(
    writer: Writer,
    files: list[str],
    reading: ReadOptions,
    workers: int | None,
    scheduler: str | None,
    *,
    again: bool,
    min_count: MinCount | None,
) -> Ingested:
    state = writer.state
    require_one_cluster(workers, scheduler)
    require(writer, Need.MANY_WRITERS, "add to", "ingest the text into a new model")
    _require_open_files(state.shards.count if state.shards else 0)
    thresholds = [1] if min_count is None else parse_min_count(min_count, state.settings.order)
    upgrade(writer)
    state = writer.state
    text = NewText(writer, files, again=again)
    remove_unlisted_shards(writer)
    unsharded = bool(state.shards) and any(map(_holds_families, state.segments))
    if text.sources or unsharded or text.ledger.has_changes:
        with writer.scratch, writer.transaction() as transaction:
            if text.sources or unsharded:
                with open_cluster(workers, scheduler) as cluster:
                    text.read(cluster, writer.scratch.folder, reading)
                    if unsharded or text.counts.any():
                        Update(writer, cluster, text, thresholds).add_to(transaction)
            text.ledger.write(transaction)
    remove_unlisted_shards(writer)
    writer.give_back_space()
    added = Ingested(int(text.counts[EOS]), int(text.counts.sum()), skipped=reading.skipped.count)
    if state.settings.closed_vocabulary:
        warn_if_mostly_unknown(int(text.counts[UNK]), added.tokens - added.sentences)
    return added


def _holds_families(info: SegmentInfo) -> bool:
    """It is in the manifest, and is more than the root."""
    return not info.shard and info.contexts > 1


def _require_open_files(shards: int) -> None:
    """The commit has the old shards and the new open at once."""
    allowed = os.sysconf("SC_OPEN_MAX") if hasattr(os, "sysconf") else -1
    if shards and 0 < allowed < (needed := 2 * shards + _OTHER_OPEN_FILES):
        raise UsageError(
            f"{shards} shards need {needed} open files, and this process may have {allowed}; "
            f"use fewer shards, or run `ulimit -n {needed}` first"
        )
