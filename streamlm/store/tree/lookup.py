"""One search in one list, for what is looked up too seldom to wait for company."""

import numpy as np

from streamlm.native import Record, inline
from streamlm.store.numbers import get_field
from streamlm.store.tree.nodes import RUN, follower_values, link_at, narrowed, open_links, open_run
from streamlm.store.tree.pages import Trees, has_bytes

NO_LINK = -1


@inline
def find_child(trees: Trees, node: int, links: int, key: int, deepest: bool, work: Record) -> int:
    """As `link_for`, among all of a node's links. `work` is a LIST."""
    data = trees.data
    if not has_bytes(trees, links, open_links(data, links, node, work)):
        return NO_LINK
    if work["is_table"]:
        base, run, _ = run_for(data, work, key)
        key -= base
        if not (
            has_bytes(trees, run, run) and has_bytes(trees, run, open_links(data, run, run, work))
        ):
            return NO_LINK
    return link_for(data, work, key, deepest)


@inline
def link_for(data: np.ndarray, run: Record, key: int, deepest: bool) -> int:
    """Where the link with this key leads, or NO_LINK: twice the address, plus 1 for a chain.

    At the greatest depth a chain has no address, and its follower stands in for that.
    """
    found, number, is_chain = link_at(data, narrowed(data, run, key)[0], run)
    target = (number if is_chain & deepest else run["origin"] - number) << 1 | is_chain
    return target if (found == key) & (run["size"] > 0) else NO_LINK


@inline
def find_follower(
    trees: Trees, followers: Record, size: int, key: int, work: Record
) -> tuple[int, int, int]:
    """Its rank among the `size` followers, or -1, and its two values. `work` is a LIST."""
    data, first, run = trees.data, 0, followers
    if followers["is_table"]:
        base, at, number = run_for(data, followers, key)
        key, first, run = key - base, number * RUN, work
        if not open_run_at(trees, at, size - first, run):
            return -1, 0, 0
    record, index, _ = narrowed(data, run, key)
    if not run["size"] or get_field(data, record, run["key_bits"]) != key:
        return -1, 0, 0
    count, adjusted = follower_values(data, record, run["shape"])
    return first + index, count, adjusted


@inline
def open_run_at(trees: Trees, at: int, left: int, run: Record) -> bool:
    """Set a LIST to a run that a table leads to, from which `left` followers are to come."""
    if not has_bytes(trees, at, at):
        return False
    return has_bytes(trees, at, open_run(trees.data, at, min(max(left, 0), RUN), run))


@inline
def run_for(data: np.ndarray, table: Record, key: int) -> tuple[int, int, int]:
    """The first key, the address and the number of the run in which the key would be."""
    low, size = 0, table["size"]
    while size > 1:
        half = size >> 1
        probed = get_field(data, table["at"] + (low + half) * table["stride"], table["key_bits"])
        low, size = low + (half & ~(key - probed >> 63)), size - half
    base, distance, _ = link_at(data, table["at"] + low * table["stride"], table)
    return base, table["origin"] - distance, low
