"""Reads a model's word classes: each word's classes, and the class counts as models."""

import weakref
from dataclasses import replace

import numpy as np

from streamlm.base.ids import FIRST_WORD
from streamlm.store.class_trees import CLASS_RECORDS, ClassTree
from streamlm.store.database import Database
from streamlm.store.snapshot import Snapshot
from streamlm.store.state import State

_views: "weakref.WeakKeyDictionary[Snapshot, dict[int, Snapshot]]" = weakref.WeakKeyDictionary()


def stored_maps(model: Snapshot) -> np.ndarray:
    """uint32[tree, word id]: the class's id."""
    classes, records = model.state.classes, model.database.get_many(CLASS_RECORDS)
    assert classes
    cells = np.frombuffer(b"".join(records[key] for key in sorted(records)), "<u2")
    limits = [FIRST_WORD + tree.size for tree in classes.trees]
    whole = len(cells) == model.state.id_limit * len(limits)
    if not (whole and (cells.reshape(-1, len(limits)) < limits).all()):
        raise model.database.damaged("its word classes do not agree with its state")
    return cells.reshape(-1, len(limits)).T.astype(np.uint32, order="C")


def class_model(model: Snapshot, tree: ClassTree, in_use: int | None = None) -> Snapshot:
    """One of a model's trees. It is the same object at each commit, so it keeps its pages."""
    view = _views.setdefault(model, {}).setdefault(tree.size, Snapshot(model.database))
    view.adopt(_state_of(tree, model.state, in_use), b"")
    return view


def class_models(model: Snapshot) -> list[Snapshot]:
    trees = model.state.classes.trees if model.state.classes else ()
    return [as_model(model.database, tree, model.state) for tree in trees]


def as_model(
    database: Database, tree: ClassTree, like: State, in_use: int | None = None
) -> Snapshot:
    """A model whose words are the classes. `in_use` of them, markers included, can be predicted.

    Its words have no spellings, and it must not be refreshed.
    """
    view = Snapshot(database)
    view.adopt(_state_of(tree, like, in_use), b"")
    return view


def _state_of(tree: ClassTree, like: State, in_use: int | None) -> State:
    empty = State.new(replace(like.settings, order=len(tree.ngrams)))
    return replace(
        empty,
        segments=tree.segments,
        ngrams=tree.ngrams,
        tallies=np.reshape(tree.tallies, empty.tallies.shape) if tree.tallies else empty.tallies,
        words=tree.size if in_use is None else in_use - empty.vocabulary_size,
        id_limit=FIRST_WORD + tree.size,
        sentences=like.sentences,
        tokens=like.tokens,
    )
