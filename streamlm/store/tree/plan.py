"""Decides how each context of a chunk is written: as a node or a chain, with ids or with ranks.

A chain is a context that was seen once, with its extensions. A subtree is whole if it is small and
lies within the chunk. No block cuts it, so its followers can be given as ranks.
"""

from typing import NamedTuple

import numpy as np

from streamlm.base.ids import UNK
from streamlm.counting.counts import Counts
from streamlm.native import as_int, inline, kernel

WHOLE_NGRAMS = 2048
# A context's role, as bits.
CHAIN, IN_CHAIN = 1, 2  # it and its extensions are a chain; so is its parent
RANKED, CLOSED = 4, 8  # its followers are ranks; its children's are, and theirs
IN_WHOLE = 16  # its parent's subtree is whole


class Plan(NamedTuple):
    roles: np.ndarray  # uint8[contexts]
    ranks: np.ndarray  # uint32[followers]: where RANKED, the place among the parent's followers
    siblings: np.ndarray  # int32[contexts]: the one before, or -1
    youngest: np.ndarray  # int64[width + 2]: by depth, the last child so far, or -1
    ngrams: np.ndarray  # int64[width + 2]: by depth, in the subtrees of the children so far

    @classmethod
    def room_for(cls, chunk: Counts, begun: np.ndarray) -> "Plan":
        """`begun` says at which depths an earlier chunk has left children waiting."""
        contexts = len(chunk.keys)
        return cls(
            np.empty(contexts, np.uint8),
            np.empty(len(chunk.words), np.uint32),
            np.empty(contexts, np.int32),
            np.full(len(begun), -1),
            np.where(begun, WHOLE_NGRAMS + 1, 0),
        )


@kernel
def make_plan(chunk: Counts, plan: Plan) -> int:
    """Fill the plan. Returns 0 if a context is missing: the tree needs the suffix of each."""
    for context in range(len(chunk.keys)):
        row, depth = np.uint64(context), as_int(chunk.depths[context])
        if context and _skips_a_suffix(chunk, context):
            return 0
        size = chunk.starts[row + np.uint64(1)] - chunk.starts[row]
        child, subtree = plan.youngest[depth + 1], size + plan.ngrams[depth + 1]
        role = 0
        if subtree <= WHOLE_NGRAMS:
            role = CLOSED
            if _is_lone(chunk, context) and depth and _continues(chunk, plan, context, child):
                role |= CHAIN
                if child >= 0:
                    plan.roles[child] |= IN_CHAIN | IN_WHOLE
            elif child >= 0:
                role = _rank_children(chunk, plan, context, child)
        plan.roles[row], plan.siblings[row] = role, plan.youngest[depth]
        plan.youngest[depth], plan.youngest[depth + 1] = context, -1
        plan.ngrams[depth] += subtree
        plan.ngrams[depth + 1] = 0
    return 1


@inline
def first_stored(chunk: Counts, context: int) -> int:
    """Where the context's followers start, past the hidden ones."""
    at, end = chunk.starts[np.uint64(context)], chunk.starts[np.uint64(context + 1)]
    while at < end and chunk.words[np.uint64(at)] < UNK:
        at += 1
    return at


@inline
def _skips_a_suffix(chunk: Counts, context: int) -> bool:
    """After a context comes its parent, or another descendant of that."""
    before, differs = np.uint64(context - 1), False
    for column in range(as_int(chunk.depths[before]) - 1):
        differs |= chunk.keys[before, column] != chunk.keys[np.uint64(context), column]
    return differs


@inline
def _is_lone(chunk: Counts, context: int) -> bool:
    """It has one follower, which is new and seen once."""
    at = chunk.starts[np.uint64(context)]
    if chunk.starts[np.uint64(context + 1)] != at + 1:
        return False
    at = np.uint64(at)
    lone = (chunk.words[at] >= UNK) & (chunk.counts[at] == 1) & (chunk.adjusted[at] == 1)
    for column in range(chunk.profiles.shape[1] if len(chunk.profiles) else 0):
        lone &= chunk.profiles[context, column] == (column < 3)
    return lone


@inline
def _continues(chunk: Counts, plan: Plan, context: int, child: int) -> bool:
    """It has no child, or only a chain with the same follower."""
    if child < 0:
        return True
    if plan.siblings[child] >= 0 or not plan.roles[child] & CHAIN:
        return False
    return chunk.words[chunk.starts[child]] == chunk.words[chunk.starts[context]]


@inline
def _rank_children(chunk: Counts, plan: Plan, context: int, youngest: int) -> int:
    """Returns CLOSED if every n-gram below the context has its suffix, and else 0."""
    start, end = first_stored(chunk, context), chunk.starts[context + 1]
    child, closed = youngest, start < end
    while child >= 0 and closed:
        closed &= plan.roles[np.uint64(child)] & CLOSED != 0
        for follower in range(first_stored(chunk, child), chunk.starts[np.uint64(child + 1)]):
            word, low, size = as_int(chunk.words[np.uint64(follower)]), start, end - start
            while size > 1:
                half = size >> 1
                low += half & ~(word - as_int(chunk.words[np.uint64(low + half)]) >> 63)
                size -= half
            plan.ranks[np.uint64(follower)] = low - start
            closed &= chunk.words[np.uint64(low)] == word
        child = as_int(plan.siblings[np.uint64(child)])
    child = youngest
    while child >= 0:
        plan.roles[np.uint64(child)] |= IN_WHOLE | RANKED * closed
        child = as_int(plan.siblings[np.uint64(child)])
    return CLOSED * closed
