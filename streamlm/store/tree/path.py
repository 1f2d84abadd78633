"""The contexts of one token, opened in every tree, for work on all their followers."""

from typing import NamedTuple

import numpy as np

from streamlm.native import as_int, inline, kernel
from streamlm.store.numbers import LONGEST_VARINT, get_field, get_varint
from streamlm.store.tree.lookup import NO_LINK, find_child, find_follower, open_run_at
from streamlm.store.tree.nodes import LIST, RANKS, RUN, follower_values, link_at, open_node
from streamlm.store.tree.pages import Trees, has_bytes

_ABSENT, _NODE, _CHAIN = range(3)
# `ranked` says that its followers are ranks. `at` is its links, or the rest of its chain, whose
# follower is `key`. `run` is the number of the run that is open, and `key` then that run's first.
_STEP = np.dtype(
    [(n, np.int64) for n in ("kind", "ranked", "ranks", "size", "node", "at", "key", "run")]
)


class Path(NamedTuple):
    steps: np.ndarray  # _STEP[trees, depth]
    lists: np.ndarray  # LIST[trees, depth, 3]: the followers, an open run, and one to work in
    # The followers that `list_followers` has found.
    words: np.ndarray  # uint32
    values: np.ndarray  # int64[followers, 2]: counts and adjusted counts
    places: np.ndarray  # int32[ids]: where a word is among them, if it is

    @classmethod
    def room_for(cls, trees: int, order: int, id_limit: int) -> "Path":
        return cls(
            np.zeros((trees, order), _STEP),
            np.zeros((trees, order, 3), LIST),
            np.empty(id_limit, np.uint32),
            np.empty((id_limit, 2), np.int64),
            np.zeros(id_limit, np.int32),
        )


@kernel
def read_followers(trees: Trees, path: Path, context: np.ndarray, size: np.ndarray) -> None:
    """`list_followers` of a context that is given from its last word back; `size` is int64[1]."""
    for depth in range(len(context) + 1):
        open_step(trees, path, depth, as_int(context[depth - 1]) if depth else 0)
    size[0] = list_followers(trees, path, len(context))


@inline
def open_step(trees: Trees, path: Path, depth: int, word: int) -> None:
    """Lengthen the context by a word. The shorter ones are open; depth 0 needs no word."""
    data, further = trees.data, path.steps.shape[1] - 1 - depth
    for tree in range(len(trees.roots)):
        step, above = path.steps[tree, depth], path.steps[tree, max(depth - 1, 0)]
        lists, target = path.lists[tree, depth], NO_LINK
        kind_above, step["ranked"] = above["kind"], above["ranks"] * (depth > 0)
        step["kind"], step["size"], step["run"] = _ABSENT, 0, -1
        if not depth:
            target = trees.roots[tree] << 1
        elif kind_above == _NODE:
            target = find_child(trees, above["node"], above["at"], word, not further, lists[2])
        elif kind_above == _CHAIN:
            next_word, step["at"] = get_varint(data, above["at"])
            if next_word == word:
                step["kind"], step["size"], step["key"], step["ranks"] = _CHAIN, 1, 0, 1
        at = target >> 1
        if target == NO_LINK:
            continue
        if not target & 1:
            if has_bytes(trees, at, at):
                head, size, _, _, _, _, links = open_node(data, at, lists[0])
                if has_bytes(trees, at, links):
                    step["kind"], step["node"], step["at"] = _NODE, at, links
                    step["ranks"] = head & RANKS
                    step["size"] = min(max(size, 0), lists[0]["size"] * RUN, len(path.words))
        elif not further or has_bytes(trees, at, at + LONGEST_VARINT * (further + 1)):
            step["kind"], step["size"], step["ranks"] = _CHAIN, 1, 1
            step["key"], step["at"] = get_varint(data, at) if further else (at, 0)


@inline
def list_followers(trees: Trees, path: Path, depth: int) -> int:
    """Sum that context's followers over the trees, into the path. Returns how many there are.

    One that was forgotten may be among them, with a count of 0.
    """
    size = 0
    for tree in range(len(trees.roots)):
        for rank in range(path.steps[tree, depth]["size"]):
            key, count, adjusted, level = rank, 0, 0, depth
            while True:
                key, first, second = _follower_at(trees, path, tree, level, key)
                if level == depth:
                    count, adjusted = first, second
                if key < 0 or not path.steps[np.uint64(tree), np.uint64(level)]["ranked"]:
                    break
                level -= 1
            if not 0 <= key < len(path.places):
                continue
            place = np.uint64(path.places[np.uint64(key)] if tree else size)
            if place >= np.uint64(size) or path.words[place] != key:
                if size == len(path.words):
                    break
                place, size = np.uint64(size), size + 1
                path.words[place], path.values[place, 0], path.values[place, 1] = key, 0, 0
                if tree + 1 < len(trees.roots):
                    path.places[np.uint64(key)] = place
            path.values[place, 0] += count
            path.values[place, 1] += adjusted
    return size


@inline
def count_after(trees: Trees, path: Path, depth: int, word: int, adjusted: int) -> int:
    """The word's count after that context, or its adjusted count, summed over the trees."""
    total = 0
    for tree in range(len(trees.roots)):
        steps, key, count, top = path.steps[np.uint64(tree)], word, 0, depth
        if steps[np.uint64(depth)]["kind"] == _ABSENT:
            continue
        while steps[np.uint64(top)]["ranked"]:
            top -= 1
        for level in range(top, depth + 1):
            step, lists = steps[np.uint64(level)], path.lists[np.uint64(tree), np.uint64(level)]
            if step["kind"] == _CHAIN:
                count = as_int(key == step["key"])
                key = count - 1
            else:
                key, first, second = find_follower(trees, lists[0], step["size"], key, lists[2])
                count = second if adjusted else first
        total += count
    return total


@inline
def _follower_at(
    trees: Trees, path: Path, tree: int, depth: int, rank: int
) -> tuple[int, int, int]:
    """Its key, or -1 if it cannot be read, and its two values."""
    place = np.uint64(tree), np.uint64(depth)
    step, lists, data = path.steps[place], path.lists[place], trees.data
    if rank >= step["size"]:
        return -1, 0, 0
    if step["kind"] == _CHAIN:
        return step["key"], 1, 1
    run, base = lists[0], 0
    if run["is_table"]:
        if step["run"] != rank // RUN:
            step["key"], distance, _ = link_at(data, run["at"] + rank // RUN * run["stride"], run)
            step["run"], left = rank // RUN, step["size"] - rank // RUN * RUN
            if not open_run_at(trees, run["origin"] - distance, left, lists[1]):
                lists[1]["size"] = 0
        run, base, rank = lists[1], step["key"], rank % RUN
    if rank >= run["size"]:
        return -1, 0, 0
    record = run["at"] + rank * run["stride"]
    count, adjusted = follower_values(data, record, run["shape"])
    return base + get_field(data, record, run["key_bits"]), count, adjusted
