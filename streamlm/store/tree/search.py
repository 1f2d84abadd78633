"""Finds tokens' n-grams and contexts in all of a model's trees, where they lie.

A group of tokens goes down depth by depth, and each step is done for all before the next one is.
So the memory that a token needs is asked for well before it is used. A cursor is one token's place
in one tree.
"""

import numpy as np

from streamlm.base.ids import BOS, GAP
from streamlm.native import Record, as_int, inline, kernel, prefetch
from streamlm.store.numbers import LONGEST_VARINT, get_varint
from streamlm.store.tree.batch import (
    END,
    GROUP,
    KEEPS_ROWS,
    ROW_SHIFT,
    SIZE,
    START,
    STEP,
    Batch,
    context_length,
    enter_context,
    position_of,
)
from streamlm.store.tree.findings import add_chain, is_empty
from streamlm.store.tree.lookup import NO_LINK
from streamlm.store.tree.node_search import find_children, find_followers, open_nodes
from streamlm.store.tree.pages import Trees, has_bytes
from streamlm.store.tree.searcher import ROOT_KNOWN, Searcher, add_cursor, look_up_word, total_roots


@kernel
def search_group(trees: Trees, batch: Batch, work: Searcher) -> None:
    """Search for the next group. What it finds is of no use if it has asked for pages."""
    cells, deepest = batch.cells, batch.findings.shape[1] - 1
    cells[START] = start = cells[END]
    cells[END] = min(start + GROUP, cells[SIZE])
    work.searched[0] += cells[END] - start
    cells[ROW_SHIFT] = 0 if cells[KEEPS_ROWS] else start
    if not work.cells[ROOT_KNOWN]:
        total_roots(trees, work)
    nodes, chains = _enter_families(trees, batch, work)
    opened = 0
    for depth in range(1, deepest + 1):
        if depth > 1:
            opened = _follow_chains(trees, batch, work, chains, depth)
            nodes, chains = find_children(trees, batch, work, nodes, opened, depth)
        if not nodes | chains:
            break
        searched, tables = open_nodes(trees, batch, work, nodes, depth)
        _open_chains(trees, batch, work, opened, chains, depth)
        find_followers(trees, batch, work, searched, tables, depth)
        _conclude(batch, work, depth)
    if cells[SIZE] == 1:  # the caller's next word will most likely follow this one
        family = work.words[np.uint64(batch.ids[position_of(batch, 0)])]["family"] >> 1
        prefetch(trees.data, family)
        prefetch(trees.data, family + 48)


@inline
def _enter_families(trees: Trees, batch: Batch, work: Searcher) -> tuple[int, int]:
    """Depth 0, and the cursors for depth 1. Returns how many are at nodes, and at chains."""
    ids, start, end = batch.ids, batch.cells[START], batch.cells[END]
    deepest, nodes, chains = batch.findings.shape[1] - 1, 0, 0
    for token in range(start, end):
        prefetch(work.words, as_int(ids[np.uint64(position_of(batch, token))]))
    for token in range(start, end):
        position, index = position_of(batch, token), np.uint64(token)
        word = as_int(ids[np.uint64(position)])
        predicted = (word != BOS) & (word != GAP)
        length = context_length(ids, position, deepest * predicted)
        batch.orders[index], batch.lengths[index], batch.reach[index] = predicted, length, 0
        row = np.uint64(token - batch.cells[ROW_SHIFT])
        batch.findings[row, 0] = work.root[0]
        found, entry = batch.findings[row, 0], work.words[np.uint64(word)]
        for back in range(1 + (length > 0) if predicted else 0):
            entry = work.words[np.uint64(ids[np.uint64(position - back)])]
            if not entry["others"]:
                look_up_word(trees, work, as_int(ids[np.uint64(position - back)]), deepest == 1)
            if not back:
                found["count"], found["adjusted"] = entry["count"], entry["adjusted"]
        work.asks[np.uint64(token - start)] = (found["count"] > 0) | (not batch.nested)
        if length and len(work.trail):
            for tree in range(len(trees.roots)):
                work.trail[token - start, 1, tree] = NO_LINK
        if length and entry["others"]:
            target, tree, other = entry["family"], as_int(entry["tree"]), as_int(entry["others"])
            while target != NO_LINK:
                if len(work.trail):
                    work.trail[token - start, 1, tree] = target
                nodes, chains = add_cursor(trees, work, nodes, chains, token, tree, target, word)
                further, other = work.families[np.uint64(other)], other + 1
                target, tree = further[0], further[1]
    return nodes, chains


@inline
def _open_chains(
    trees: Trees, batch: Batch, work: Searcher, first: int, stop: int, depth: int
) -> None:
    further = batch.findings.shape[1] - 1 - depth
    for index in range(first, stop):
        chain = work.chains[np.uint64(index)]
        follower = at = chain["at"]
        if further:
            follower, chain["at"] = -2, 0
            if has_bytes(trees, at, at + LONGEST_VARINT * (further + 1)):
                follower, chain["at"] = get_varint(trees.data, at)
        chain["key"] = follower == chain["key"]
        _count_chain(batch, work, chain, depth)


@inline
def _follow_chains(trees: Trees, batch: Batch, work: Searcher, chains: int, depth: int) -> int:
    """Keep those that go on as their token's context does. Returns how many."""
    kept = 0
    for index in range(chains):
        chain, copy = work.chains[np.uint64(index)], work.chains[np.uint64(kept)]
        wanted = work.next_words[np.uint64(chain["token"] - batch.cells[START])]
        word, copy["at"] = get_varint(trees.data, chain["at"])
        copy["token"], copy["key"] = chain["token"], chain["key"]
        kept += (word == wanted) & (word != GAP)
    for index in range(kept):
        chain = work.chains[np.uint64(index)]
        _count_chain(batch, work, chain, depth)
    return kept


@inline
def _count_chain(batch: Batch, work: Searcher, chain: Record, depth: int) -> None:
    """Where no tree is asked for the n-gram, a chain must not give it: another may take it away."""
    asks = work.asks[np.uint64(chain["token"] - batch.cells[START])]
    add_chain(enter_context(batch, chain["token"], depth), chain["key"] & asks)


@inline
def _conclude(batch: Batch, work: Searcher, depth: int) -> None:
    """All trees have been heard on this depth: settle what each token needs of the next."""
    start, before = batch.cells[START], depth + 1
    chained = batch.nested & (batch.cells[STEP] == 1)
    for token in range(start, batch.cells[END]):
        index = np.uint64(token)
        found = batch.findings[np.uint64(token - batch.cells[ROW_SHIFT]), np.uint64(depth)]
        entered = batch.reach[index] == depth
        seen = entered & (not is_empty(found))
        matches = seen & (found["count"] > 0)
        batch.reach[index] -= entered & (not seen)
        order = depth + 1 if matches else as_int(batch.orders[index])
        goes_on = seen & (batch.lengths[index] > depth) & ((before > depth) | (not chained))
        word = batch.ids[np.uint64(max(position_of(batch, token) - depth - 1, 0))]
        work.next_words[np.uint64(token - start)] = word * goes_on
        work.asks[np.uint64(token - start)] = matches | (not batch.nested)
        batch.orders[index] = before = order
