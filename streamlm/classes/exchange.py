"""The exchange algorithm: each word in turn moves to the class that best suits the bigrams.

With N the counts of pairs of classes and f(x) = x ln x, the log likelihood is, but for a constant,

    Σ f(N(g, g′)) − Σ f(N(g, ·)) − Σ f(N(·, g′))
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from streamlm.base import progress
from streamlm.base.ids import FIRST_WORD, UNK
from streamlm.native import inline, kernel

PASSES = 6
_WORDS_AT_ONCE = 1 << 10  # between looks at the progress line and at Ctrl-C
_TABULATED = 1 << 16


class _Side(NamedTuple):
    """The pairs, seen from their earlier word or from their later one. All is int64."""

    starts: np.ndarray  # [ids + 1]
    neighbours: np.ndarray
    counts: np.ndarray
    table: np.ndarray  # [neighbour's class, word's class]: N
    totals: np.ndarray  # [word's class]
    of_word: np.ndarray  # [neighbour's class]: the counts of the word in hand


def cluster(pairs: csr_array, size: int) -> np.ndarray:
    """uint32[ids]: each one's class, from FIRST_WORD on. `<s>` and `</s>` stay themselves."""
    weights, limit = pairs.sum(axis=0) + pairs.sum(axis=1), FIRST_WORD + size
    movable = np.append(UNK, np.arange(FIRST_WORD, len(weights)))
    words = movable[np.argsort(-weights[movable], kind="stable")]
    words = words[weights[words] > 0]
    class_of = np.arange(len(weights))
    class_of[movable] = FIRST_WORD
    class_of[words] = FIRST_WORD + np.arange(len(words)) % size
    sides = _side(pairs, class_of, limit), _side(pairs.T.tocsr(), class_of, limit)
    f = np.arange(_TABULATED) * np.log(np.maximum(np.arange(_TABULATED), 1))
    progress.begin(f"finding {size} classes", PASSES * len(words), "words")
    for _ in range(PASSES):
        for start in range(0, len(words), _WORDS_AT_ONCE):
            some = words[start : start + _WORDS_AT_ONCE]
            _exchange(some, class_of, *sides, f, np.empty(limit))
            progress.advance(len(some))
    # Words of which nothing is known, as a rule <unk>, join the class that has most words.
    largest = np.bincount(np.append(class_of[words], FIRST_WORD)).argmax()
    class_of[movable[weights[movable] == 0]] = largest
    return class_of.astype(np.uint32)


def _side(pairs: csr_array, class_of: np.ndarray, limit: int) -> _Side:
    table = np.zeros((limit, limit), np.int64)
    np.add.at(table, (class_of[pairs.indices], class_of.repeat(np.diff(pairs.indptr))), pairs.data)
    columns = (np.asarray(each, np.int64) for each in (pairs.indptr, pairs.indices, pairs.data))
    starts, neighbours, counts = columns
    return _Side(starts, neighbours, counts, table, table.sum(axis=0), np.zeros(limit, np.int64))


@kernel
def _exchange(
    words: np.ndarray,
    class_of: np.ndarray,
    right: _Side,
    left: _Side,
    f: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Take each word out of its class, and put it in the best. `gains` is room, by class."""
    for word in words:
        repeats, as_earlier = _gather(word, class_of, right)
        as_later = _gather(word, class_of, left)[1]
        best = class_of[word]
        _move(best, -1, repeats, as_earlier, right, left)
        _move(best, -1, 0, as_later, left, right)
        for g in range(len(gains)):
            # The pairs within g gain from both sides at once, which `_add_gains` takes apart.
            inner, after, before = right.table[g, g], right.of_word[g], left.of_word[g]
            gains[g] = (
                _rise(f, inner + after, before + repeats)
                - _rise(f, inner, before)
                - _rise(f, right.totals[g], as_earlier)
                - _rise(f, left.totals[g], as_later)
            )
        _add_gains(right, f, gains)
        _add_gains(left, f, gains)
        for g in range(FIRST_WORD, len(gains)):
            if gains[g] > gains[best] + 1e-7:
                best = g
        class_of[word] = best
        _move(best, 1, repeats, as_earlier, right, left)
        _move(best, 1, 0, as_later, left, right)


@inline
def _gather(word: int, class_of: np.ndarray, side: _Side) -> tuple[int, int]:
    """Fill `of_word`. Returns how often the word is its own neighbour, and all its pairs."""
    repeats = total = 0
    for g in range(len(side.of_word)):
        side.of_word[g] = 0
    for at in range(side.starts[word], side.starts[word + 1]):
        total += side.counts[at]
        if side.neighbours[at] == word:
            repeats += side.counts[at]
        else:
            side.of_word[class_of[side.neighbours[at]]] += side.counts[at]
    return repeats, total


@inline
def _move(home: int, sign: int, repeats: int, total: int, side: _Side, other: _Side) -> None:
    """Add one side of the word in hand to a class, or take it away."""
    side.totals[home] += sign * total
    side.table[home, home] += sign * repeats
    other.table[home, home] += sign * repeats
    for g in range(len(side.of_word)):
        if side.of_word[g]:
            side.table[g, home] += sign * side.of_word[g]
            other.table[home, g] += sign * side.of_word[g]


@inline
def _add_gains(side: _Side, f: np.ndarray, gains: np.ndarray) -> None:
    for neighbour in range(len(gains)):
        count = side.of_word[neighbour]
        if count:
            for g in range(len(gains)):
                gains[np.uint64(g)] += _rise(f, side.table[neighbour, np.uint64(g)], count)


@inline
def _rise(f: np.ndarray, count: int, more: int) -> float:
    """f(count + more) − f(count)"""
    if count + more < len(f):
        return f[np.uint64(count + more)] - f[np.uint64(count)]
    return (count + more) * math.log(count + more) - count * math.log(max(count, 1))
