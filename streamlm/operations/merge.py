"""Adds models up to the model of all their text."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import ModelError, UsageError, warn
from streamlm.base.ids import FIRST_WORD, PAD
from streamlm.base.resources import Resources
from streamlm.ingest.join import Join
from streamlm.ingest.ledger import Ledger
from streamlm.kinds import Need, require
from streamlm.store.lexicon import Lexicon
from streamlm.store.snapshot import Snapshot, read_model
from streamlm.store.sorter import Sorter
from streamlm.store.sources import stored_sources
from streamlm.store.writer import new_model


def merge_models(paths: Sequence[Path], output: Path, resources: Resources, *, force: bool) -> None:
    if not paths:
        raise UsageError("there are no models to merge; give two or more")
    with read_model(paths[0]) as first:
        settings = first.state.settings
    for path in paths:
        with read_model(path) as model:
            require(model, Need.ALL_COUNTS, "merge")
            for name, value in asdict(model.state.settings).items():
                if name == "rules" and value != settings.rules:
                    warn(
                        f"{path} and {paths[0]} are of different releases, which split a few words "
                        f"differently; the merged model reads new text as {paths[0]} does"
                    )
                elif value != getattr(settings, name):
                    raise ModelError(
                        f"{path} has {name}={value}, but {paths[0]} has {getattr(settings, name)}; "
                        "models with other settings cannot be merged; query them as a mixture"
                    )
    with new_model(output, settings, resources, force=force) as writer:
        lexicon, ledger = Lexicon(writer.words, resources.memory, growing=True), Ledger(writer)
        sorter, sentences, tokens = Sorter(writer.scratch, writer.counts.width), 0, 0
        for number, path in enumerate(paths):
            with read_model(path) as model:
                known, new_ids = len(lexicon.added), _new_ids(model, lexicon)
                same_words = known == len(lexicon.added) == model.state.words
                if number and settings.closed_vocabulary and not same_words:
                    raise ModelError(f"{path} and {paths[0]} have different fixed vocabularies")
                progress.begin(f"reading {path.name}", model.counts.ngrams)
                _sort_in(model, new_ids, sorter)
                sentences, tokens = sentences + model.state.sentences, tokens + model.state.tokens
                # A window's sources may hold the ids of words that have since expired.
                tail_ids = None if model.state.window else new_ids
                ledger.adopt(list(stored_sources(model).values()), tail_ids)
                if model.state.remembers_lines:
                    warn(f"the lines that {path} has seen under --dedupe are not carried over")
        total = sorter.sorted(lexicon.id_limit)
        progress.begin("joining", total.ngrams)
        with writer.transaction() as transaction:
            join = Join(writer.counts, total, settings.order, lexicon.id_limit, writer.resources)
            join.add_to(transaction, sentences, tokens)
            transaction.update_words(lexicon.added)
            ledger.write(transaction)


def _new_ids(model: Snapshot, lexicon: Lexicon) -> np.ndarray:
    """By the model's ids, those of the merged one. PAD, clipped to the last cell, stays PAD."""
    ids, text = model.words.all()
    by_id = np.argsort(ids)
    new_ids = np.arange(model.state.id_limit + 1, dtype=np.uint32)
    new_ids[ids[by_id]] = lexicon.ids_of(np.array(text.split(b"\n"), object)[by_id].tolist())
    new_ids[-1] = PAD
    return new_ids


def _sort_in(model: Snapshot, new_ids: np.ndarray, sorter: Sorter) -> None:
    """New ids sort differently, unless they are the old ones."""
    if (new_ids[FIRST_WORD:-1] == np.arange(FIRST_WORD, len(new_ids) - 1)).all():
        sorter.add_sorted(model.counts)
        return
    for chunk in model.counts.in_order():
        keys = np.repeat(new_ids.take(chunk.keys, mode="clip"), chunk.sizes, axis=0)
        sorter.add_keyed(keys, new_ids[chunk.words], chunk.counts, chunk.counts)
