"""Decaying counts of the text read so far: of words, over two time scales, and of word pairs.

    p = (p_ngram + Σ m_j c_j(w)) / (1 + Σ m_j C_j),   with C_j = Σ_w c_j(w)

log m_j is linear in the inputs. A text is cut into blocks, and each block's caches are rebuilt
from the REMEMBERED ids before it. That bounds the memory, and lets threads take a block each.
`<unk>` is never cached: it stands for many words, so its return would be no true repeat.
"""

import math
from typing import NamedTuple

import numpy as np

from streamlm.adaptive.gates import CONTEXT_INPUTS, bounded_exp
from streamlm.base.ids import BOS, EOS, GAP
from streamlm.native import inline, kernel

# A count falls to 1/e over so many ids. exp((BLOCK + REMEMBERED) / SHORT) must fit a float64.
SHORT, LONG, PAIRS = 150, 2000, 5000
BLOCK, REMEMBERED = 1 << 16, 1 << 14
CACHES, INPUTS = 3, CONTEXT_INPUTS + 2
_FOLLOWED, _NEWLY_FOLLOWED = 2, 3  # columns of `_Memory.words`, after the two word caches
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


class Readings(NamedTuple):
    """What the caches hold just before each position. Rows that are not predicted are 0."""

    inputs: np.ndarray  # float64[positions, INPUTS]
    counts: np.ndarray  # float64[positions, CACHES]: c_j of the word there
    totals: np.ndarray  # float64[positions, CACHES]: C_j

    @classmethod
    def blank(cls, size: int) -> "Readings":
        return cls(*(np.zeros((size, width)) for width in (INPUTS, CACHES, CACHES)))


class _Memory(NamedTuple):
    """Instead of old counts shrinking, each new one is larger than the last."""

    words: np.ndarray  # float64[id limit, 4]
    pair_keys: np.ndarray  # uint64[power of two]: previous << 32 | word, or 0 if free
    pair_counts: np.ndarray  # float64, beside the keys
    used_slots: np.ndarray  # int64[longest span]


def spans_of(origins: np.ndarray, first: int, stop: int) -> np.ndarray:
    """int64[blocks, 3]: where each block starts to read, starts to score, and stops.

    Texts start at the ascending `origins`. Positions before `first` are not scored.
    """
    ends = np.append(origins[1:], stop)
    blocks = (ends - origins + BLOCK - 1) // BLOCK
    text = np.repeat(np.arange(len(origins)), blocks)
    starts = origins[text] + BLOCK * (np.arange(len(text)) - (np.cumsum(blocks) - blocks)[text])
    spans = np.empty((len(text), 3), np.int64)
    spans[:, 0] = np.maximum(starts - REMEMBERED, origins[text])
    spans[:, 1], spans[:, 2] = np.maximum(starts, first), np.minimum(starts + BLOCK, ends[text])
    return spans[spans[:, 1] < spans[:, 2]]


def read_caches(ids: np.ndarray, spans: np.ndarray, id_limit: int, out: Readings) -> None:
    """Fill in the caches' part of `out`, which starts at the first position that is scored."""
    longest = int((spans[:, 2] - spans[:, 0]).max())
    slots = 1 << (longest + longest // 2).bit_length()
    pairs = np.zeros(slots, np.uint64), np.zeros(slots), np.empty(longest, np.int64)
    _read_spans(ids, spans, _Memory(np.zeros((id_limit, 4)), *pairs), out)


def all_counts(read: np.ndarray, id_limit: int) -> np.ndarray:
    """[CACHES, id limit]: c_j of every word, after these ids."""
    ages, cached = np.arange(len(read), 0, -1), read >= EOS
    follows = cached & np.append(False, read[:-1] == read[-1])
    weights = (
        cached * np.exp(-ages / SHORT) / SHORT,
        cached * np.exp(-ages / LONG) / LONG,
        follows * np.exp(-ages / PAIRS),
    )
    return np.array([np.bincount(read, each, id_limit) for each in weights])


@kernel
def mix_in(
    readings: Readings, weights: np.ndarray, odds: np.ndarray, probabilities: np.ndarray
) -> None:
    """Turn p_ngram into p. `odds` is left with the last position's m_j."""
    for row in range(len(probabilities)):
        mass, total = probabilities[row], 1.0
        for cache in range(len(odds)):
            exponent = 0.0
            for column in range(INPUTS):
                exponent += weights[cache, column] * readings.inputs[row, column]
            odds[cache] = bounded_exp(exponent)
            mass += odds[cache] * readings.counts[row, cache]
            total += odds[cache] * readings.totals[row, cache]
        probabilities[row] = mass / total


@kernel
def _read_spans(ids: np.ndarray, spans: np.ndarray, memory: _Memory, out: Readings) -> None:
    """Run the caches over each span of `spans_of`, and note their readings at scored positions."""
    words = memory.words
    for span in range(len(spans)):
        start, first, stop = spans[span, 0], spans[span, 1], spans[span, 2]
        short_unit = long_unit = pair_unit = 1.0
        short_total = long_total = 0.0
        used, previous = 0, np.uint32(GAP)
        for position in range(start, stop):
            word = ids[np.uint64(position)]
            key = np.uint64(previous) << np.uint64(32) | np.uint64(word)
            slot = _slot_for(memory.pair_keys, key)
            if position >= first and word != BOS and word != GAP:
                row = np.uint64(position - spans[0, 1])
                short, long, pair = 1 / (short_unit * SHORT), 1 / (long_unit * LONG), 1 / pair_unit
                followed = words[previous, _FOLLOWED] * pair
                newly_followed = words[previous, _NEWLY_FOLLOWED] * pair
                out.counts[row, 0], out.totals[row, 0] = words[word, 0] * short, short_total * short
                out.counts[row, 1], out.totals[row, 1] = words[word, 1] * long, long_total * long
                out.counts[row, 2], out.totals[row, 2] = memory.pair_counts[slot] * pair, followed
                out.inputs[row, CONTEXT_INPUTS] = math.log(1 + followed)
                out.inputs[row, CONTEXT_INPUTS + 1] = (1 + newly_followed) / (1 + followed)
            if word >= EOS:
                words[word, 0] += short_unit
                words[word, 1] += long_unit
                short_total, long_total = short_total + short_unit, long_total + long_unit
            if word >= EOS and position > start:
                new = memory.pair_keys[slot] == 0
                memory.pair_keys[slot], memory.used_slots[used] = key, slot
                used += new
                memory.pair_counts[slot] += pair_unit
                words[previous, _FOLLOWED] += pair_unit
                words[previous, _NEWLY_FOLLOWED] += pair_unit * new
            short_unit *= math.exp(1 / SHORT)
            long_unit *= math.exp(1 / LONG)
            pair_unit *= math.exp(1 / PAIRS)
            previous = word
        if span + 1 < len(spans):
            _forget(ids[start:stop], memory, used)


@inline
def _slot_for(keys: np.ndarray, key: np.uint64) -> np.uint64:
    mask = np.uint64(len(keys) - 1)
    slot = key * _SCRAMBLE >> np.uint64(40) & mask
    while (keys[slot] != key) & (keys[slot] != 0):
        slot = slot + np.uint64(1) & mask
    return slot


@inline
def _forget(read: np.ndarray, memory: _Memory, used: int) -> None:
    for word in read:
        for column in range(4):
            memory.words[word, column] = 0.0
    for slot in memory.used_slots[:used]:
        memory.pair_keys[slot], memory.pair_counts[slot] = 0, 0.0
