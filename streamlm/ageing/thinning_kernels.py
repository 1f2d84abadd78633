"""The kernels of thinning: they round faded counts, and make the rest agree with them."""

from typing import NamedTuple

import numpy as np

from streamlm.base.ids import BOS, HIDDEN_MASS, HIDDEN_TYPES, UNK
from streamlm.bloom.keys import STEP
from streamlm.counting.adjuster import ADJUSTED, RAW, TALLIED
from streamlm.counting.counts import Counts
from streamlm.native import as_int, inline, kernel
from streamlm.store.paged_filter import scrambled

GONE = -1  # a context's draw, if it has lost a part
BEFORE, AFTER, SERIAL = range(3)


class Lot(NamedTuple):
    """What decides every count of one step."""

    factor: float
    salt: np.ndarray  # uint64[1]
    hashes: np.ndarray  # uint64 by word id
    alive: np.ndarray  # bool by word id
    lost: np.ndarray  # uint64, sorted: the keys of n-grams whose extensions must go with them


class Carry(NamedTuple):
    """What one thread takes from context to context, in key order."""

    # int32[depth, word, 3]: an n-gram's stored left extensions BEFORE and AFTER. They hold only
    # for the context at that depth whose number is SERIAL.
    extensions: np.ndarray
    serials: np.ndarray  # int64 by depth: the contexts that are done
    last_key: np.ndarray  # uint32[width]: of the last context kept
    tallies: np.ndarray  # int64[BEFORE or AFTER, RAW or ADJUSTED, depth, count]: of those stored


@inline
def _draw(total: np.uint64, lot: Lot) -> float:
    """In [0, 1), from an n-gram's sum."""
    return as_int(scrambled(total ^ lot.salt[0]) >> np.uint64(11)) * (1.0 / (1 << 53))


@inline
def _is_lost(total: np.uint64, lost: np.ndarray) -> bool:
    key, low, high = scrambled(total), 0, len(lost)
    while low < high:
        middle = (low + high) >> 1
        if lost[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low < len(lost) and lost[low] == key


@inline
def _has_lost_part(key: np.ndarray, depth: int, word: int, lot: Lot) -> bool:
    """Whether the context has a lost n-gram or, given a follower, one ends with that word."""
    found = False
    for first in range(depth):
        total = lot.hashes[key[first]]
        for column in range(first - 1, -1, -1):
            total = lot.hashes[key[column]] + STEP * total
            found = found or (word < UNK and _is_lost(total, lot.lost))
        found = found or (word >= UNK and _is_lost(lot.hashes[word] + STEP * total, lot.lost))
    return found


@kernel
def round_counts(chunk: Counts, lot: Lot, counts: np.ndarray, draws: np.ndarray) -> None:
    """Fill int64[followers] with the new counts of those stored, and float64[contexts] with the
    draw that rounds each one's hidden values, or GONE.
    """
    hashes = lot.hashes
    at_risk = 1 - lot.factor if len(lot.lost) else 0.0  # no part with a higher draw can be lost
    for context in range(len(chunk.keys)):
        key, depth = chunk.keys[context], as_int(chunk.depths[context])
        total, least, whole = np.uint64(0), 1.0, True
        for column in range(depth - 1, -1, -1):
            total = hashes[key[column]] + STEP * total
            whole &= lot.alive[key[column]]
            if column:
                least = min(least, _draw(hashes[key[column - 1]] + STEP * hashes[key[column]], lot))
        whole = whole and not (least < at_risk and _has_lost_part(key, depth, 0, lot))
        draws[context] = _draw(total, lot) if whole else GONE
        nearest = STEP * hashes[key[0]] if depth else np.uint64(0)
        for follower in range(chunk.starts[context], chunk.starts[context + 1]):
            word, count = as_int(chunk.words[follower]), 0
            if word >= UNK and whole and lot.alive[word]:
                draw = min(least, _draw(hashes[word] + nearest, lot))
                count = as_int(chunk.counts[follower] * lot.factor + draw)
                if count and draw < at_risk and _has_lost_part(key, depth, word, lot):
                    count = 0
            counts[follower] = count


@inline
def _put(out: Counts, place: int, word: int, count: int, adjusted: int) -> int:
    """Returns the next free place; a count of 0 takes none."""
    out.words[place], out.counts[place], out.adjusted[place] = word, count, adjusted
    return place + (count > 0)


@inline
def _tally(carry: Carry, when: int, depth: int, count: int, adjusted: int) -> None:
    carry.tallies[when, RAW, depth, min(count, TALLIED - 1)] += count > 0
    carry.tallies[when, ADJUSTED, depth, min(max(adjusted, 0), TALLIED - 1)] += count > 0


@kernel
def rebuild(
    chunk: Counts,
    counts: np.ndarray,
    draws: np.ndarray,
    lot: Lot,
    carry: Carry,
    out: Counts,
) -> int:
    """Write the chunk with the new `counts` to `out`. Returns the number of contexts written.

    An adjusted count becomes the stored extensions that are left, plus the faded rest. A context
    with only hidden followers stays only if a longer one needs it.
    """
    contexts = filled = 0
    for context in range(len(chunk.keys)):
        depth, draw = as_int(chunk.depths[context]), draws[context]
        start, end = chunk.starts[context], chunk.starts[context + 1]
        stays_raw = depth == len(carry.serials) - 1 or (
            depth > 0 and chunk.keys[context, depth - 1] == BOS
        )
        hidden = hidden_adjusted = types = survivors = 0
        for follower in range(start, end):
            survivors += counts[follower] > 0
            if chunk.words[follower] == HIDDEN_MASS and draw != GONE:
                hidden = as_int(chunk.counts[follower] * lot.factor + draw)
                hidden_adjusted = as_int(chunk.adjusted[follower] * lot.factor + draw)
            elif chunk.words[follower] == HIDDEN_TYPES:
                types = as_int(chunk.counts[follower] * lot.factor + draw)
        is_suffix = True
        for column in range(depth):
            is_suffix = is_suffix and chunk.keys[context, column] == carry.last_key[column]
        if is_suffix and not (survivors or hidden):
            hidden = hidden_adjusted = 1
        stays = survivors > 0 or is_suffix
        if stays and hidden:
            types = min(max(types, 1), hidden)
            filled = _put(out, filled, HIDDEN_MASS, hidden, hidden_adjusted)
            filled = _put(out, filled, HIDDEN_TYPES, types, types)

        for follower in range(start, end):
            word, count = as_int(chunk.words[follower]), counts[follower]
            if word < UNK:
                continue
            was, adjusted = chunk.adjusted[follower], count
            if count and not stays_raw:
                known = carry.extensions[depth, word, SERIAL] == carry.serials[depth]
                unlisted = max(was - carry.extensions[depth, word, BEFORE] * known, 0)
                adjusted = carry.extensions[depth, word, AFTER] * known
                if unlisted:
                    own = _draw(lot.hashes[word] + np.uint64(as_int(draw * (1 << 53))), lot)
                    adjusted += as_int(unlisted * lot.factor + own)
                adjusted = min(max(adjusted, min(was, 1)), count)
            filled = _put(out, filled, word, count, adjusted)
            _tally(carry, BEFORE, depth, chunk.counts[follower], was)
            _tally(carry, AFTER, depth, count, adjusted)
            if depth:
                suffix = carry.extensions[depth - 1, word]
                if suffix[SERIAL] != carry.serials[depth - 1]:
                    suffix[BEFORE], suffix[AFTER], suffix[SERIAL] = 0, 0, carry.serials[depth - 1]
                suffix[BEFORE] += 1
                suffix[AFTER] += count > 0
        carry.serials[depth] += 1

        if stays:
            for column in range(len(carry.last_key)):
                out.keys[contexts, column] = carry.last_key[column] = chunk.keys[context, column]
            out.depths[contexts] = depth
            contexts += 1
            out.starts[contexts] = filled
    return contexts
