"""`prune`: a smaller copy of a model, or the model made smaller."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from streamlm.base.errors import UsageError
from streamlm.base.ids import MARKER_NAMES
from streamlm.base.resources import Resources
from streamlm.kinds import Need, require
from streamlm.pruning.file_size import Overhead, file_size
from streamlm.pruning.plan import Goal, Plan
from streamlm.pruning.survivors import install
from streamlm.store.scratch import Scratch
from streamlm.store.snapshot import Snapshot, read_model
from streamlm.store.upgrade import upgrade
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
    goal: Goal,
    output: PathLike | None,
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
        if writer:
            upgrade(writer)
        plan = Plan(source, estimator_spec, goal)
        before, bytes_before = source.state.header_ngrams, source.size
        overhead = Overhead.of(source)
        if output is not None and not dry_run:
            writer = stack.enter_context(_all_but_counts(source, Path(output), resources, force))
            overhead = max(overhead, Overhead.of(writer), key=lambda each: each.total)
        scratch = writer.scratch if writer else stack.enter_context(_scratch(source, resources))
        survivors = plan.choose(overhead, scratch)
        if writer:
            install(writer, survivors, plan.new_ids, plan.estimator_spec)
            after, size = writer.state.header_ngrams, writer.size
        else:
            overhead = overhead.after(plan.new_ids)
            size = file_size(survivors, overhead, resources)
            after = [overhead.words + len(MARKER_NAMES), *survivors.ngrams[1:].tolist()]
    return Pruned(before, after, bytes_before, size, plan.threshold, plan.estimator_spec)


def _require_prunable(source: Snapshot, *, in_place: bool) -> None:
    require(source, Need.COUNTS, "prune", "prune the model that it was made from")
    source.require_text()
    if in_place and source.state.shards:
        raise UsageError(f"{source.path} is sharded; prune it into one file, with an output (-o)")


@contextlib.contextmanager
def _all_but_counts(
    source: Snapshot, output: Path, resources: Resources, force: bool
) -> Iterator[Writer]:
    """The writer of a new model that has the source's state, words and other records."""
    if output.exists() and any(map(output.samefile, source.files)):
        raise UsageError(f"{output} is the model being pruned; give another output, or in-place")
    with new_model(output, source.state.settings, resources, force=force) as writer:
        with writer.transaction() as transaction:
            transaction.inherit(source)
        yield writer


def _scratch(model: Snapshot, resources: Resources) -> Scratch:
    """Beside the model if possible: the system's temporary folder is often held in memory."""
    folder = model.path.absolute().parent
    folder = folder if os.access(folder, os.W_OK) else Path(tempfile.gettempdir())
    return Scratch.within(folder, resources)
