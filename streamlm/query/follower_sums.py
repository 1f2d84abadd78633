"""Terms that take a pass over all of a context's followers, such as Katz's α.

They are remembered until the next commit, since a common context has thousands of followers.
"""

from typing import NamedTuple

import numpy as np

from streamlm.counting.adjuster import TALLIED
from streamlm.estimators.base import BACKED_OFF, Estimator, backed_off, lengthened
from streamlm.native import Record, as_int, inline, kernel, prefetch
from streamlm.query.recursion import EMPTY_HASH, Rule, lengthened_hash, place_of
from streamlm.store.tree.pages import Trees, wants_so_far
from streamlm.store.tree.path import Path, count_after, list_followers, open_step
from streamlm.store.tree.search import END, KEEPS_ROWS, ROW_SHIFT, START, Batch, position_of

_CHECK, _FIRST, _SECOND, _COST = range(4)
_SURELY_LEFT = 1e-9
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
        entries = np.zeros((min(contexts, memory // _ENTRY_BYTES // 2) + 1, 2, 4), np.uint64)
        counts = np.append(np.arange(TALLIED), _FAR_COUNT)
        kept = np.array([estimator.kept(counts, k) for k in rule.constants], np.float64)
        kept[:, -1] = (kept[:, -1] - kept[:, -2]) / (counts[-1] - counts[-2])
        return cls(entries, kept, np.empty(ids), np.empty(3), int((kept[:, 1] > 0).all()))


@kernel
def sum_followers(
    trees: Trees, batch: Batch, rule: Rule, path: Path, memo: Memo, found: np.ndarray
) -> None:
    """For a BACKED_OFF rule, correct the group's `whole` and `weight`; else fill `all_kept`.

    `found` is float64[2], to work in.
    """
    skips = batch.nested and memo.keeps_singletons and not batch.cells[KEEPS_ROWS]
    start, end, bits = batch.cells[START], batch.cells[END], found.view(np.uint64)
    for token in range(start, end):
        context = EMPTY_HASH
        for depth in range(1, batch.reach[np.uint64(token)] + 1):
            context = lengthened_hash(context, batch.ids[position_of(batch, token) - depth])
            prefetch(memo.bits, 8 * as_int(place_of(context, len(memo.bits))))
    for token in range(start, end if not trees.wanted[0] else start):
        rows, context = batch.findings[np.uint64(token - batch.cells[ROW_SHIFT])], EMPTY_HASH
        rows[0]["all_kept"], rows[0]["whole"], rows[0]["weight"] = (
            memo.root[0],
            memo.root[1],
            memo.root[2],
        )
        position, opened, wanted = position_of(batch, token), 0, wants_so_far(trees)
        # Where hw is stored, p(w|h) needs no α(h), and nothing of the shorter contexts.
        matched = 0
        for depth in range(batch.reach[np.uint64(token)] + 1 if rule.form == BACKED_OFF else 0):
            if rows[np.uint64(depth)]["kept"] <= 0:
                rows[np.uint64(depth)]["count"] = 0
            elif skips:
                matched = depth
        for depth in range(1, batch.reach[np.uint64(token)] + 1):
            context, row = lengthened_hash(context, batch.ids[position - depth]), rows[depth]
            if depth <= matched and _keeps_its_whole(rule, memo, row, depth):
                continue
            bucket, known = place_of(context, len(memo.bits)), False
            for way in range(2):
                first, second = memo.bits[bucket, way, _FIRST], memo.bits[bucket, way, _SECOND]
                if memo.bits[bucket, way, _CHECK] == _check(context, first, second):
                    bits[0], bits[1], known = first, second, True
            if not known:
                while opened <= depth:
                    open_step(trees, path, opened, as_int(batch.ids[position - opened]))
                    opened += 1
                _work_out(trees, rule, path, memo, rows, depth, found)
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
    trees: Trees, rule: Rule, path: Path, memo: Memo, rows: np.ndarray, depth: int, out: np.ndarray
) -> None:
    """The path is open to this depth, and the shorter contexts have their terms."""
    row, types, all_kept, taken_below = rows[depth], 0, 0.0, 0.0
    for follower in range(list_followers(trees, path, depth)):
        count = path.values[np.uint64(follower), np.uint64(rule.reads_adjusted)]
        word, kept = as_int(path.words[np.uint64(follower)]), _kept(memo, depth, count)
        if count > 0 and kept > 0:
            types, all_kept = types + 1, all_kept + kept
            if rule.form == BACKED_OFF:
                taken_below += _probability(trees, rule, path, memo, rows, depth - 1, word)
    row["all_kept"] = out[0] = out[1] = all_kept
    if rule.form == BACKED_OFF:
        row["stored_types"] = types
        out[0], out[1] = backed_off(row, row["whole"], taken_below, rule.vocabulary_size)


@inline
def _probability(
    trees: Trees, rule: Rule, path: Path, memo: Memo, rows: np.ndarray, longest: int, word: int
) -> float:
    """Of any word. Unless the model is pruned, it follows the longest context."""
    weight = 1.0
    for depth in range(longest, 0, -1):
        count = count_after(trees, path, depth, word, rule.reads_adjusted)
        if count > 0 and _kept(memo, depth, count) > 0:
            return weight * _kept(memo, depth, count) / rows[np.uint64(depth)]["whole"]
        weight = lengthened(BACKED_OFF, 0.0, False, rows[np.uint64(depth)]["weight"], weight)
    return weight * memo.unigrams[np.uint64(word)]


@inline
def _kept(memo: Memo, depth: int, count: int) -> float:
    listed, row = min(max(count, 0), TALLIED - 1), np.uint64(depth)
    return memo.kept[row, np.uint64(listed)] + (count - listed) * memo.kept[row, TALLIED]


@inline
def _check(context: np.uint64, first: np.uint64, second: np.uint64) -> np.uint64:
    return context ^ first ^ (second << np.uint64(32) | second >> np.uint64(32))
