"""Keeps class counts: they are the words' counts with the ids mapped, so they need no text."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np
from scipy.sparse import csr_array

from streamlm.base import progress
from streamlm.base.ids import BOS, FIRST_WORD, PAD
from streamlm.counting.counts import Counts, CountSource, Rewritten
from streamlm.counting.keys import key_width, keys_of
from streamlm.ingest.join import Join
from streamlm.store.class_trees import ClassTree
from streamlm.store.classes import as_model, stored_maps
from streamlm.store.merge_policy import segments_to_merge
from streamlm.store.scratch import Scratch
from streamlm.store.segments import SegmentInfo, SegmentSum
from streamlm.store.snapshot import Snapshot
from streamlm.store.sorter import Sorter
from streamlm.store.transaction import Transaction
from streamlm.store.writer import Writer

_PRIOR_COUNT = 0.1  # of each pair of classes, when a new word is placed
_WORDS_AT_ONCE = 1 << 11


def follow_change(writer: Writer, transaction: Transaction, id_limit: int) -> None:
    """Make in the class counts the change that the transaction has made in the words' counts.

    It writes segments and then records, so it comes between the transaction's own.
    """
    assert writer.state.classes
    after = Snapshot(writer.database)
    after.adopt(transaction.state, b"")
    width, before = writer.counts.width, writer.counts.segments
    added = [each for each in after.counts.segments if each.info not in writer.state.segments]
    folded = [each for each in before if each.info not in transaction.state.segments]

    def change() -> Iterator[Counts]:
        gone = SegmentSum(folded, width, id_limit).in_order()
        negated = (chunk._replace(counts=-chunk.counts) for chunk in gone)
        return chain(SegmentSum(added, width, id_limit).in_order(), negated)

    models = [as_model(writer.database, tree, writer.state) for tree in writer.state.classes.trees]
    maps, trees = stored_maps(writer), []
    try:
        with progress.paused():
            if id_limit > maps.shape[1]:
                pairs = bigrams_of(change(), id_limit, first_word=maps.shape[1])
                placed = [_placed(pairs, *each) for each in zip(maps, models, strict=True)]
                maps = np.hstack([maps, placed])
            for class_of, model in zip(maps, models, strict=True):
                tree = with_counts(model, change(), class_of, writer.scratch, transaction.write)
                trees.append(_merged_as_due(tree, writer, transaction))
    finally:
        for shard in after.databases - {writer.database}:
            shard.close()
    transaction.set_classes(trees, maps, first=writer.state.id_limit)


def with_counts(
    model: Snapshot,
    change: Iterable[Counts],
    class_of: np.ndarray,
    scratch: Scratch,
    write: Callable[[CountSource], SegmentInfo],
) -> ClassTree:
    """A model of classes, with a change in the words' counts added as a new segment."""
    state, sorter = model.state, Sorter(scratch, model.counts.width)
    for chunk in change:
        sorter.add_keyed(*mapped(chunk, class_of, state.settings.order))
    summed = Rewritten(sorter.sorted(state.id_limit), lambda each: each.keep(each.counts != 0))
    join = Join(model.counts, summed, state.settings.order, state.id_limit, scratch.resources)
    segments = tuple(info for info in (*state.segments, write(join)) if info.ngrams)
    found = join.findings()
    totals = state.ngrams + found.ngrams, (state.tallies + found.tallies).ravel()
    return ClassTree(state.id_limit - FIRST_WORD, segments, *(tuple(t.tolist()) for t in totals))


def mapped(chunk: Counts, class_of: np.ndarray, order: int) -> tuple[np.ndarray, ...]:
    """For each n-gram up to this order: the key of its context's classes, its word's class, and
    its count.
    """
    chunk = chunk.take(np.flatnonzero(chunk.depths < order))
    keys = chunk.keys[:, : key_width(order)]
    keys = np.where(keys == PAD, keys, class_of.take(keys, mode="clip"))
    return np.repeat(keys, chunk.sizes, axis=0), class_of[chunk.words], chunk.counts


def bigrams_of(
    chunks: Iterable[Counts], id_limit: int, *, first_word: int = 0, least: int | None = None
) -> csr_array:
    """A sparse matrix of counts, [earlier, later], of the pairs with an id from `first_word` on."""
    parts = [np.empty((3, 0), np.int64)]
    for chunk in chunks:
        pairs = chunk.take(np.flatnonzero(chunk.depths == 1))
        part = np.stack([pairs.keys[:, 0].repeat(pairs.sizes), pairs.words, pairs.counts])
        wanted = part[:2].max(axis=0) >= first_word
        parts.append(part[:, wanted if least is None else wanted & (pairs.counts >= least)])
    earlier, later, counts = np.hstack(parts)
    return csr_array((counts, (earlier, later)), (id_limit, id_limit))


def _placed(pairs: csr_array, class_of: np.ndarray, model: Snapshot) -> np.ndarray:
    """For each new word, its likeliest class given its known neighbours' classes.

    A class's prior is its number of words, and p(neighbour's class | class) is from the bigrams.
    """
    known, limit = len(class_of), model.state.id_limit
    keys = keys_of(np.arange(BOS, limit, dtype=np.uint32)[:, None], model.counts.width)
    table = bigrams_of([model.counts.fetch(keys)], limit).toarray() + _PRIOR_COUNT
    after, before = (np.log(t / t.sum(axis=1)[:, None]).T.copy() for t in (table, table.T))
    members = csr_array((np.ones(known), (np.arange(known), class_of)), (known, limit))
    right, left = pairs[known:, :known] @ members, (pairs[:known, known:].T @ members).tocsr()
    prior = np.log(np.bincount(class_of, minlength=limit) + _PRIOR_COUNT)
    out = np.empty(pairs.shape[0] - known, np.uint32)
    for start in range(0, len(out), _WORDS_AT_ONCE):
        some = slice(start, min(start + _WORDS_AT_ONCE, len(out)))
        scores = right[some] @ after + left[some] @ before + prior
        out[some] = FIRST_WORD + scores[:, FIRST_WORD:].argmax(axis=1)
    return out


def _merged_as_due(tree: ClassTree, writer: Writer, transaction: Transaction) -> ClassTree:
    if (count := segments_to_merge([info.size for info in tree.segments])) < 2:
        return tree
    source = as_model(writer.database, tree, writer.state).counts.only(tree.segments[-count:])
    segments = *tree.segments[:-count], transaction.write(source)
    return tree._replace(segments=tuple(info for info in segments if info.ngrams))
