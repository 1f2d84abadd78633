"""Bloom filters of a binary's n-grams, which spare most of the searches for a context's followers.

Neither structure lists a context's followers, so every candidate takes a search in the file. A
filter is far smaller than the file, and rules out all but one in a hundred of the absent ones.
"""

import numpy as np

from streamlm.formats.kenlm.layout import Binary
from streamlm.formats.kenlm.listing import records_of
from streamlm.formats.kenlm.mapped_model import MappedModel
from streamlm.formats.kenlm.probing import longer_key
from streamlm.formats.kenlm.search import kenlm_id
from streamlm.native import as_int, inline, kernel, load_u64

_KEYS_PER_CELL = 5  # of 64 bits
_KEYS_PER_SEARCH = 4  # adding so many to a filter costs about as much as one search
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_WORDS_AT_ONCE = 512


class Sieve:
    """For one order. Its filter is made once the searches without it have cost as much, if it fits
    in `memory`. Threads may use it together.
    """

    def __init__(self, model: MappedModel, order: int, memory: int) -> None:
        self._model, self._order, ngrams = model, order, model.state.ngrams[order - 1]
        self._size, self._searches_left = ngrams // _KEYS_PER_CELL + 1, ngrams // _KEYS_PER_SEARCH
        self._unclaimed = {"filter": 8 * self._size <= memory and self._size < 1 << 32}
        self._cells: np.ndarray | None = None

    def sift(self, context: np.ndarray, words: np.ndarray) -> np.ndarray:
        """The places of those uint32 words that may be stored after the context's last ids."""
        self._searches_left -= len(words)
        if self._searches_left < 0 and self._unclaimed.pop("filter", False):
            self._cells = self._filled()
        if self._cells is None:
            return np.arange(len(words))
        places, last = np.empty(len(words), np.int64), context[1 - self._order :]
        room = np.empty((2, _WORDS_AT_ONCE), np.int64)
        return places[: _sift(self._model.binary, self._cells, last, words, *room, places)]

    def _filled(self) -> np.ndarray:
        binary, cells = self._model.binary, np.zeros(self._size, np.uint64)
        if binary.is_trie:
            for ids, _ in records_of(self._model, self._order):
                _add_ngrams(ids, cells)
        else:
            _add_table(binary, self._order - 1, cells)
        return cells


@kernel
def _sift(
    binary: Binary,
    cells: np.ndarray,
    context: np.ndarray,
    words: np.ndarray,
    keys: np.ndarray,
    spots: np.ndarray,
    places: np.ndarray,
) -> int:
    """`context` has one or two ids. Returns how many `places` are filled.

    It works in the int64 `keys` and `spots`, a step at a time, so that each loop is vectorised or
    has many reads under way.
    """
    nearest, furthest = kenlm_id(binary, context[len(context) - 1]), kenlm_id(binary, context[0])
    passed = 0
    for start in range(0, len(words), len(keys)):
        some = words[start : start + len(keys)]
        for index in range(len(some)):
            key = longer_key(kenlm_id(binary, some[index]), nearest)
            keys[index] = key = longer_key(key, furthest) if len(context) > 1 else key
            spots[index] = _cell_of(cells, key)
        for index in range(len(some)):
            spots[index] = cells[np.uint64(spots[index])]
        for index in range(len(some)):
            spots[index] = _bits_of(keys[index]) & ~np.uint64(spots[index])
        for index in range(len(some)):
            if not spots[index]:
                places[np.uint64(passed)], passed = start + index, passed + 1
    return passed


@kernel
def _add_ngrams(ids: np.ndarray, cells: np.ndarray) -> None:
    """Rows of KenLM's ids, in reading order."""
    for row in ids:
        key = as_int(row[len(row) - 1])
        for column in range(len(row) - 2, -1, -1):
            key = longer_key(key, as_int(row[column]))
        cells[np.uint64(_cell_of(cells, key))] |= _bits_of(key)


@kernel
def _add_table(binary: Binary, depth: int, cells: np.ndarray) -> None:
    """The keys of a probing table. That of the empty buckets does no harm."""
    level = binary.levels[depth]
    for bucket in range(level["size"]):
        key = as_int(load_u64(binary.data, level["start"] + bucket * level["stride"]))
        cells[np.uint64(_cell_of(cells, key))] |= _bits_of(key)


@inline
def _cell_of(cells: np.ndarray, key: int) -> int:
    return as_int(
        (np.uint64(key) * _MIXER >> np.uint64(32)) * np.uint64(len(cells)) >> np.uint64(32)
    )


@inline
def _bits_of(key: int) -> np.uint64:
    bits = 1 << (key >> 58 & 63) | 1 << (key >> 52 & 63) | 1 << (key >> 46 & 63)
    return np.uint64(bits | 1 << (key >> 40 & 63))
