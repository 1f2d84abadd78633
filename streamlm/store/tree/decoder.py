"""Blocks of the tree to `Counts`.

It goes from the last context to the first, and so meets each node before its children, whose
ranks it can then turn into ids.
"""

from typing import NamedTuple

import numpy as np

from streamlm.base.errors import DamagedModelError
from streamlm.base.ids import HIDDEN_MASS, HIDDEN_TYPES, PAD, UNK
from streamlm.counting.counts import Counts
from streamlm.counting.keys import search_keys
from streamlm.counting.profiles import implied_profile
from streamlm.native import as_int, inline, kernel, load_u64
from streamlm.store.blocks import PADDING, Directory
from streamlm.store.numbers import get_field, get_varint
from streamlm.store.tree.nodes import (
    HAS_TOTALS,
    LIST,
    RANKS,
    RUN,
    follower_values,
    link_at,
    open_links,
    open_node,
    open_run,
    stored_totals,
)

_MOST_NGRAMS_PER_BYTE = 8
_FAULT = -1
_CONTEXTS, _FOLLOWERS, _WANTED, _BLOCK_START, _BLOCK_END, _ID_LIMIT = range(6)


class _Place(NamedTuple):
    """Where the decoder stands. Lists are by the depth of the children that they lead to."""

    # int64: the first context and follower that are filled, the last wanted key not yet passed, ...
    cells: np.ndarray
    key: np.ndarray  # uint32[width]
    tables: np.ndarray  # LIST[width + 2]; sizes count the links not yet followed
    runs: np.ndarray  # LIST[width + 2]
    followers: np.ndarray  # LIST[2]: of a node, and one run of them
    ranked_in: np.ndarray  # int64[width + 2, 2]: the span of followers that ranks mean, if any


def decode(
    data: np.ndarray,
    blocks: Directory,
    id_limit: int,
    wanted: np.ndarray | None = None,
    *,
    profiled: bool = False,
) -> Counts:
    """The blocks' contexts, or only those with the sorted keys `wanted`.

    The offsets are into `data`, which ends with PADDING. Any bytes at all are safe to give.
    """
    width = blocks.last_keys.shape[1]
    blocks.require_within(len(data) - len(PADDING), _MOST_NGRAMS_PER_BYTE)
    contexts, followers = int(blocks.contexts.sum()), int(blocks.ngrams.sum())
    out = Counts.room_for(width, contexts, followers, profiled)
    out.starts[contexts], keys = followers, blocks.last_keys[:0] if wanted is None else wanted
    place = _Place(
        np.array([contexts, followers, len(keys) - 1, 0, 0, id_limit]),
        np.empty(width, np.uint32),
        np.zeros(width + 2, LIST),
        np.zeros(width + 2, LIST),
        np.zeros(2, LIST),
        np.zeros((width + 2, 2), np.int64),
    )
    fault = _decode(data, blocks, keys, place, out) == _FAULT
    if fault or (wanted is None and place.cells[:_WANTED].any()):
        raise DamagedModelError("a block does not decode")
    found = out.part(int(place.cells[_CONTEXTS]), contexts)
    if wanted is None:
        return found
    nearest = wanted[np.minimum(search_keys(wanted, found.keys), len(wanted) - 1)]
    is_wanted = (nearest == found.keys).all(axis=1)
    return found if is_wanted.all() else found.take(np.flatnonzero(is_wanted))


@kernel
def _decode(
    data: np.ndarray, blocks: Directory, wanted: np.ndarray, place: _Place, out: Counts
) -> int:
    """Fill `out` from its end; with `wanted` keys, only those and their ancestors.

    Returns _FAULT for bytes that are not a block, and else 0.
    """
    for block in range(len(blocks.offsets) - 1, -1, -1):
        start, end = blocks.offsets[block], blocks.offsets[block] + blocks.sizes[block] - 2
        if end < start:
            return _FAULT
        at = listed = end - (as_int(load_u64(data, end)) & 0xFFFF)
        place.cells[_BLOCK_START], place.cells[_BLOCK_END] = start, listed
        while at < end:
            if at < start:
                return _FAULT
            depth, at = get_varint(data, at)
            first_key, at = get_varint(data, at)
            distance, at = get_varint(data, at)
            if not (0 <= depth <= len(place.key) and 0 < distance <= listed - start):
                return _FAULT
            for column in range(len(place.key)):
                place.key[column] = blocks.last_keys[block, column]
                if column < depth - 1 and not UNK <= place.key[column] < place.cells[_ID_LIMIT]:
                    return _FAULT
            if _read_run(data, depth, first_key, listed - distance, wanted, place, out) == _FAULT:
                return _FAULT
    return 0


@inline
def _read_run(
    data: np.ndarray,
    top: int,
    first_key: int,
    address: int,
    wanted: np.ndarray,
    place: _Place,
    out: Counts,
) -> int:
    """The subtrees of a listed run, as far as they lie in this block."""
    start, end, width = place.cells[_BLOCK_START], place.cells[_BLOCK_END], len(place.key)
    place.tables[top]["size"] = place.runs[top]["size"] = place.ranked_in[top, 1] = 0
    depth, steps_left = top, 8 * (end - start)  # links may go round in no circle, but they may meet
    while True:
        table, run = place.tables[np.uint64(depth)], place.runs[np.uint64(depth)]
        node, is_chain, steps_left = address, 0, steps_left - 1
        if depth and address >= 0:
            run["key"], address = first_key, -1
            if open_links(data, node, node, run) > end or run["is_table"]:
                return _FAULT
            continue
        if run["size"]:
            run["size"] -= 1
            key, number, is_chain = link_at(data, run["at"] + run["size"] * run["stride"], run)
            if not UNK <= run["key"] + key < place.cells[_ID_LIMIT] or steps_left < 0:
                return _FAULT
            place.key[np.uint64(depth - 1)] = run["key"] + key
            node = number if is_chain and depth == width else run["origin"] - number
            if not (is_chain and depth == width) and not start <= node < end:
                return _FAULT
        elif table["size"]:
            table["size"] -= 1
            first_key, number, _ = link_at(
                data, table["at"] + table["size"] * table["stride"], table
            )
            address = table["origin"] - number
            if address >= end or steps_left < 0:
                return _FAULT
            if address < start:
                table["size"], address = 0, -1
            continue
        elif address < 0:
            if depth == top:
                return 0
            depth -= 1
            continue
        address = -1
        if len(wanted) and not _leads_to_any(wanted, depth, place):
            continue
        if is_chain:
            depth_after = _read_chain(data, node, depth, place, out)
        else:
            depth_after = _read_node(data, node, depth, place, out)
        if depth_after == _FAULT:
            return _FAULT
        depth = depth_after


@inline
def _leads_to_any(wanted: np.ndarray, depth: int, place: _Place) -> bool:
    """Whether a wanted key starts with the current one."""
    while place.cells[_WANTED] >= 0:
        difference = 0
        for column in range(depth):
            if not difference:
                difference = as_int(wanted[place.cells[_WANTED], column]) - as_int(
                    place.key[column]
                )
        if difference <= 0:
            return difference == 0
        place.cells[_WANTED] -= 1
    return False


@inline
def _read_chain(data: np.ndarray, at: int, depth: int, place: _Place, out: Counts) -> int:
    """Returns the depth at which to go on."""
    key, width = at, len(place.key)
    if depth < width:
        key, at = get_varint(data, at)
    word = _word_of(key, depth, place, out)
    for length in range(depth, width + 1):
        if length > depth:
            key, at = get_varint(data, at)
            if not key:
                break
            if not UNK <= key < place.cells[_ID_LIMIT]:
                return _FAULT
            place.key[np.uint64(length - 1)] = key
        if word < 0 or not _open_context(length, 1, place, out):
            return _FAULT
        first = place.cells[_FOLLOWERS]
        _set_follower(out, first, word, 1, 1)
        _set_implied_profile(out, place.cells[_CONTEXTS], first, first + 1)
    return depth


@inline
def _read_node(data: np.ndarray, node: int, depth: int, place: _Place, out: Counts) -> int:
    """Returns the depth at which to go on: its children's, if it has links."""
    followers, end = place.followers[0], place.cells[_BLOCK_END]
    head, size, count, adjusted, types, totals, links = open_node(data, node, followers)
    hidden = as_int((count | adjusted) != 0) + as_int(types != 0)
    if links > end or size < 0 or size > place.cells[_FOLLOWERS]:
        return _FAULT
    first = place.cells[_FOLLOWERS] - size
    if size + hidden:
        if not _open_context(depth, size + hidden, place, out):
            return _FAULT
        if count | adjusted:
            _set_follower(out, first - hidden, HIDDEN_MASS, count, adjusted)
        if types:
            _set_follower(out, first - 1, HIDDEN_TYPES, types, types)
        if not _read_followers(data, first, size, depth, place, out):
            return _FAULT
        _set_implied_profile(out, place.cells[_CONTEXTS], first, first + size)
        if len(out.profiles) and head & HAS_TOTALS:
            stored = stored_totals(data, totals)
            for column in range(out.profiles.shape[1]):
                out.profiles[place.cells[_CONTEXTS], column] = stored[2 + column]
    if depth == len(place.key):
        return depth
    table, run = place.tables[np.uint64(depth + 1)], place.runs[np.uint64(depth + 1)]
    if open_links(data, links, node, run) > end:
        return _FAULT
    table["size"] = run["key"] = 0
    if run["is_table"]:
        open_links(data, links, node, table)
        run["size"] = 0
    place.ranked_in[depth + 1, 0] = first
    place.ranked_in[depth + 1, 1] = first + size + 1 if head & RANKS else 0
    return depth + 1


@inline
def _read_followers(
    data: np.ndarray, first: int, size: int, depth: int, place: _Place, out: Counts
) -> bool:
    table, previous = place.followers[0], -1
    if table["is_table"] and table["size"] != (size + RUN - 1) // RUN:
        return False
    for done in range(0, size, RUN):
        run, base = place.followers[table["is_table"]], 0
        if table["is_table"]:
            base, distance, _ = link_at(data, table["at"] + done // RUN * table["stride"], table)
            at = table["origin"] - distance
            if not place.cells[_BLOCK_START] <= at < place.cells[_BLOCK_END]:
                return False
            open_run(data, at, min(size - done, RUN), run)
        record, stride, key_bits, shape = run["at"], run["stride"], run["key_bits"], run["shape"]
        if run["size"] != min(size - done, RUN) or (size > RUN and not table["is_table"]):
            return False
        for follower in range(first + done, first + done + run["size"]):
            word = _word_of(base + get_field(data, record, key_bits), depth, place, out)
            if word <= previous:
                return False
            count, adjusted = follower_values(data, record, shape)
            _set_follower(out, follower, word, count, adjusted)
            record, previous = record + stride, word
    return True


@inline
def _word_of(key: int, depth: int, place: _Place, out: Counts) -> int:
    """A follower's id, or -1 if there can be none such."""
    first, past = place.ranked_in[np.uint64(depth), 0], place.ranked_in[np.uint64(depth), 1]
    if past:
        return as_int(out.words[np.uint64(first + key)]) if 0 <= key < past - 1 - first else -1
    return key if UNK <= key < place.cells[_ID_LIMIT] else -1


@inline
def _open_context(depth: int, followers: int, place: _Place, out: Counts) -> bool:
    context, first = place.cells[_CONTEXTS] - 1, place.cells[_FOLLOWERS] - followers
    if (context | first) < 0:
        return False
    place.cells[_CONTEXTS], place.cells[_FOLLOWERS], row = context, first, np.uint64(context)
    out.depths[row], out.starts[row] = depth, first
    for column in range(len(place.key)):
        out.keys[row, column] = place.key[column] if column < depth else PAD
    return True


@inline
def _set_follower(out: Counts, at: int, word: int, count: int, adjusted: int) -> None:
    follower = np.uint64(at)
    out.words[follower], out.counts[follower], out.adjusted[follower] = word, count, adjusted


@inline
def _set_implied_profile(out: Counts, context: int, start: int, end: int) -> None:
    if len(out.profiles):
        implied = implied_profile(out, start, end)
        for column in range(len(implied)):
            out.profiles[context, column] = implied[column]
