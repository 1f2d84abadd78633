"""One thread's working space for searches, and what it has learned of the roots of one commit."""

from typing import NamedTuple

import numpy as np

from streamlm.base.aligned import aligned_zeros
from streamlm.native import inline, prefetch
from streamlm.store.tree.batch import GROUP
from streamlm.store.tree.findings import FINDING, add_node, clear
from streamlm.store.tree.lookup import NO_LINK, find_child, find_follower
from streamlm.store.tree.nodes import LIST, open_node
from streamlm.store.tree.pages import Trees, has_bytes, wants_so_far

ROOT_KNOWN, _FAMILIES = range(2)  # the cells of `Searcher.cells`
_FAMILIES_PER_WORD = 16  # room for more is made by forgetting
_MOST_RECENT = 1 << 18

_WORD = np.dtype(
    [(name, np.int64) for name in ("count", "adjusted", "family")]
    + [(name, np.int32) for name in ("tree", "others")]
)
_CURSOR = np.dtype(
    [(name, np.int64) for name in ("token", "at", "key", "links", "size", "tag", "outcome")]
    + [(name, np.int32) for name in ("tree", "ranks")]
)


class Searcher(NamedTuple):
    cells: np.ndarray  # int64
    root: np.ndarray  # FINDING[1]
    # _WORD[ids]: its unigram's values, and a link to its family in the first `tree` that has one.
    # `others` is 0 until it is looked up, and then a place in `families`.
    words: np.ndarray
    families: np.ndarray  # int64[places, 2]: each word's further links and trees; then NO_LINK
    next_words: np.ndarray  # int64[GROUP]: what lengthens each token's context, or GAP for nothing
    asks: np.ndarray  # int64[GROUP]: whether its n-gram may be stored at the next depth
    nodes: np.ndarray  # _CURSOR; `key` is the token's among the followers, or -1
    chains: np.ndarray  # _CURSOR; once opened, `key` is 1 if the token is the follower
    lists: np.ndarray  # LIST: parallel to `nodes`
    chosen: np.ndarray  # int64[3, cursors]: those whose list is searched, is a table, is long
    recent: np.ndarray  # see recent.py
    searched: np.ndarray  # int64[1]: a rough count of tokens, which threads share
    # int64[GROUP, depth, trees], or empty: the link that each token took out of a node, or NO_LINK.
    trail: np.ndarray

    @classmethod
    def room_for(
        cls, trees: int, id_limit: int, ngrams: int, searched: np.ndarray, trail_depths: int
    ) -> "Searcher":
        cursors = GROUP * trees + 1
        families = 2 + id_limit * min(trees, _FAMILIES_PER_WORD) * (trees > 1) + 2 * cursors
        return cls(
            np.array([0, 2]),
            np.zeros(1, FINDING),
            aligned_zeros((id_limit,), _WORD),
            np.empty((families, 2), np.int64),
            np.zeros(GROUP, np.int64),
            np.zeros(GROUP, np.int64),
            np.zeros(cursors, _CURSOR),
            np.zeros(cursors, _CURSOR),
            np.zeros(cursors, LIST),
            np.zeros((3, cursors), np.int64),
            np.zeros((min(1 << (ngrams >> 6).bit_length(), _MOST_RECENT), 2), np.int64),
            searched,
            np.zeros((GROUP * bool(trail_depths), trail_depths, trees), np.int64),
        )


@inline
def total_roots(trees: Trees, work: Searcher) -> None:
    known, work.families[1, 0] = True, NO_LINK
    clear(work.root[0])
    for root in trees.roots:
        known &= (
            has_bytes(trees, root, root)
            and add_node(trees, root, work.lists[0], work.root[0])[2] >= 0
        )
    work.cells[ROOT_KNOWN] = known


@inline
def look_up_word(trees: Trees, work: Searcher, word: int, deepest: bool) -> None:
    """Fill its entry, unless pages are wanted."""
    if work.cells[_FAMILIES] + len(trees.roots) >= len(work.families):
        work.cells[_FAMILIES] = 2
        for other in range(len(work.words)):
            work.words[other]["others"] = 0
    entry, filled, wanted = work.words[word], work.cells[_FAMILIES], wants_so_far(trees)
    entry["count"], entry["adjusted"], entry["family"] = 0, 0, NO_LINK
    for tree in range(len(trees.roots)):
        root = trees.roots[tree]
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
            entry["family"], entry["tree"] = family, tree
        elif family != NO_LINK:
            work.families[filled, 0], work.families[filled, 1] = family, tree
            filled += 1
    if trees.wanted[0] == wanted:
        entry["others"], work.families[filled, 0] = 1, NO_LINK
        if filled > work.cells[_FAMILIES]:
            entry["others"], work.cells[_FAMILIES] = work.cells[_FAMILIES], filled + 1


@inline
def add_cursor(
    trees: Trees,
    work: Searcher,
    nodes: int,
    chains: int,
    token: int,
    tree: int,
    target: int,
    key: int,
) -> tuple[int, int]:
    """Both lists get it, and one keeps it: a branch here would be mispredicted."""
    prefetch(trees.data, target >> 1)
    prefetch(trees.data, (target >> 1) + 48)
    node, chain = work.nodes[np.uint64(nodes)], work.chains[np.uint64(chains)]
    node["token"], node["at"], node["key"] = token, target >> 1, key
    chain["token"], chain["at"], chain["key"] = token, target >> 1, key
    node["tree"] = tree
    return nodes + (~target & 1), chains + (target & (target != NO_LINK))
