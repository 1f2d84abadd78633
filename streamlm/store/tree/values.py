"""The values of a few n-grams, searched for in place: decoding would read whole long lists."""

import numpy as np

from streamlm.counting.counts import Counts
from streamlm.native import as_int, inline, kernel
from streamlm.store.tree.lookup import find_follower
from streamlm.store.tree.pages import Trees
from streamlm.store.tree.path import ABSENT, CHAIN, Path, find_step


@kernel
def find_values(trees: Trees, path: Path, ngrams: Counts, values: np.ndarray) -> None:
    """Fill int64[2, followers] with counts and adjusted counts. Hidden followers get zeros."""
    for context in range(len(ngrams.keys)):
        depth = as_int(ngrams.depths[context])
        for level in range(depth + 1):
            find_step(trees, path, level, as_int(ngrams.keys[context, max(level - 1, 0)]))
        for follower in range(ngrams.starts[context], ngrams.starts[context + 1]):
            values[0, follower] = values[1, follower] = 0
            for tree in range(len(trees.roots)):
                if path.steps[depth, tree]["kind"] != ABSENT:
                    found = _values_in(trees, path, tree, depth, as_int(ngrams.words[follower]))
                    values[0, follower] += found[0]
                    values[1, follower] += found[1]


@inline
def _values_in(trees: Trees, path: Path, tree: int, depth: int, key: int) -> tuple[int, int]:
    """The search starts at the nearest context that gives its followers as ids."""
    top, count, adjusted = depth, 0, 0
    while path.steps[top, tree]["ranked"]:
        top -= 1
    for level in range(top, depth + 1):
        step, followers = path.steps[level, tree], path.lists[level, tree]
        if step["kind"] == CHAIN:
            count = adjusted = as_int(key == step["key"])
            key = count - 1
        else:
            key, count, adjusted = find_follower(trees, followers, step["size"], key, path.run[0])
    return count, adjusted
