"""The tokens that a search is for, and what it finds for them."""

from typing import NamedTuple

import numpy as np

from streamlm.base.ids import BOS, GAP
from streamlm.native import Record, inline
from streamlm.store.tree.findings import FINDING, clear

GROUP = 64
# The cells of `Batch.cells`. Token i is at ids[FIRST + i * STEP]. The group runs from START to END.
FIRST, STEP, SIZE, START, END, ROW_SHIFT, KEEPS_ROWS = range(7)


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
def enter_context(batch: Batch, token: int, depth: int) -> Record:
    """Its context of this depth is in a tree."""
    found = batch.findings[np.uint64(token - batch.cells[ROW_SHIFT]), np.uint64(depth)]
    if batch.reach[np.uint64(token)] < depth:
        batch.reach[np.uint64(token)] = depth
        clear(found)
    return found
