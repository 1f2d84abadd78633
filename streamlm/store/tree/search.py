"""Finds tokens' n-grams and contexts in all of a model's trees, where they lie.

A group of tokens goes down depth by depth, and each step is done for all before the next one is.
So the memory that a token needs is asked for well before it is used. A cursor is one token's place
in one tree.
"""

from typing import NamedTuple

import numpy as np

from streamlm.base.ids import BOS, GAP
from streamlm.native import Record, as_int, inline, kernel, prefetch
from streamlm.store.numbers import LONGEST_VARINT, get_field, get_varint
from streamlm.store.tree.findings import FINDING, add_chain, add_node, clear, is_empty
from streamlm.store.tree.lookup import NO_LINK, find_child, find_follower, link_for, open_run_at
from streamlm.store.tree.nodes import (
    LIST,
    RANKS,
    RUN,
    follower_values,
    link_at,
    narrowed,
    open_links,
    open_node,
)
from streamlm.store.tree.pages import Trees, has_bytes, wants_so_far
from streamlm.store.tree.recent import (
    UNKNOWN,
    pack_follower,
    recall,
    remember,
    tag_of,
    unpack_follower,
)

GROUP = 64
# The cells of `Batch.cells`. Token i is at ids[FIRST + i * STEP]. The group runs from START to END.
FIRST, STEP, SIZE, START, END, ROW_SHIFT, KEEPS_ROWS = range(7)
_ROOT_KNOWN, _FAMILIES = range(2)  # the cells of `Searcher.cells`
_FAMILIES_PER_WORD = 16  # room for more is made by forgetting
_MOST_RECENT = 1 << 18

_WORD = np.dtype([(name, np.int64) for name in ("count", "adjusted", "family", "others")])
_CURSOR = np.dtype(
    [(n, np.int64) for n in ("token", "at", "key", "links", "ranks", "size", "tag", "outcome")]
)


class Batch(NamedTuple):
    """Tokens to search for, and by token what is found."""

    cells: np.ndarray  # int64
    ids: np.ndarray  # uint32
    lengths: np.ndarray  # uint8: the words of its context
    reach: np.ndarray  # uint8: the words of its longest stored context
    orders: np.ndarray  # uint8: of its longest stored n-gram, at least 1; 0 if it is not predicted
    findings: np.ndarray  # FINDING[token - ROW_SHIFT, depth], as far as its reach
    # Every n-gram's prefix and suffix are stored. What did not match at one order then rules out
    # searches at the next, for this token and the next one.
    nested: int

    @classmethod
    def room_for(cls, ids: int, rows: int, order: int, nested: bool) -> "Batch":
        lengths, reach, orders = np.zeros((3, ids), np.uint8)
        cells, findings = np.zeros(7, np.int64), np.empty((rows, order), FINDING)
        return cls(cells, np.zeros(ids, np.uint32), lengths, reach, orders, findings, nested)


class Searcher(NamedTuple):
    """One thread's working space, and what it has learned of the roots of one commit."""

    cells: np.ndarray  # int64
    root: np.ndarray  # FINDING[1]
    # _WORD[ids]: its unigram's values, and a link to its family in the first tree that has one.
    # `others` is 0 until it is looked up, and then a place in `families`.
    words: np.ndarray
    families: np.ndarray  # int64: each word's further links, and after them NO_LINK
    next_words: np.ndarray  # int64[GROUP]: what lengthens each token's context, or GAP for nothing
    asks: np.ndarray  # int64[GROUP]: whether its n-gram may be stored at the next depth
    nodes: np.ndarray  # _CURSOR; `key` is the token's among the followers, or -1
    chains: np.ndarray  # _CURSOR; once opened, `key` is 1 if the token is the follower
    lists: np.ndarray  # LIST: parallel to `nodes`
    chosen: np.ndarray  # int64[3, cursors]: those whose list is searched, is a table, is long
    recent: np.ndarray  # see recent.py
    searched: np.ndarray  # int64[1]: a rough count of tokens, which threads share

    @classmethod
    def room_for(cls, trees: int, id_limit: int, ngrams: int, searched: np.ndarray) -> "Searcher":
        cursors = GROUP * trees + 1
        families = 2 + id_limit * min(trees, _FAMILIES_PER_WORD) * (trees > 1) + 2 * cursors
        return cls(
            np.array([0, 2]),
            np.zeros(1, FINDING),
            np.zeros(id_limit, _WORD),
            np.empty(families, np.int64),
            np.zeros(GROUP, np.int64),
            np.zeros(GROUP, np.int64),
            np.zeros(cursors, _CURSOR),
            np.zeros(cursors, _CURSOR),
            np.zeros(cursors, LIST),
            np.zeros((3, cursors), np.int64),
            np.zeros((min(1 << (ngrams >> 6).bit_length(), _MOST_RECENT), 2), np.int64),
            searched,
        )


@kernel
def search_group(trees: Trees, batch: Batch, work: Searcher) -> None:
    """Search for the next group. What it finds is of no use if it has asked for pages."""
    cells, deepest = batch.cells, batch.findings.shape[1] - 1
    cells[START] = start = cells[END]
    cells[END] = min(start + GROUP, cells[SIZE])
    work.searched[0] += cells[END] - start
    cells[ROW_SHIFT] = 0 if cells[KEEPS_ROWS] else start
    if not work.cells[_ROOT_KNOWN]:
        _total_roots(trees, work)
    nodes, chains = _enter_families(trees, batch, work)
    opened = 0
    for depth in range(1, deepest + 1):
        if depth > 1:
            opened = _follow_chains(trees, batch, work, chains, depth)
            nodes, chains = _find_children(trees, batch, work, nodes, opened, depth == deepest)
        if not nodes | chains:
            break
        searched, tables = _open_nodes(trees, batch, work, nodes, depth)
        _open_chains(trees, batch, work, opened, chains, depth)
        _find_followers(trees, batch, work, searched, tables, depth)
        _conclude(batch, work, depth)


@inline
def position_of(batch: Batch, token: int) -> int:
    return batch.cells[FIRST] + token * batch.cells[STEP]


@inline
def context_length(ids: np.ndarray, position: int, most: int) -> int:
    """How many of the words before this position are its context."""
    length = 0
    while length < most and ids[np.uint64(position - length - 1)] != GAP:
        length += 1
        if ids[np.uint64(position - length)] == BOS:
            break
    return length


@inline
def _total_roots(trees: Trees, work: Searcher) -> None:
    known, work.families[1] = True, NO_LINK
    clear(work.root[0])
    for root in trees.roots:
        known &= (
            has_bytes(trees, root, root)
            and add_node(trees, root, work.lists[0], work.root[0])[2] >= 0
        )
    work.cells[_ROOT_KNOWN] = known


@inline
def _look_up_word(trees: Trees, work: Searcher, word: int, deepest: bool) -> None:
    """Fill its entry, unless pages are wanted."""
    if work.cells[_FAMILIES] + len(trees.roots) >= len(work.families):
        work.cells[_FAMILIES] = 2
        for other in range(len(work.words)):
            work.words[other]["others"] = 0
    entry, filled, wanted = work.words[word], work.cells[_FAMILIES], wants_so_far(trees)
    entry["count"], entry["adjusted"], entry["family"] = 0, 0, NO_LINK
    for root in trees.roots:
        if not has_bytes(trees, root, root):
            continue
        _, size, _, _, _, _, links = open_node(trees.data, root, work.lists[0])
        if not has_bytes(trees, root, links):
            continue
        _, count, adjusted = find_follower(trees, work.lists[0], size, word, work.lists[1])
        entry["count"] += count
        entry["adjusted"] += adjusted
        family = find_child(trees, root, links, word, deepest, work.lists[0])
        if entry["family"] == NO_LINK:
            entry["family"] = family
        elif family != NO_LINK:
            work.families[filled], filled = family, filled + 1
    if trees.wanted[0] == wanted:
        entry["others"], work.families[filled] = 1, NO_LINK
        if filled > work.cells[_FAMILIES]:
            entry["others"], work.cells[_FAMILIES] = work.cells[_FAMILIES], filled + 1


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
                _look_up_word(trees, work, as_int(ids[np.uint64(position - back)]), deepest == 1)
            if not back:
                found["count"], found["adjusted"] = entry["count"], entry["adjusted"]
        work.asks[np.uint64(token - start)] = (found["count"] > 0) | (not batch.nested)
        if length and entry["others"]:
            target, other = entry["family"], entry["others"]
            while target != NO_LINK:
                nodes, chains = _add_cursor(trees, work, nodes, chains, token, target, word)
                target, other = work.families[np.uint64(other)], other + 1
    return nodes, chains


@inline
def _add_cursor(
    trees: Trees,
    work: Searcher,
    nodes: int,
    chains: int,
    token: int,
    target: int,
    key: int,
) -> tuple[int, int]:
    """Both lists get it, and one keeps it: a branch here would be mispredicted."""
    prefetch(trees.data, target >> 1)
    prefetch(trees.data, (target >> 1) + 48)
    node, chain = work.nodes[np.uint64(nodes)], work.chains[np.uint64(chains)]
    node["token"], node["at"], node["key"] = token, target >> 1, key
    chain["token"], chain["at"], chain["key"] = token, target >> 1, key
    return nodes + (~target & 1), chains + (target & (target != NO_LINK))


@inline
def _finding(batch: Batch, token: int, depth: int) -> Record:
    """Its context of this depth is in a tree."""
    found = batch.findings[np.uint64(token - batch.cells[ROW_SHIFT]), np.uint64(depth)]
    if batch.reach[np.uint64(token)] < depth:
        batch.reach[np.uint64(token)] = depth
        clear(found)
    return found


@inline
def _open_nodes(
    trees: Trees, batch: Batch, work: Searcher, nodes: int, depth: int
) -> tuple[int, int]:
    """Add their totals. Returns how many are chosen to search a run, and how many a table."""
    searched = tables = 0
    for index in range(nodes):
        cursor, followers = work.nodes[np.uint64(index)], work.lists[np.uint64(index)]
        token, key, links, head, size = cursor["token"], cursor["key"], -1, 0, 0
        if has_bytes(trees, cursor["at"], cursor["at"]):
            head, size, links = add_node(
                trees, cursor["at"], followers, _finding(batch, token, depth)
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
    return searched, tables


@inline
def _find_followers(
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


@inline
def _find_children(
    trees: Trees, batch: Batch, work: Searcher, nodes: int, chains: int, deepest: bool
) -> tuple[int, int]:
    """Move the cursors at nodes down. Returns how many are now at nodes, and at chains."""
    data, searched, tables, moved = trees.data, 0, 0, 0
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
        moved, chains = _add_cursor(
            trees, work, moved, chains, cursor["token"], target, cursor["key"]
        )
    return moved, chains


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
    add_chain(_finding(batch, chain["token"], depth), chain["key"] & asks)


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
