"""The contexts of one token, opened in every tree, for work on all their followers."""

from typing import NamedTuple

import numpy as np

from streamlm.native import inline
from streamlm.store.numbers import LONGEST_VARINT, get_varint
from streamlm.store.tree.lookup import NO_LINK, find_child
from streamlm.store.tree.nodes import LIST, RANKS, RUN, open_node
from streamlm.store.tree.pages import Trees, has_bytes

ABSENT, NODE, CHAIN = range(3)
# `ranked` says that its followers are ranks. `at` is its links, or the rest of its chain, whose
# follower is `key`.
_STEP = np.dtype([(n, np.int64) for n in ("kind", "ranked", "ranks", "size", "node", "at", "key")])


class Path(NamedTuple):
    steps: np.ndarray  # _STEP[depth, trees]
    lists: np.ndarray  # LIST[depth, trees]: each step's followers
    run: np.ndarray  # LIST[1], to work in
    links: np.ndarray  # int64[trees], to work in
    column: int  # of `values`: the one that `shorter` has
    # The followers that have been listed. Those of one more tree fit behind them.
    words: np.ndarray  # int64[2 * ids]
    values: np.ndarray  # int64[2 * ids, 2]: counts and adjusted counts
    shorter: np.ndarray  # int64[2 * ids]: their values after a shorter context
    runs: np.ndarray  # int64[2 * ids], to work in
    places: np.ndarray  # int32[ids]: where a word is among them, if it is

    @classmethod
    def room_for(cls, trees: int, order: int, id_limit: int, column: int) -> "Path":
        return cls(
            np.zeros((order, trees), _STEP),
            np.zeros((order, trees), LIST),
            np.zeros(1, LIST),
            np.zeros(trees, np.int64),
            column,
            np.empty(2 * id_limit, np.int64),
            np.empty((2 * id_limit, 2), np.int64),
            np.empty(2 * id_limit, np.int64),
            np.empty(2 * id_limit, np.int64),
            np.zeros(id_limit, np.int32),
        )


@inline
def find_step(trees: Trees, path: Path, depth: int, word: int) -> None:
    """Lengthen the context by a word. The shorter ones are open; depth 0 needs no word."""
    deepest = depth == len(path.steps) - 1
    for tree in range(len(trees.roots) if depth else 0):
        above = path.steps[depth - 1, tree]
        if above["kind"] == NODE:
            link = find_child(trees, above["node"], above["at"], word, deepest, path.run[0])
            path.links[tree] = link
    open_step(trees, path, depth, word, path.links)


@inline
def open_step(trees: Trees, path: Path, depth: int, word: int, links: np.ndarray) -> None:
    """As `find_step`, given the word's link in each tree where the shorter context is a node."""
    data, further = trees.data, len(path.steps) - 1 - depth
    for tree in range(len(trees.roots)):
        step = path.steps[np.uint64(depth), tree]
        above, target = path.steps[np.uint64(max(depth - 1, 0)), tree], NO_LINK
        kind_above, step["ranked"] = above["kind"], above["ranks"] * (depth > 0)
        step["kind"], step["size"] = ABSENT, 0
        if not depth:
            target = trees.roots[tree] << 1
        elif kind_above == NODE:
            target = links[tree]
        elif kind_above == CHAIN:
            next_word, step["at"] = get_varint(data, above["at"])
            if next_word == word:
                step["kind"], step["size"], step["key"], step["ranks"] = CHAIN, 1, 0, 1
        at = target >> 1
        if target == NO_LINK:
            continue
        if not target & 1:
            if has_bytes(trees, at, at):
                followers = path.lists[np.uint64(depth), tree]
                head, size, _, _, _, _, end = open_node(data, at, followers)
                if has_bytes(trees, at, end):
                    step["kind"], step["node"], step["at"] = NODE, at, end
                    step["ranks"] = head & RANKS
                    most = followers["size"] * (RUN if followers["is_table"] else 1)
                    step["size"] = min(max(size, 0), most, len(path.places))
        elif not further or has_bytes(trees, at, at + LONGEST_VARINT * (further + 1)):
            step["kind"], step["size"], step["ranks"] = CHAIN, 1, 1
            step["key"], step["at"] = get_varint(data, at) if further else (at, 0)
