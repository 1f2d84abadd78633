"""Adds models up to the model of all their text."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from streamlm import progress
from streamlm.counting.counts import Counts, HeldCounts
from streamlm.errors import ModelError, UsageError, warn
from streamlm.ids import FIRST_WORD, PAD
from streamlm.ingest.joining import apply_change
from streamlm.ingest.ledger import Ledger, stored_sources
from streamlm.resources import Resources
from streamlm.store.lexicon import Lexicon
from streamlm.store.segments import Segment, SegmentSum
from streamlm.store.snapshot import Snapshot, read_model
from streamlm.store.writer import Writer, new_model


def merge_models(paths: Sequence[Path], output: Path, resources: Resources, *, force: bool) -> None:
    if not paths:
        raise UsageError("there are no models to merge; give two or more")
    with read_model(paths[0]) as first:
        settings = first.state.settings
    for path in paths:
        with read_model(path) as model:
            model.require_exact("merge")
            for name, value in asdict(model.state.settings).items():
                if value != getattr(settings, name):
                    raise ModelError(
                        f"{path} has {name}={value}, but {paths[0]} has {getattr(settings, name)}; "
                        "models with other settings cannot be merged; query them as a mixture"
                    )
    with new_model(output, settings, resources, force=force) as writer:
        lexicon, ledger = Lexicon(writer.words, resources.memory, growing=True), Ledger(writer)
        staged: list[Segment] = []
        for number, path in enumerate(paths):
            with read_model(path) as model:
                new_ids = _new_ids(model, lexicon)
                if number and settings.closed_vocabulary and _differs(model, lexicon, writer):
                    raise ModelError(f"{path} and {paths[0]} have different fixed vocabularies")
                writer.words.update(lexicon.added)
                lexicon.added.clear()
                progress.begin(f"reading {path.name}", model.counts.ngrams)
                staged += _staged_runs(model, new_ids, writer)
                _take_over_totals(model, writer, ledger)
        total = SegmentSum(staged, writer.counts.width, lexicon.id_limit)
        progress.begin("joining", total.ngrams)
        apply_change(writer, total, lexicon.id_limit)
        ledger.write()
        writer.commit()


def _differs(model: Snapshot, lexicon: Lexicon, writer: Writer) -> bool:
    return bool(lexicon.added) or model.state.words != writer.state.words


def _new_ids(model: Snapshot, lexicon: Lexicon) -> np.ndarray:
    """By the model's ids, those of the merged one. PAD, clipped to the last cell, stays PAD."""
    ids, text = model.words.all()
    by_id = np.argsort(ids)
    new_ids = np.arange(model.state.id_limit + 1, dtype=np.uint32)
    new_ids[ids[by_id]] = lexicon.ids_of(np.array(text.split(b"\n"), object)[by_id].tolist())
    new_ids[-1] = PAD
    return new_ids


def _staged_runs(model: Snapshot, new_ids: np.ndarray, writer: Writer) -> Iterator[Segment]:
    """New ids sort differently, so the n-grams are sorted again, as many at a time as fit."""
    if (new_ids[FIRST_WORD:-1] == np.arange(FIRST_WORD, len(new_ids) - 1)).all():
        yield writer.stage(model.counts)
        return
    room = writer.resources.working_memory // (120 + 24 * model.counts.width)
    held: list[Counts] = []
    for chunk in model.counts.in_order():
        held.append(chunk)
        if sum(len(each.words) for each in held) >= room or not chunk.depths[-1]:
            run, held = Counts.concatenate(held), []
            keys = np.repeat(new_ids.take(run.keys, mode="clip"), run.sizes, axis=0)
            run = Counts.of_ngrams(keys, new_ids[run.words], run.counts, run.counts)
            yield writer.stage(HeldCounts(run))


def _take_over_totals(model: Snapshot, writer: Writer, ledger: Ledger) -> None:
    writer.state.sentences += model.state.sentences
    writer.state.tokens += model.state.tokens
    for source in stored_sources(model).values():
        ledger.adopt(source)
    if model.state.features.get("dedupe"):
        warn(f"the lines that {model.path} has seen under --dedupe are not carried over")
