"""Terms that take a pass over all of a context's followers, such as Katz's α.

They are remembered until the next commit, since a common context has thousands of followers.
"""

from typing import NamedTuple

import numpy as np

from streamlm.base.aligned import aligned_zeros
from streamlm.counting.adjuster import TALLIED
from streamlm.estimators.base import BACKED_OFF, Estimator, backed_off
from streamlm.native import Record, as_int, inline, kernel, prefetch
from streamlm.query.follower_index import (
    NOT_INDEXED,
    FollowerIndex,
    add_context,
    find_context,
    is_worth_adding,
    look_up_counts,
)
from streamlm.query.recursion import EMPTY_HASH, Rule, lengthened_hash, place_of
from streamlm.store.tree.batch import END, KEEPS_ROWS, ROW_SHIFT, START, Batch, position_of
from streamlm.store.tree.listing import count_after, list_followers, lists_shorter_too
from streamlm.store.tree.pages import Trees, wants_so_far
from streamlm.store.tree.path import Path, open_step

_CHECK, _FIRST, _SECOND, _COST = range(4)
_SURELY_LEFT = 1e-9
_FEW_FOLLOWERS = 16  # too few for their context to pay for the index of a shorter one
_ENTRY_BYTES, _FAR_COUNT = 32, 1 << 30


class Memo(NamedTuple):
    """Threads share it without a lock: an entry's check covers its context and both its values."""

    bits: np.ndarray  # uint64[buckets, 2, 4]: the values are float64
    kept: np.ndarray  # float64[depth, TALLIED + 1]: by count; last, the slope beyond those
    unigrams: np.ndarray  # float64[ids]
    root: np.ndarray  # float64[3]: its `all_kept`, `whole` and `weight`
    keeps_singletons: int  # so that what a context keeps, its suffix keeps too

    @classmethod
    def room_for(
        cls, estimator: Estimator, rule: Rule, contexts: int, ids: int, memory: int
    ) -> "Memo":
        entries = aligned_zeros((min(contexts, memory // _ENTRY_BYTES // 2) + 1, 2, 4), np.uint64)
        counts = np.append(np.arange(TALLIED), _FAR_COUNT)
        kept = np.array([estimator.kept(counts, k) for k in rule.constants], np.float64)
        kept = np.maximum(kept, 0) * (counts > 0)
        kept[:, -1] = (kept[:, -1] - kept[:, -2]) / (counts[-1] - counts[-2])
        return cls(entries, kept, np.empty(ids), np.ones(3), int((kept[:, 1] > 0).all()))


@kernel
def sum_followers(
    trees: Trees,
    batch: Batch,
    trail: np.ndarray,
    rule: Rule,
    path: Path,
    memo: Memo,
    index: FollowerIndex,
    found: np.ndarray,
) -> None:
    """For a BACKED_OFF rule, correct the group's `whole` and `weight`; else fill `all_kept`.

    `trail` is the search's, and `found` is float64[2], to work in.
    """
    # Where hw is stored, p(w|h) needs no α(h), and nothing of the shorter contexts.
    skips = (rule.form == BACKED_OFF) & (batch.nested != 0) & (memo.keeps_singletons != 0)
    skips &= not batch.cells[KEEPS_ROWS]
    start, end, bits = batch.cells[START], batch.cells[END], found.view(np.uint64)
    for token in range(start, end):
        context, needed = EMPTY_HASH, batch.orders[np.uint64(token)] * skips
        for depth in range(1, batch.reach[np.uint64(token)] + 1):
            context = lengthened_hash(context, batch.ids[position_of(batch, token) - depth])
            prefetch(memo.bits, 8 * as_int(place_of(context, len(memo.bits))) * (depth >= needed))
    for token in range(start, end if not trees.wanted[0] else start):
        rows, context = batch.findings[np.uint64(token - batch.cells[ROW_SHIFT])], EMPTY_HASH
        rows[0]["all_kept"], rows[0]["whole"] = memo.root[0], memo.root[1]
        rows[0]["weight"] = memo.root[2]
        position, opened, wanted = position_of(batch, token), 0, wants_so_far(trees)
        matched = 0
        for depth in range(batch.reach[np.uint64(token)] + 1 if rule.form == BACKED_OFF else 0):
            is_kept = rows[np.uint64(depth)]["kept"] > 0
            rows[np.uint64(depth)]["count"] *= is_kept
            matched = depth if is_kept & skips else matched
        for depth in range(1, batch.reach[np.uint64(token)] + 1):
            shorter, row = context, rows[depth]
            context = lengthened_hash(context, batch.ids[position - depth])
            if depth <= matched and _keeps_its_whole(rule, memo, row, depth):
                continue
            bucket, known = place_of(context, len(memo.bits)), False
            for way in range(2):
                first, second = memo.bits[bucket, way, _FIRST], memo.bits[bucket, way, _SECOND]
                if memo.bits[bucket, way, _CHECK] == _check(context, first, second):
                    bits[0], bits[1], known = first, second, True
            if not known:
                while opened <= depth:
                    word = as_int(batch.ids[position - opened])
                    open_step(trees, path, opened, word, trail[token - start, opened])
                    opened += 1
                _work_out(trees, rule, path, memo, index, shorter, rows, depth, found)
                if trees.wanted[0] == wanted:
                    cheaper = memo.bits[bucket, 1, _COST] < memo.bits[bucket, 0, _COST]
                    entry = memo.bits[bucket, as_int(cheaper)]
                    entry[_CHECK], entry[_COST] = _check(context, bits[0], bits[1]), row["types"]
                    entry[_FIRST], entry[_SECOND] = bits[0], bits[1]
            if rule.form == BACKED_OFF:
                row["whole"], row["weight"] = found[0], found[1]
            else:
                row["all_kept"] = found[0]


@inline
def _keeps_its_whole(rule: Rule, memo: Memo, row: Record, depth: int) -> bool:
    """Whether the totals show that `backed_off` would not change it: mass and words are left."""
    total = row["adjusted_total"] if rule.reads_adjusted else row["total"]
    ones = row["ones"] if rule.reads_adjusted else row["singletons"]
    left = row["whole"] - total + ones * (1 - _kept(memo, depth, 1))
    return left > _SURELY_LEFT * row["whole"] and row["stored_types"] < rule.vocabulary_size


@inline
def _work_out(
    trees: Trees,
    rule: Rule,
    path: Path,
    memo: Memo,
    index: FollowerIndex,
    shorter: np.uint64,
    rows: np.ndarray,
    depth: int,
    out: np.ndarray,
) -> None:
    """The path is open to this depth. The contexts before it have their terms, and the last of
    those has the hash `shorter`.
    """
    row, below, indexed, adds, size = rows[depth], rows[depth - 1], NOT_INDEXED, False, 0
    if rule.form == BACKED_OFF and depth > 1 and below["stored_types"] >= index.least_followers:
        indexed = find_context(index, shorter)
        adds = not indexed and row["stored_types"] > _FEW_FOLLOWERS
        adds &= is_worth_adding(index, below["stored_types"], below["total"])
    for level in range(depth - adds, depth + 1):
        size = list_followers(trees, path, level)
        if level < depth and not trees.wanted[0]:
            indexed = add_context(index, shorter, path, size)
    types, all_kept = 0, 0.0
    for follower in range(size):
        kept = _kept(memo, depth, path.values[follower, np.uint64(path.column)])
        path.words[np.uint64(types)] = path.words[follower]
        path.shorter[np.uint64(types)] = path.shorter[follower]
        types, all_kept = types + (kept > 0), all_kept + kept
    row["all_kept"] = out[0] = out[1] = all_kept
    if rule.form == BACKED_OFF:
        row["stored_types"] = types
        taken_below = _taken_below(trees, path, memo, index, indexed, rows, depth, types)
        out[0], out[1] = backed_off(row, row["whole"], taken_below, rule.vocabulary_size)


@inline
def _taken_below(
    trees: Trees,
    path: Path,
    memo: Memo,
    index: FollowerIndex,
    indexed: int,
    rows: np.ndarray,
    depth: int,
    size: int,
) -> float:
    """Σ p(w|h′) over the first `size` words. Unless the model is pruned, all follow h′ itself."""
    words, taken, weight, level = path.words, 0.0, 1.0, depth - 1
    while level and size:
        if level == depth - 1 and indexed:
            look_up_counts(index, indexed, path, size)
        elif level < depth - 1 or not lists_shorter_too(path, depth):
            count_after(trees, path, level, size)
        all_kept, left = 0.0, 0
        for each in range(size):
            kept, words[np.uint64(left)] = _kept(memo, level, path.shorter[each]), words[each]
            all_kept, left = all_kept + kept, left + (kept <= 0)
        taken += weight * all_kept / rows[np.uint64(level)]["whole"]
        weight, size, level = weight * rows[np.uint64(level)]["weight"], left, level - 1
    unigrams = 0.0
    for each in range(size):
        unigrams += memo.unigrams[np.uint64(words[each])]
    return taken + weight * unigrams


@inline
def _kept(memo: Memo, depth: int, count: int) -> float:
    listed, row = min(max(count, 0), TALLIED - 1), np.uint64(depth)
    return memo.kept[row, np.uint64(listed)] + max(count - listed, 0) * memo.kept[row, TALLIED]


@inline
def _check(context: np.uint64, first: np.uint64, second: np.uint64) -> np.uint64:
    return context ^ first ^ (second << np.uint64(32) | second >> np.uint64(32))
