"""`export`: checks the request, prunes if asked, and hands over to the format's writer."""

import contextlib
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from streamlm.base.errors import StreamlmWarning, UsageError, warn
from streamlm.base.resources import Resources
from streamlm.base.settings import Settings
from streamlm.compact.exporter import export_compact, export_quantised_arpa
from streamlm.compact.options import checked_key_bits, checked_quantize
from streamlm.estimators.contexts import Statistics
from streamlm.formats.arpa.exporter import export_arpa
from streamlm.formats.arpa.nemo import tokens_for_nemo
from streamlm.formats.counts.exporter import export_counts, export_sqlite
from streamlm.formats.kenlm.conversion import export_trie
from streamlm.formats.kenlm.listing import require_listable
from streamlm.formats.kenlm.mapped_model import MappedModel, read_model_or_binary
from streamlm.formats.output import (
    COMPRESSED,
    compressor_for,
    is_stream,
    require_output,
    scratch_beside,
)
from streamlm.kinds import Need, estimator_of, require
from streamlm.operations.prune import all_but_counts, plan_for, require_prunable, stored_form
from streamlm.pruning.by_order import checked_order
from streamlm.pruning.file_size import Gauge
from streamlm.pruning.plan import Goal
from streamlm.pruning.survivors import Survivors
from streamlm.store.scratch import Scratch
from streamlm.store.snapshot import Snapshot, read_model
from streamlm.text.sources import PathLike
from streamlm.text.subwords.numbered import NumberedTokens

# With the bytes that each usually takes for an n-gram, where the search for a target size starts.
FORMATS = {
    "arpa": 30,
    "counts": 20,
    "sqlite": 50,
    "bloom": 2,
    "nemo": 25,
    "quantized": 5,
    "golomb": 4,
}
_COMPACT = ("quantized", "golomb")
_BACK_OFF, _DATABASES = ("arpa", "nemo", *_COMPACT), ("sqlite", "bloom", *_COMPACT)
# A .db could be any of four formats, and release 0.1.0 wrote ARPA there, so it names none.
_BY_SUFFIX = {
    **dict.fromkeys([".counts", ".count", ".cnt"], "counts"),
    **dict.fromkeys([".sqlite", ".sqlite3"], "sqlite"),
    ".bloom": "bloom",
    ".golomb": "golomb",
}
_BINARY_SUFFIXES = (".bin", ".binary", ".klm", ".trie")
_COMPRESSED_SHARE = 0.4


def export_model(
    path: PathLike,
    estimator_spec: str | None,
    resources: Resources,
    output: PathLike,
    format: str | None,
    goal: Goal,
    *,
    settings: Settings,
    bits: float | None,
    quantize: int | None,
    force: bool,
) -> dict[str, Any]:
    """Returns the `format`, the `ngrams` written by order, and the `bytes` of the file.

    Without a `format`, the output's name picks one. `settings` are those that queries use.
    """
    output = Path(output)
    format = _format_named_by(output, bits, quantize) if format is None else format
    if format not in tuple(FORMATS):
        raise UsageError(f"format is {format!r}; choose one of {', '.join(FORMATS)}")
    if format == "golomb":
        bits = checked_key_bits(bits)
    elif bits is not None and format != "bloom":
        raise UsageError(f"bits is for golomb and the bloom format, not {format}; leave it out")
    if format in _COMPACT or (quantize is not None and format == "arpa"):
        quantize = checked_quantize(quantize)
    elif quantize is not None:
        raise UsageError(f"the {format} format cannot be quantised; leave quantize out")
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(read_model_or_binary(path))
        _require_output(source, output, format, force)
        _require_exportable(source, format, estimator_spec)
        tokens = tokens_for_nemo(source.path, settings) if format == "nemo" else None
        coding = tokens, settings, bits, quantize
        request = _Request(format, output, estimator_spec, *coding, force, resources)
        order = checked_order(goal.order, source)
        thins = any(each is not None for each in goal._replace(order=None))
        if isinstance(source, MappedModel) and format == "arpa" and not (thins or quantize):
            return request.report(export_trie(source, output, resources, order=order, force=force))
        if thins:
            require_prunable(source, goal)
        scratch = stack.enter_context(scratch_beside(output, resources))
        source = stack.enter_context(stored_form(source, order, scratch))
        if thins or order < source.state.settings.order:
            source = stack.enter_context(read_model(_Copies(source, goal, request, scratch).best()))
        return request.write(source)


@dataclass(frozen=True)
class _Request:
    format: str
    output: Path
    estimator_spec: str | None
    tokens: NumberedTokens | None
    settings: Settings
    bits: float | None
    quantize: int | None
    force: bool
    resources: Resources

    def write(self, model: Snapshot) -> dict[str, Any]:
        output, resources, force = self.output, self.resources, self.force
        if self.format == "bloom":
            from streamlm.bloom.frozen.freezer import export_frozen

            frozen = export_frozen(model, output, resources, bits=self.bits, force=force)
            return {"format": self.format} | frozen
        if self.quantize:
            job = model, estimator_of(model, self.estimator_spec), output, resources
            if self.format == "arpa":
                ngrams = export_quantised_arpa(*job, quantize=self.quantize, force=force)
            else:
                coding = self.settings, None if self.bits is None else int(self.bits)
                ngrams = export_compact(*job, *coding, quantize=self.quantize, force=force)
        elif self.format in _BACK_OFF:
            estimator = estimator_of(model, self.estimator_spec)
            ngrams = export_arpa(model, estimator, output, resources, self.tokens, force=force)
        else:
            write = export_counts if self.format == "counts" else export_sqlite
            ngrams = write(model, output, resources, force=force)
        return self.report(ngrams)

    def report(self, ngrams: list[int]) -> dict[str, Any]:
        size = None if is_stream(self.output) else self.output.stat().st_size
        return {"format": self.format, "ngrams": ngrams, "bytes": size}


class _Copies:
    """Pruned copies of a model. A target size is met by exporting some of them on trial."""

    def __init__(self, source: Snapshot, goal: Goal, request: _Request, scratch: Scratch) -> None:
        self._source, self._request, self._scratch = source, request, scratch
        self._plan = plan_for(source, request.estimator_spec, goal)
        self._made: list[tuple[int, Path]] = []  # each with the size of its export

    def best(self) -> Path:
        per_ngram = FORMATS[self._request.format]
        share = _COMPRESSED_SHARE if self._request.output.suffix.lower() in COMPRESSED else 1
        gauge = Gauge(self._size_of_export, 0, per_ngram * share)
        survivors = self._plan.choose(gauge, self._scratch)
        fitting = [path for size, path in self._made if size == self._plan.size]
        return fitting[-1] if fitting else self._copy(survivors)

    def _copy(self, survivors: Survivors) -> Path:
        path = self._scratch.folder / f"pruned-{len(self._made)}.db"
        with all_but_counts(self._source, path, self._request.resources, False) as writer:
            self._plan.install(writer, survivors)
        return path

    def _size_of_export(self, survivors: Survivors) -> int:
        path, trial = self._copy(survivors), f"trial{self._request.output.suffix}"
        request = replace(self._request, output=self._scratch.folder / trial, force=False)
        quiet = warnings.catch_warnings(action="ignore", category=StreamlmWarning)
        with read_model(path) as copy, quiet:
            self._made.append((size := request.write(copy)["bytes"], path))
        request.output.unlink()
        return size


def _format_named_by(output: Path, bits: float | None, quantize: int | None) -> str:
    compressed = output.suffix.lower() in COMPRESSED
    suffix = (Path(output.stem) if compressed else output).suffix.lower()
    format = "bloom" if suffix == ".db" and bits is not None else _BY_SUFFIX.get(suffix, "arpa")
    is_text = suffix == ".arpa" or compressed or is_stream(output)
    if quantize is not None and format in ("arpa", "sqlite") and not is_text:
        return "quantized"
    if compressed and format in _DATABASES:
        raise UsageError(
            f"the {format} format cannot be compressed; give a name without {output.suffix}"
        )
    if suffix in _BINARY_SUFFIXES:
        warn(f"{output} will be ARPA text, from which KenLM's build_binary makes a binary")
    elif suffix == ".db" and format == "arpa":
        warn(
            f"{output} will be ARPA text; for a database give --format sqlite, bloom, quantized "
            "or golomb, and for a copy of the model use `backup`"
        )
    return format


def _require_output(snapshot: Snapshot, output: Path, format: str, force: bool) -> None:
    if is_stream(output) and format in _DATABASES:
        raise UsageError(f"the {format} format cannot be streamed; give the name of a file")
    require_output(output, snapshot.files, "the model being exported", force=force)
    if format not in _DATABASES:
        compressor_for(output)


def _require_exportable(model: Snapshot, format: str, spec: str | None) -> None:
    remedy = "export the model it was made from"
    if format in _BACK_OFF:
        require(model, Need.LISTED_NGRAMS, f"export as {format.replace('arpa', 'ARPA')}", remedy)
        _require_arpa_form(model, spec)
    else:
        estimator_of(model, spec)
        require(model, Need.COUNTS, f"export as {format}", remedy)
    if isinstance(model, MappedModel):
        require_listable(model, "export")
    model.require_text()


def _require_arpa_form(snapshot: Snapshot, spec: str | None) -> None:
    estimator = estimator_of(snapshot, spec)
    if reason := estimator.why_no_arpa:
        raise UsageError(
            f"{spec or snapshot.state.default_estimator} has no ARPA form, because {reason}; "
            "choose another estimator, such as mkn or katz"
        )
    if estimator.unseen_weight(Statistics.of(snapshot.state)) != 1:
        warn(
            f"{estimator.name} also charges for backing off from an unseen context, which ARPA "
            "cannot say; there the file scores all words higher than the model, by the same factor"
        )
