"""`prune`: a smaller copy of a model, or the model made smaller."""

import contextlib
import copy
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from streamlm.errors import ModelError, UsageError
from streamlm.pruning.by_count import MinCount
from streamlm.pruning.plan import Plan
from streamlm.pruning.sizing import Overhead, file_size
from streamlm.pruning.survivors import install
from streamlm.resources import Resources
from streamlm.store.snapshot import OWNER_RECORD, STATE_RECORD, Snapshot, read_model
from streamlm.store.state import SHARDS
from streamlm.store.writer import Writer, new_model, write_model
from streamlm.text.sources import PathLike


@dataclass(frozen=True)
class Pruned:
    """`before` and `after` are the n-grams by order, as an ARPA header gives them."""

    before: list[int]
    after: list[int]
    bytes_before: int
    bytes: int  # in a dry run, an estimate
    threshold: float | None  # of entropy pruning, as given or as found
    estimator: str | None  # that entropy pruning was done for


def prune_model(
    path: PathLike,
    estimator_spec: str | None,
    resources: Resources,
    *,
    output: PathLike | None = None,
    min_count: MinCount | None = None,
    entropy: float | None = None,
    target_size: str | int | None = None,
    in_place: bool = False,
    dry_run: bool = False,
    force: bool = False,
) -> Pruned:
    """`dry_run` writes nothing, whatever `output` and `in_place` say."""
    if (output is not None and in_place) or not (output is not None or in_place or dry_run):
        raise UsageError("give one of an output (-o), in-place or dry-run")
    with contextlib.ExitStack() as stack:
        writer = None
        if in_place and not dry_run:
            writer = stack.enter_context(write_model(path, resources))
        source = writer or stack.enter_context(read_model(path))
        _require_prunable(source, in_place=in_place)
        plan = Plan(source, estimator_spec, min_count, entropy, target_size)
        before, bytes_before = source.state.header_ngrams, source.size
        overhead = Overhead.of(source)
        if output is not None and not dry_run:
            writer = stack.enter_context(_all_but_counts(source, Path(output), resources, force))
            overhead = max(overhead, Overhead.of(writer), key=lambda each: each.total)
        stack.enter_context(plan)
        survivors = plan.choose(overhead, resources, _scratch_folder(writer or source))
        if writer:
            writer.state.default_estimator = plan.estimator_spec or writer.state.default_estimator
            install(writer, survivors, plan.new_ids)
            after, size = writer.state.header_ngrams, writer.size
        else:
            overhead = overhead.after(plan.new_ids)
            size = file_size(survivors, overhead, resources)
            state = replace(source.state, words=overhead.words, ngrams=survivors.ngrams.tolist())
            after = state.header_ngrams
    return Pruned(before, after, bytes_before, size, plan.threshold, plan.estimator_spec)


def _require_prunable(source: Snapshot, *, in_place: bool) -> None:
    source.require_counts("prune", "prune the model that it was made from")
    if not source.state.segments:
        raise ModelError(f"{source.path} has no text yet; ingest some first")
    if in_place and SHARDS in source.state.features:
        raise UsageError(f"{source.path} is sharded; prune it into one file, with an output (-o)")


@contextlib.contextmanager
def _all_but_counts(
    source: Snapshot, output: Path, resources: Resources, force: bool
) -> Iterator[Writer]:
    """The writer of a new model that has the source's state, words and other records."""
    files = {segment.database.path for segment in source.counts.segments} | {source.database.path}
    if output.exists() and any(map(output.samefile, files)):
        raise UsageError(f"{output} is the model being pruned; give another output, or in-place")
    with new_model(output, source.state.settings, resources, force=force) as writer:
        for kind, key in source.database.record_keys():
            if kind not in (STATE_RECORD, OWNER_RECORD):
                writer.database.put_many(kind, source.database.get_many(kind, [key]).items())
        state = copy.deepcopy(source.state)
        state.features.pop(SHARDS, None)
        writer.state = replace(state, identity=writer.state.identity, segments=[], next_stream=1)
        writer.commit()
        yield writer


def _scratch_folder(model: Snapshot) -> Path:
    """Beside the model if possible: the system's temporary folder is often held in memory."""
    folder = model.path.absolute().parent
    return folder if os.access(folder, os.W_OK) else Path(tempfile.gettempdir())
