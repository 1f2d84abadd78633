"""`Counts` to blocks of the tree, a chunk at a time.

Children come before their parent, so only links wait between chunks, however large a family is.
A block ends with a list of the runs in it whose parents are still to come.
"""

from typing import NamedTuple

import numpy as np

from streamlm.base.ids import PAD
from streamlm.counting.counts import Counts
from streamlm.counting.keys import key_of, missing_suffixes, search_keys
from streamlm.counting.radix_sort import row_order
from streamlm.native import as_int, inline, kernel, store_u64
from streamlm.store.blocks import Directory
from streamlm.store.numbers import put_varint
from streamlm.store.tree.node_writer import (
    KEY,
    KIND,
    TARGET,
    TO_CHAIN,
    TO_FOLLOWER,
    TO_NODE,
    put_links,
    put_node,
)
from streamlm.store.tree.nodes import RANKS, RUN
from streamlm.store.tree.plan import CHAIN, CLOSED, IN_CHAIN, IN_WHOLE, RANKED, Plan, make_plan

BLOCK_BYTES = 2048
_OWN_BLOCK_FROM = 1024  # followers; a look-up of its neighbours need not read such a list
_BYTES_PER_CONTEXT, _BYTES_PER_FOLLOWER, _BYTES_PER_LINK = 160, 22, 12  # at most


class _Waiting(NamedTuple):
    """By the children's depth: the links of the node that is not yet written."""

    children: np.ndarray  # int64[width + 2, RUN, 3]
    runs: np.ndarray  # int64[width + 2, room, 3]: to the earlier children, a run at a time
    sizes: np.ndarray  # int64[width + 2, 3]: the children, the runs, and those in earlier blocks


_CHILDREN, _RUNS, _EARLIER_RUNS = range(3)


class Encoder:
    """Give it whole subtrees in key order, and then call `finish`; or give it only their parent.

    Its first byte has the address `start`. For a parent, give it the `links` to all the subtrees,
    whose shortest contexts have `depth` words. At depth 1 they are families, under the root.
    """

    def __init__(
        self, width: int, links: np.ndarray | None = None, start: int = 0, depth: int = 1
    ) -> None:
        self._last_key = key_of([], width)
        runs = np.empty((width + 2, 0 if links is None else len(links), 3), np.int64)
        sizes = np.zeros((width + 2, 3), np.int64)
        self._waiting = _Waiting(np.zeros((width + 2, RUN, 3), np.int64), runs, sizes)
        if links is not None:
            runs[depth], sizes[depth, _RUNS:] = links, len(links)
        self._end = self._root_start = start

    def links(self, depth: int) -> np.ndarray:
        """int64[runs, 3]: links to the runs of subtrees of this depth, for their parent."""
        return self._waiting.runs[depth, : self._waiting.sizes[depth, _RUNS]].copy()

    @property
    def root_address(self) -> int:
        return self._root_start + int(self._waiting.children[0, 0, TARGET])

    def add(self, chunk: Counts) -> tuple[bytes, Directory]:
        begun = self._waiting.sizes[:, _RUNS] > 0
        joins = not len(missing_suffixes(np.concatenate([self._last_key, chunk.keys[:1]])))
        if not (joins and make_plan(chunk, plan := Plan.room_for(chunk, begun))):
            chunk = _with_empty(
                chunk, missing_suffixes(np.concatenate([self._last_key, chunk.keys]))
            )
            make_plan(chunk, plan := Plan.room_for(chunk, begun))
        contexts, followers, waiting = len(chunk.keys), len(chunk.words), self._waiting
        runs = int(waiting.sizes[:, _RUNS].max())
        if runs + contexts + 1 > waiting.runs.shape[1]:
            self._waiting = waiting._replace(
                runs=np.empty((len(begun), 2 * (runs + contexts), 3), int)
            )
            self._waiting.runs[:, :runs] = waiting.runs[:, :runs]
        room = contexts * (_BYTES_PER_CONTEXT + 5 * chunk.width) + followers * _BYTES_PER_FOLLOWER
        data = np.empty(room + len(begun) * (runs + RUN) * _BYTES_PER_LINK + 64, np.uint8)
        directory = Directory.room_for(chunk.width, contexts)
        table = np.empty((followers // RUN + 1, 3), np.int64)
        blocks = _encode(chunk, plan, self._waiting, self._end, table, data, directory)
        directory = directory.select(np.arange(blocks))
        size = int(directory.sizes.sum())
        self._end, self._last_key = self._end + size, chunk.keys[-1:].copy()
        return data[:size].tobytes(), directory

    def finish(self, depth: int) -> list[tuple[bytes, Directory]]:
        """The ancestors that the last subtree of this depth lacks, if any."""
        width = self._last_key.shape[1]
        missing = missing_suffixes(np.concatenate([self._last_key, key_of([], width)]))
        missing = missing[missing[:, depth - 1] != PAD]
        return (
            [self.add(_with_empty(Counts.room_for(width, 0, 0), missing))] if len(missing) else []
        )

    def parent(self, parent: Counts, context: list[int]) -> tuple[bytes, Directory]:
        """`parent` holds this one context, or nothing if it has no followers."""
        key = key_of(context, parent.width)
        return self.add(parent if len(parent.keys) else _with_empty(parent, key))


def _with_empty(chunk: Counts, keys: np.ndarray) -> Counts:
    """The chunk with these contexts too, which have no followers."""
    keys = keys[row_order(keys)]
    places = search_keys(chunk.keys, keys)
    return chunk._replace(
        keys=np.insert(chunk.keys, places, keys, axis=0),
        depths=np.insert(chunk.depths, places, (keys != PAD).sum(axis=1)),
        starts=np.insert(chunk.starts, places, chunk.starts[places]),
        profiles=np.insert(chunk.profiles, places, 0, axis=0)
        if len(chunk.profiles)
        else chunk.profiles,
    )


@kernel
def _encode(
    chunk: Counts,
    plan: Plan,
    waiting: _Waiting,
    base: int,
    table: np.ndarray,
    data: np.ndarray,
    directory: Directory,
) -> int:
    """Write the chunk to `data`, whose first byte has the address `base`. Returns the blocks."""
    width = chunk.keys.shape[1]
    _move_links(waiting, -base)
    at = blocks = block_start = first_context = empty = 0
    for context in range(len(chunk.keys)):
        row = np.uint64(context)
        role, depth = plan.roles[row], as_int(chunk.depths[row])
        if role & IN_CHAIN:
            continue
        keys = plan.ranks if role & RANKED else chunk.words
        if not role & CHAIN:
            if waiting.sizes[depth + 1, _RUNS]:
                at = _end_run(data, at, waiting, depth + 1)
            target, at = put_node(data, at, chunk, context, keys, table)
            data[np.uint64(target)] |= RANKS * (role & CLOSED != 0)
            kind, empty = TO_NODE, empty + (chunk.starts[context] == chunk.starts[context + 1])
            if depth < width:
                at = _put_children(data, at, target, waiting, depth + 1)
        elif depth == width:
            target, kind = as_int(keys[np.uint64(chunk.starts[row])]), TO_FOLLOWER
        else:
            target, kind, at = at, TO_CHAIN, _put_chain(data, at, chunk, plan, context, keys)
        if waiting.sizes[depth, _CHILDREN] == RUN:
            at = _end_run(data, at, waiting, depth)
        link = waiting.children[depth, np.uint64(waiting.sizes[depth, _CHILDREN])]
        link[KEY], link[TARGET], link[KIND] = chunk.keys[row, max(depth - 1, 0)], target, kind
        waiting.sizes[depth, _CHILDREN] += 1
        if not role & IN_WHOLE and (
            at - block_start >= BLOCK_BYTES
            or context + 1 == len(chunk.keys)
            or chunk.starts[context + 2] - chunk.starts[context + 1] >= _OWN_BLOCK_FROM
        ):
            at = _end_block(data, at, waiting, depth, target)
            for column in range(width):
                directory.last_keys[blocks, column] = chunk.keys[context, column]
            directory.offsets[blocks], directory.sizes[blocks] = (
                base + block_start,
                at - block_start,
            )
            directory.contexts[blocks] = context + 1 - first_context - empty
            directory.ngrams[blocks] = chunk.starts[context + 1] - chunk.starts[first_context]
            blocks, block_start, first_context, empty = blocks + 1, at, context + 1, 0
    _move_links(waiting, base)
    return blocks


@inline
def _move_links(waiting: _Waiting, distance: int) -> None:
    for depth in range(len(waiting.sizes)):
        for run in range(waiting.sizes[depth, _RUNS]):
            waiting.runs[depth, run, TARGET] += distance


@inline
def _put_chain(
    data: np.ndarray, at: int, chunk: Counts, plan: Plan, context: int, keys: np.ndarray
) -> int:
    """Its follower, and then the further words of its longest context."""
    at, depth = put_varint(data, at, keys[chunk.starts[context]]), as_int(chunk.depths[context])
    while context and plan.roles[np.uint64(context - 1)] & IN_CHAIN:
        context -= 1
        at, depth = put_varint(data, at, chunk.keys[np.uint64(context), depth]), depth + 1
    data[np.uint64(at)] = 0
    return at + (depth < chunk.keys.shape[1])


@inline
def _put_children(data: np.ndarray, at: int, node: int, waiting: _Waiting, depth: int) -> int:
    children, runs = waiting.sizes[depth, _CHILDREN], waiting.sizes[depth, _RUNS]
    waiting.sizes[depth, _CHILDREN] = waiting.sizes[depth, _RUNS] = 0
    waiting.sizes[depth, _EARLIER_RUNS] = 0
    links = waiting.runs[depth, :runs] if runs else waiting.children[depth, :children]
    return put_links(data, at, node, links, 0, runs > 0)


@inline
def _end_run(data: np.ndarray, at: int, waiting: _Waiting, depth: int) -> int:
    children, runs = waiting.sizes[depth, _CHILDREN], waiting.sizes[depth, _RUNS]
    if not children:
        return at
    link, first_key = waiting.runs[depth, runs], waiting.children[depth, 0, KEY]
    link[KEY], link[TARGET], link[KIND] = first_key, at, TO_NODE
    waiting.sizes[depth, _CHILDREN], waiting.sizes[depth, _RUNS] = 0, runs + 1
    return put_links(data, at, at, waiting.children[depth, :children], first_key, False)


@inline
def _end_block(data: np.ndarray, at: int, waiting: _Waiting, deepest: int, last: int) -> int:
    """List the block's runs from the last to the first. The root is listed as a run of depth 0."""
    for depth in range(1, deepest + 1):
        at = _end_run(data, at, waiting, depth)
    start = at
    if not deepest:
        at = put_varint(data, put_varint(data, put_varint(data, at, 0), 0), start - last)
    for depth in range(deepest, 0, -1):
        runs, earlier = waiting.sizes[depth, _RUNS], waiting.sizes[depth, _EARLIER_RUNS]
        for run in range(runs - 1, earlier - 1, -1):
            at = put_varint(data, put_varint(data, at, depth), waiting.runs[depth, run, KEY])
            at = put_varint(data, at, start - waiting.runs[depth, run, TARGET])
        waiting.sizes[depth, _EARLIER_RUNS] = runs
    store_u64(data, at, at - start)
    return at + 2
