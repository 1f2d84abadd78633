"""Sums of `Counts`."""

from typing import NamedTuple

import numpy as np

from streamlm.base.ids import PAD
from streamlm.counting.counts import Counts
from streamlm.counting.keys import compare_keys
from streamlm.native import as_int, inline, kernel

_PAST_ALL = 1 << 62  # the head of a part that has ended


def add_up(parts: list[Counts], width: int) -> Counts:
    """The sum of the parts. N-grams that cancel out vanish, and so do contexts left with none.

    Either all parts have profiles, or none.
    """
    parts = [part for part in parts if len(part.keys)]
    if len(parts) < 2:
        return parts[0] if parts else Counts.room_for(width, 0, 0)
    joined, seats = Counts.concatenate(parts), 1 << (len(parts) - 1).bit_length()
    ends = np.cumsum([0, *(len(part.keys) for part in parts), *[0] * (seats - len(parts))])
    contest = _Contest(
        ends[:-1].copy(), ends[1:], np.empty((seats, 2), np.int64), np.empty(2 * seats, np.int64)
    )
    out = Counts.room_for(width, len(joined.keys), len(joined.words), len(joined.profiles) > 0)
    return out.part(0, _add(joined, contest, out))


class _Contest(NamedTuple):
    """A knock-out tournament among the parts' next contexts, which the least key wins."""

    rows: np.ndarray  # int64[seats]: each part's next context
    ends: np.ndarray
    heads: np.ndarray  # int64[seats, 2]: the first four words of its key, as numbers
    winners: np.ndarray  # int64[2 * seats]: of each match; match m is between 2m and 2m + 1


@kernel
def _add(parts: Counts, contest: _Contest, out: Counts) -> int:
    """Merge the parts, which follow each other in `parts`. Returns the contexts written."""
    seats, winners = len(contest.rows), contest.winners
    for seat in range(seats):
        _note_head(parts.keys, contest, seat)
        winners[seats + seat] = seat
    for match in range(seats - 1, 0, -1):
        left = winners[2 * match]
        ours = left, contest.heads[left, 0], contest.heads[left, 1]
        winners[match] = _better(parts.keys, contest, ours, winners[2 * match + 1])[0]
    winner, contexts, filled = winners[1], 0, 0
    while contest.rows[winner] < contest.ends[winner]:
        first = contest.rows[np.uint64(winner)]
        high, low = contest.heads[np.uint64(winner), 0], contest.heads[np.uint64(winner), 1]
        filled = _copy_context(parts, first, out, contexts, filled)
        while True:
            winner, next_high, next_low = _replay(parts.keys, contest, winner)
            row = contest.rows[np.uint64(winner)]
            if (next_high != high) | (next_low != low):
                break
            if parts.keys.shape[1] > 4 and compare_keys(parts.keys, row, parts.keys, first):
                break
            filled = _add_context(parts, row, out, contexts, filled)
        is_kept = filled > out.starts[np.uint64(contexts)]
        for column in range(out.profiles.shape[1] if len(out.profiles) else 0):
            is_kept |= out.profiles[contexts, column] != 0
        out.starts[np.uint64(contexts + 1)] = filled
        contexts += is_kept
    return contexts


@inline
def _note_head(keys: np.ndarray, contest: _Contest, seat: int) -> tuple[int, int, int]:
    row, last = np.uint64(contest.rows[np.uint64(seat)]), keys.shape[1] - 1
    high = low = _PAST_ALL
    if contest.rows[np.uint64(seat)] < contest.ends[np.uint64(seat)]:
        high = _as_number(keys[row, 0], keys[row, np.uint64(min(1, last))])
        low = _as_number(keys[row, np.uint64(min(2, last))], keys[row, np.uint64(min(3, last))])
    contest.heads[np.uint64(seat), 0], contest.heads[np.uint64(seat), 1] = high, low
    return seat, high, low


@inline
def _as_number(word: int, next_word: int) -> int:
    """Ids are below 2 ** 31 - 1, so PAD still comes last without its top bit."""
    return (as_int(word) & PAD >> 1) << 31 | as_int(next_word) & PAD >> 1


@inline
def _better(keys: np.ndarray, contest: _Contest, ours: tuple, rival: int) -> tuple[int, int, int]:
    """Of two seats, with its head. It takes no branch, since the winner cannot be foretold."""
    seat, high, low = ours
    other_high, other_low = contest.heads[np.uint64(rival), 0], contest.heads[np.uint64(rival), 1]
    loses = other_high - high + (other_low - low >> 63) >> 63
    if keys.shape[1] > 4 and high == other_high != _PAST_ALL and low == other_low:
        loses = compare_keys(keys, contest.rows[rival], keys, contest.rows[seat]) >> 63
    return (
        seat ^ (seat ^ rival) & loses,
        high ^ (high ^ other_high) & loses,
        low ^ (low ^ other_low) & loses,
    )


@inline
def _replay(keys: np.ndarray, contest: _Contest, seat: int) -> tuple[int, int, int]:
    """Move the winner on to its next context, and give the new one with its head."""
    contest.rows[np.uint64(seat)] += 1
    best, match = _note_head(keys, contest, seat), len(contest.rows) + seat
    while match > 1:
        best = _better(keys, contest, best, contest.winners[np.uint64(match ^ 1)])
        match >>= 1
        contest.winners[np.uint64(match)] = best[0]
    return best


@inline
def _copy_context(parts: Counts, row: int, out: Counts, context: int, filled: int) -> int:
    source, target = np.uint64(row), np.uint64(context)
    for column in range(parts.keys.shape[1]):
        out.keys[target, column] = parts.keys[source, column]
    out.depths[target] = parts.depths[source]
    for column in range(out.profiles.shape[1] if len(out.profiles) else 0):
        out.profiles[target, column] = parts.profiles[source, column]
    for follower in range(parts.starts[source], parts.starts[np.uint64(row + 1)]):
        at = np.uint64(follower)
        filled = _put_follower(out, filled, parts.words[at], parts.counts[at], parts.adjusted[at])
    return filled


@inline
def _add_context(parts: Counts, row: int, out: Counts, context: int, filled: int) -> int:
    """The followers so far move up by as many as come, and both are merged into their place."""
    for column in range(out.profiles.shape[1] if len(out.profiles) else 0):
        out.profiles[context, column] += parts.profiles[row, column]
    new, new_end, start = parts.starts[row], parts.starts[row + 1], out.starts[context]
    if new == new_end:
        return filled
    old, old_end = start + new_end - new, filled + new_end - new
    for step in range(1, filled - start + 1):
        source, target = np.uint64(filled - step), np.uint64(old_end - step)
        out.words[target], out.counts[target] = out.words[source], out.counts[source]
        out.adjusted[target] = out.adjusted[source]
    filled = start
    while (old < old_end) & (new < new_end):
        ours, theirs = np.uint64(old), np.uint64(new)
        word, other = as_int(out.words[ours]), as_int(parts.words[theirs])
        takes_old, takes_new = ~(other - word >> 63), ~(word - other >> 63)
        count = (out.counts[ours] & takes_old) + (parts.counts[theirs] & takes_new)
        adjusted = (out.adjusted[ours] & takes_old) + (parts.adjusted[theirs] & takes_new)
        filled = _put_follower(out, filled, min(word, other), count, adjusted)
        old, new = old - takes_old, new - takes_new
    for follower in range(new, new_end):
        at = np.uint64(follower)
        filled = _put_follower(out, filled, parts.words[at], parts.counts[at], parts.adjusted[at])
    for follower in range(old, old_end if filled < old else old):
        at = np.uint64(follower)
        _put_follower(out, filled + follower - old, out.words[at], out.counts[at], out.adjusted[at])
    return filled + old_end - old


@inline
def _put_follower(out: Counts, filled: int, word: int, count: int, adjusted: int) -> int:
    """One that has cancelled out is overwritten by the next."""
    at = np.uint64(filled)
    out.words[at], out.counts[at], out.adjusted[at] = word, count, adjusted
    return filled + ((count | adjusted) != 0)


@kernel
def add_matches(source: Counts, wanted: Counts, counts: np.ndarray, adjusted: np.ndarray) -> None:
    """To arrays that parallel `wanted`'s followers, add those n-grams' values in `source`."""
    context = 0
    for row in range(len(source.keys)):
        while (
            context < len(wanted.keys) and compare_keys(wanted.keys, context, source.keys, row) < 0
        ):
            context += 1
        if context == len(wanted.keys) or compare_keys(wanted.keys, context, source.keys, row):
            continue
        candidate, end = source.starts[row], source.starts[row + 1]
        for follower in range(wanted.starts[context], wanted.starts[context + 1]):
            while candidate < end and source.words[candidate] < wanted.words[follower]:
                candidate += 1
            if candidate < end and source.words[candidate] == wanted.words[follower]:
                counts[follower] += source.counts[candidate]
                adjusted[follower] += source.adjusted[candidate]
