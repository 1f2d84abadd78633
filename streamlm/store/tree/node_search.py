"""The steps of a search at nodes: each is taken for all of a group's cursors before the next."""

import numpy as np

from streamlm.base.ids import GAP
from streamlm.native import Record, as_int, inline, prefetch
from streamlm.store.numbers import get_field
from streamlm.store.tree.batch import ROW_SHIFT, SIZE, START, Batch, enter_context, position_of
from streamlm.store.tree.findings import add_node
from streamlm.store.tree.lookup import link_for, open_run_at
from streamlm.store.tree.nodes import RANKS, RUN, follower_values, link_at, narrowed, open_links
from streamlm.store.tree.pages import Trees, has_bytes
from streamlm.store.tree.recent import (
    UNKNOWN,
    pack_follower,
    recall,
    remember,
    tag_of,
    unpack_follower,
)
from streamlm.store.tree.searcher import Searcher, add_cursor


@inline
def open_nodes(
    trees: Trees, batch: Batch, work: Searcher, nodes: int, depth: int
) -> tuple[int, int]:
    """Add their totals. Returns how many are chosen to search a run, and how many a table."""
    searched = tables = 0
    for index in range(nodes):
        cursor, followers = work.nodes[np.uint64(index)], work.lists[np.uint64(index)]
        token, key, links, head, size = cursor["token"], cursor["key"], -1, 0, 0
        if has_bytes(trees, cursor["at"], cursor["at"]):
            head, size, links = add_node(
                trees, cursor["at"], followers, enter_context(batch, token, depth)
            )
        cursor["links"], cursor["ranks"], cursor["size"] = links, head & RANKS, size
        cursor["key"] = -1 if head & RANKS else key
        followers["key"], followers["index"] = key, 0
        asks = (key | links >= 0) & work.asks[np.uint64(token - batch.cells[START])]
        work.chosen[0, np.uint64(searched)] = work.chosen[1, np.uint64(tables)] = index
        in_table = asks & followers["is_table"]
        searched, tables = searched + asks - in_table, tables + in_table
        cursor["tag"] = tag_of(work.recent, cursor["at"], key, in_table)
        prefetch(trees.data, links + 16)
        if batch.cells[SIZE] == 1:  # no other token fills the wait, so look a step further ahead
            further = batch.ids[np.uint64(max(position_of(batch, token) - depth - 1, 0))]
            tag_of(work.recent, links, as_int(further), 1)
    return searched, tables


@inline
def find_followers(
    trees: Trees, batch: Batch, work: Searcher, searched: int, tables: int, depth: int
) -> None:
    data, left = trees.data, 0
    for each in range(tables):
        chosen = work.chosen[1, np.uint64(each)]
        cursor = work.nodes[np.uint64(chosen)]
        outcome = recall(work.recent, cursor["tag"])
        _add_follower(batch, cursor, depth, unpack_follower(max(outcome, 0)))
        work.chosen[0, np.uint64(searched)] = work.chosen[1, np.uint64(left)] = chosen
        searched, left = searched + (outcome == UNKNOWN), left + (outcome == UNKNOWN)
    tables = left
    _find_runs(data, work, tables)
    for table in range(tables):
        index = np.uint64(work.chosen[1, np.uint64(table)])
        run = work.lists[index]
        run["index"] *= RUN
        if not open_run_at(trees, run["origin"], work.nodes[index]["size"] - run["index"], run):
            run["at"] = run["size"] = 0
    for each in range(searched):
        index = np.uint64(work.chosen[0, np.uint64(each)])
        cursor, run = work.nodes[index], work.lists[index]
        record, place, size = narrowed(data, run, run["key"])
        matches = -as_int((get_field(data, record, run["key_bits"]) == run["key"]) & (size > 0))
        count, adjusted = follower_values(data, record, run["shape"])
        values = count & matches, adjusted & matches, run["index"] + place | ~matches
        _add_follower(batch, cursor, depth, values)
        if not trees.wanted[0]:
            remember(work.recent, cursor["tag"], pack_follower(*values))


@inline
def find_children(
    trees: Trees, batch: Batch, work: Searcher, nodes: int, chains: int, depth: int
) -> tuple[int, int]:
    """Move the cursors at nodes down. Returns how many are now at nodes, and at chains."""
    data, searched, tables, moved = trees.data, 0, 0, 0
    deepest = depth == batch.findings.shape[1] - 1
    for index in range(nodes):
        cursor = work.nodes[np.uint64(index)]
        word = work.next_words[np.uint64(cursor["token"] - batch.cells[START])]
        work.lists[np.uint64(index)]["key"], work.chosen[0, np.uint64(searched)] = word, index
        searched += (word != GAP) & (cursor["links"] >= 0)
    for each in range(searched):
        index = work.chosen[0, np.uint64(each)]
        cursor, links = work.nodes[np.uint64(index)], work.lists[np.uint64(index)]
        if not has_bytes(
            trees, cursor["links"], open_links(data, cursor["links"], cursor["at"], links)
        ):
            links["size"] = links["is_table"] = 0
        links["index"], work.chosen[1, np.uint64(tables)] = 0, index
        tables += links["is_table"]
        cursor["tag"] = tag_of(work.recent, cursor["links"], links["key"], links["is_table"])
        cursor["outcome"] = UNKNOWN
    left = 0
    for each in range(tables):
        work.chosen[1, np.uint64(left)] = chosen = work.chosen[1, np.uint64(each)]
        cursor = work.nodes[np.uint64(chosen)]
        cursor["outcome"] = recall(work.recent, cursor["tag"])
        prefetch(data, cursor["outcome"] >> 1)
        left += cursor["outcome"] == UNKNOWN
    tables = left
    _find_runs(data, work, tables)
    for each in range(tables):
        run = work.lists[np.uint64(work.chosen[1, np.uint64(each)])]
        at = run["origin"]
        if not (has_bytes(trees, at, at) and has_bytes(trees, at, open_links(data, at, at, run))):
            run["at"] = run["size"] = 0
    for each in range(searched):
        place = np.uint64(work.chosen[0, np.uint64(each)])
        cursor, run = work.nodes[place], work.lists[place]
        target = cursor["outcome"]
        if target == UNKNOWN:
            target = link_for(data, run, run["key"], deepest)
            if not trees.wanted[0]:
                remember(work.recent, cursor["tag"], target)
        token, tree = cursor["token"], as_int(cursor["tree"])
        if len(work.trail):
            work.trail[token - batch.cells[START], depth, tree] = target
        moved, chains = add_cursor(trees, work, moved, chains, token, tree, target, cursor["key"])
    return moved, chains


@inline
def _add_follower(batch: Batch, cursor: Record, depth: int, values: tuple) -> None:
    """Its count, its adjusted count and its rank."""
    found = batch.findings[np.uint64(cursor["token"] - batch.cells[ROW_SHIFT]), np.uint64(depth)]
    found["count"] += values[0]
    found["adjusted"] += values[1]
    cursor["key"] = values[2] if cursor["ranks"] else cursor["key"]


@inline
def _find_runs(data: np.ndarray, work: Searcher, tables: int) -> None:
    """Leave in each chosen table the address (`origin`) and the `index` of its key's run."""
    for each in range(tables):
        work.chosen[2, np.uint64(each)] = index = work.chosen[1, np.uint64(each)]
        table = work.lists[np.uint64(index)]
        prefetch(data, table["at"] + (table["size"] >> 1) * table["stride"] >> 3)
    waiting = tables
    while waiting:  # one step for each table, until what is left of it is as short as a run
        left = 0
        for each in range(waiting):
            index = work.chosen[2, np.uint64(each)]
            table = work.lists[np.uint64(index)]
            at, size, stride = table["at"], table["size"], table["stride"]
            half = size >> 1
            passed = table["key"] - get_field(data, at + half * stride, table["key_bits"]) >> 63
            at, size = at + (half * stride & ~passed), size - half
            prefetch(data, at + (size >> 1) * stride >> 3)
            table["at"], table["size"], work.chosen[2, np.uint64(left)] = at, size, index
            table["index"] += half & ~passed
            left += size > RUN
        waiting = left
    for each in range(tables):
        table = work.lists[np.uint64(work.chosen[1, np.uint64(each)])]
        record, passed, _ = narrowed(data, table, table["key"])
        table["index"] += passed
        base, distance, _ = link_at(data, record, table)
        table["key"] -= base
        table["origin"] -= distance
        prefetch(data, table["origin"])
        prefetch(data, table["origin"] + 48)
