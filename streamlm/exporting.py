"""`export`: checks the request, prunes if asked, and hands over to the format's writer."""

import contextlib
from pathlib import Path
from typing import Any

from streamlm.errors import ModelError, UsageError, warn
from streamlm.estimators.base import FLAT, Estimator
from streamlm.estimators.registry import parse_estimator
from streamlm.formats.arpa_export import export_arpa
from streamlm.formats.count_export import export_counts, export_sqlite
from streamlm.formats.output import compressor_for, is_stream, scratch_beside
from streamlm.formats.stored_probabilities import stored_estimator
from streamlm.pruning.by_count import MinCount
from streamlm.query.cached_scorer import statistics_of
from streamlm.resources import Resources
from streamlm.store.snapshot import Snapshot, read_model
from streamlm.store.state import ARPA
from streamlm.store.writer import require_vacant
from streamlm.text.sources import PathLike

FORMATS = ("arpa", "counts", "sqlite", "bloom")


def export_model(
    path: PathLike,
    estimator_spec: str | None,
    resources: Resources,
    output: PathLike,
    format: str = "arpa",
    *,
    min_count: MinCount | None = None,
    entropy: float | None = None,
    target_size: str | int | None = None,
    bits: float | None = None,
    force: bool = False,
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
            snapshot.require_counts(f"export as {format}", "export the model it was made from")
        if not snapshot.state.segments:
            raise ModelError(f"{snapshot.path} has no text yet; ingest some first")
        if (min_count, entropy, target_size) != (None, None, None):
            from streamlm.pruning.prune import prune_model

            stack.close()
            pruned = stack.enter_context(scratch_beside(output)) / "pruned.db"
            limits: dict[str, Any] = {"entropy": entropy, "target_size": target_size}
            prune_model(
                path, estimator_spec, resources, output=pruned, min_count=min_count, **limits
            )
            snapshot = stack.enter_context(read_model(pruned))

        if format == "bloom":
            from streamlm.bloom.frozen import export_frozen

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
    """Before any long work."""
    if is_stream(output):
        if format in ("sqlite", "bloom"):
            raise UsageError(f"the {format} format cannot be streamed; give the name of a file")
        return
    if output.exists() and any(output.samefile(each.path) for each in snapshot.databases):
        raise UsageError(f"{output} is the model being exported; give another output")
    require_vacant(output, force=force)
    if format in ("arpa", "counts"):
        compressor_for(output)


def _estimator_for_arpa(snapshot: Snapshot, spec: str | None) -> Estimator:
    state = snapshot.state
    if state.kind == ARPA:
        return stored_estimator(snapshot, spec)
    snapshot.require_counts("export as ARPA", "export the model it was made from")
    estimator = parse_estimator(spec or state.default_estimator, state.tuned)
    reason = None
    if estimator.name == "adaptive":
        reason = "its probabilities depend on more than the n-gram"
    elif estimator.form == FLAT:
        reason = "it never backs off to a shorter context"
    elif getattr(estimator, "probe", False):
        reason = "the n-grams in Bloom filters cannot be listed"
    if reason:
        raise UsageError(
            f"{spec or state.default_estimator} has no ARPA form, because {reason}; "
            "choose another estimator, such as mkn or katz"
        )
    if estimator.unseen_weight(statistics_of(snapshot)) != 1:
        warn(
            f"{estimator.name} also charges for backing off from an unseen context, which ARPA "
            "cannot say; there the file scores all words higher than the model, by the same factor"
        )
    return estimator
