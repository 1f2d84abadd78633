"""`prune`: a smaller copy of a model, or the model made smaller."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name

from streamlm.base.errors import UsageError, warn
from streamlm.base.ids import MARKER_NAMES
from streamlm.base.resources import Resources
from streamlm.formats.arpa.pruning import ListedPlan
from streamlm.formats.kenlm.conversion import import_trie
from streamlm.formats.kenlm.listing import require_listable
from streamlm.formats.kenlm.mapped_model import MappedModel, read_model_or_binary
from streamlm.kinds import Need, estimator_of, has, kind_of, require
from streamlm.pruning.by_order import checked_order
from streamlm.pruning.file_size import Overhead, file_size
from streamlm.pruning.plan import Goal, Plan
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
        source = writer or stack.enter_context(read_model_or_binary(path))
        require_prunable(source, goal)
        if in_place:
            require(source, Need.EDITING, "prune in place", "prune a copy, with an output (-o)")
        if in_place and source.state.shards:
            raise UsageError(
                f"{source.path} is sharded; prune it into one file, with an output (-o)"
            )
        target = None if output is None or dry_run else Path(output)
        if target and target.exists() and any(map(target.samefile, source.files)):
            raise UsageError(
                f"{target} is the model being pruned; give another output, or in-place"
            )
        if writer:
            upgrade(writer)
        before, bytes_before = source.state.header_ngrams, source.size
        scratch = stack.enter_context(_scratch(target or source.path, resources))
        source = stack.enter_context(
            stored_form(source, checked_order(goal.order, source), scratch)
        )
        plan, overhead = plan_for(source, estimator_spec, goal), Overhead.of(source)
        if target:
            writer = stack.enter_context(all_but_counts(source, target, resources, force))
            overhead = max(overhead, Overhead.of(writer), key=lambda each: each.total)
        survivors = plan.choose(overhead, writer.scratch if writer else scratch)
        if writer:
            plan.install(writer, survivors)
            after, size = writer.state.header_ngrams, writer.size
        else:
            overhead = overhead.after(plan.new_ids)
            size = file_size(survivors, overhead, resources)
            after = [overhead.words + len(MARKER_NAMES), *survivors.ngrams[1:].tolist()]
    return Pruned(before, after, bytes_before, size, plan.threshold, plan.estimator_spec)


def require_prunable(source: Snapshot, goal: Goal) -> None:
    goal.check()
    for need in (Need.LISTED_NGRAMS, Need.PRUNING):
        require(source, need, "prune", "prune the model that it was made from")
    if goal.min_count is not None:
        require(source, Need.COUNTS, "prune by", "prune it by entropy, target-size or order")
    if isinstance(source, MappedModel):
        require_listable(source, "prune")
    source.require_text()


@contextlib.contextmanager
def stored_form(model: Snapshot, order: int, scratch: Scratch) -> Iterator[Snapshot]:
    """The model itself if it has trees; else a temporary frozen model of it, up to this order."""
    path = scratch.folder / model.path.name
    if isinstance(model, MappedModel):
        import_trie(model, path, scratch.resources, order=order, force=False)
    elif unpack := kind_of(model.state).unpack:
        resolve_name(unpack)(model, path, scratch.resources, order=order)
    else:
        yield model
        return
    with read_model(path) as stored:
        yield stored


def plan_for(source: Snapshot, estimator_spec: str | None, goal: Goal) -> Plan:
    has_counts = has(source.state, Need.COUNTS)
    if not has_counts:
        estimator_of(source, estimator_spec)
    plan = (Plan if has_counts else ListedPlan)(source, estimator_spec, goal)
    if plan.shortens and source.state.tuned:
        warn(f"{source.path} was tuned for its own order; at a lower one, the defaults apply")
    return plan


@contextlib.contextmanager
def all_but_counts(
    source: Snapshot, output: Path, resources: Resources, force: bool
) -> Iterator[Writer]:
    """The writer of a new model that has the source's state, words and other records."""
    with new_model(output, source.state.settings, resources, force=force) as writer:
        with writer.transaction() as transaction:
            transaction.inherit(source)
        yield writer


def _scratch(model: Path, resources: Resources) -> Scratch:
    """Beside the model if possible: the system's temporary folder is often held in memory."""
    folder = model.absolute().parent
    folder = folder if os.access(folder, os.W_OK) else Path(tempfile.gettempdir())
    return Scratch.within(folder, resources)
