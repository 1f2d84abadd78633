"""Learns classes from a model's own bigrams, and stores them with their counts."""

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import ModelError
from streamlm.classes.exchange import cluster
from streamlm.estimators.class_based import HIGHEST_ORDER, SIZES
from streamlm.estimators.contexts import Statistics
from streamlm.ingest.class_counts import bigrams_of, with_counts
from streamlm.store.class_trees import ClassTree
from streamlm.store.classes import as_model
from streamlm.store.writer import Writer

_BYTES_PER_BIGRAM = 96


def learn_classes(writer: Writer) -> None:
    """One commit, which replaces any earlier classes. The model must be exact."""
    state, trees = writer.state, []
    writer.require_text()
    if state.settings.order < 2:
        raise ModelError(
            f"{writer.path} has order 1, and classes are learned from bigrams; "
            "ingest the text into a model of order 2 or more"
        )
    maps, counts, order = _maps(writer), writer.counts, min(state.settings.order, HIGHEST_ORDER)
    with writer.transaction() as transaction:
        for size, class_of in zip(SIZES, maps, strict=True):
            progress.begin(f"counting {size} classes")
            empty = as_model(writer.database, ClassTree.empty(size, order), state)
            with writer.scratch as scratch:
                tree = with_counts(empty, counts.in_order(), class_of, scratch, transaction.write)
            trees.append(tree)
        transaction.set_classes(trees, maps, first=0)


def _maps(writer: Writer) -> np.ndarray:
    """From the commonest bigrams that fit in memory, which as a rule are all."""
    from_count = Statistics.of(writer.state).counts_of_counts(2)[::-1].cumsum()[::-1]
    too_many = from_count[1:-1] * _BYTES_PER_BIGRAM > writer.resources.working_memory
    progress.begin("reading bigrams")
    chunks = writer.counts.below_root()
    pairs = bigrams_of(chunks, writer.state.id_limit, least=1 + int(too_many.sum()))
    return np.array([cluster(pairs, size) for size in SIZES])
