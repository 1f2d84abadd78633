"""Ingests files on a cluster: number the words, count and shuffle, reduce, and publish.

Tasks write only to a scratch folder. The model changes in one commit, which the client makes.
"""

import os

from streamlm.distributed.cluster import open_cluster, require_one_cluster
from streamlm.distributed.reading import NewText
from streamlm.distributed.scratch import scratch_folder
from streamlm.distributed.update import Update
from streamlm.errors import ModelError, UsageError
from streamlm.ids import EOS
from streamlm.ingest.learner import Ingested
from streamlm.pruning.by_count import MinCount, parse_min_count
from streamlm.store.segments import SegmentInfo
from streamlm.store.shards import remove_unlisted_shards
from streamlm.store.state import SHARDS, TIER
from streamlm.store.writer import Writer
from streamlm.text.pieces import ReadOptions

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
    writer.require_counts("add to", "ingest the text into a new model")
    if TIER in state.features:
        raise ModelError(
            f"{writer.path} has a Bloom tier, which only one process can fill; leave out "
            "--workers and --scheduler, or start a model without --bloom and use --min-count"
        )
    _require_open_files(state.features.get(SHARDS, {}).get("count", 0))
    thresholds = [1] if min_count is None else parse_min_count(min_count, state.settings.order)
    text = NewText(writer, files, again=again)
    remove_unlisted_shards(writer)
    unsharded = SHARDS in state.features and any(map(_holds_families, state.segments))
    changes = False
    with scratch_folder(writer.database.path) as folder:
        if text.sources or unsharded:
            with open_cluster(workers, scheduler) as cluster:
                text.read(cluster, folder, reading)
                if changes := unsharded or bool(text.counts.any()):
                    Update(writer, cluster, folder, text, thresholds).write()
        if changes or text.ledger.has_changes:
            text.ledger.write()
            writer.commit(same_answers=not changes)
    remove_unlisted_shards(writer)
    writer.give_back_space()
    return Ingested(int(text.counts[EOS]), int(text.counts.sum()))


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
