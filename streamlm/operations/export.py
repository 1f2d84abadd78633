"""`export`: checks the request, prunes if asked, and hands over to the format's writer."""

import contextlib
from pathlib import Path
from typing import Any

from streamlm.base.errors import UsageError, warn
from streamlm.base.resources import Resources
from streamlm.estimators.base import FLAT, PROBING, Estimator
from streamlm.estimators.contexts import Statistics
from streamlm.formats.arpa.exporter import export_arpa
from streamlm.formats.counts.exporter import export_counts, export_sqlite
from streamlm.formats.output import compressor_for, is_stream, require_output, scratch_beside
from streamlm.kinds import Need, estimator_of, require
from streamlm.operations.prune import prune_model
from streamlm.pruning.plan import Goal
from streamlm.store.snapshot import Snapshot, read_model
from streamlm.text.sources import PathLike

FORMATS = ("arpa", "counts", "sqlite", "bloom")


def export_model(
    path: PathLike,
    estimator_spec: str | None,
    resources: Resources,
    output: PathLike,
    format: str,
    goal: Goal,
    *,
    bits: float | None,
    force: bool,
) -> dict[str, Any]:
    """Returns the `format`, the `ngrams` written by order, and the `bytes` of the file."""
    output = Path(output)
    if format not in FORMATS:
        raise UsageError(f"format is {format!r}; choose one of {', '.join(FORMATS)}")
    if bits is not None and format != "bloom":
        raise UsageError(f"bits is for the bloom format, not {format}; leave it out")
    with contextlib.ExitStack() as stack:
        snapshot = stack.enter_context(read_model(path))
        _require_output(snapshot, output, format, force)
        if format == "arpa":
            estimator = _estimator_for_arpa(snapshot, estimator_spec)
        else:
            require(
                snapshot, Need.COUNTS, f"export as {format}", "export the model it was made from"
            )
        snapshot.require_text()
        if goal != Goal():
            stack.close()
            pruned = stack.enter_context(scratch_beside(output, resources)).folder / "pruned.db"
            prune_model(path, estimator_spec, resources, goal, pruned)
            snapshot = stack.enter_context(read_model(pruned))

        if format == "bloom":
            from streamlm.bloom.frozen.freezer import export_frozen

            return {"format": format} | export_frozen(
                snapshot, output, resources, bits=bits, force=force
            )
        if format == "arpa":
            ngrams = export_arpa(snapshot, estimator, output, resources, force=force)
        else:
            write = export_counts if format == "counts" else export_sqlite
            ngrams = write(snapshot, output, resources, force=force)
    size = None if is_stream(output) else output.stat().st_size
    return {"format": format, "ngrams": ngrams, "bytes": size}


def _require_output(snapshot: Snapshot, output: Path, format: str, force: bool) -> None:
    if is_stream(output) and format in ("sqlite", "bloom"):
        raise UsageError(f"the {format} format cannot be streamed; give the name of a file")
    require_output(output, snapshot.files, "the model being exported", force=force)
    if format in ("arpa", "counts"):
        compressor_for(output)


def _estimator_for_arpa(snapshot: Snapshot, spec: str | None) -> Estimator:
    require(snapshot, Need.LISTED_NGRAMS, "export as ARPA", "export the model it was made from")
    estimator, reason = estimator_of(snapshot, spec), None
    if estimator.scorer == PROBING:
        reason = "the n-grams in Bloom filters cannot be listed"
    elif estimator.form == FLAT:
        reason = "it never backs off to a shorter context"
    elif estimator.scorer:
        reason = "its probabilities depend on more than the n-gram"
    if reason:
        raise UsageError(
            f"{spec or snapshot.state.default_estimator} has no ARPA form, because {reason}; "
            "choose another estimator, such as mkn or katz"
        )
    if estimator.unseen_weight(Statistics.of(snapshot.state)) != 1:
        warn(
            f"{estimator.name} also charges for backing off from an unseen context, which ARPA "
            "cannot say; there the file scores all words higher than the model, by the same factor"
        )
    return estimator
