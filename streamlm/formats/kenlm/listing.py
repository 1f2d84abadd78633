"""Reads a whole binary: to list a trie's n-grams, or to check any."""

from collections.abc import Iterator

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import ModelError
from streamlm.formats.arpa.text_writer import ArpaRows
from streamlm.formats.kenlm.cursors import SIGN, as_float, load_u32
from streamlm.formats.kenlm.layout import Binary
from streamlm.formats.kenlm.mapped_model import MappedModel
from streamlm.formats.kenlm.probing import home_of, probe
from streamlm.formats.kenlm.search import LARGEST_LOG10
from streamlm.formats.kenlm.trie import children_of, weights_of, word_of
from streamlm.native import as_int, inline, kernel, load_u64

_ROWS_AT_ONCE = 1 << 16
_RECORD, _END, _WORD = range(3)  # the columns of a path


def require_listable(model: MappedModel, verb: str) -> None:
    if not model.binary.is_trie:
        raise ModelError(
            f"cannot {verb} {model.path}: a probing binary holds only the hashes of its n-grams; "
            "give the ARPA file that it was built from, or a trie"
        )


def header_of(model: MappedModel) -> list[int]:
    """How many rows `rows_of` gives for each order."""
    return [int(model.words.is_in_use.sum()), *model.state.ngrams[1:]]


def rows_of(model: MappedModel, order: int) -> Iterator[ArpaRows]:
    """A trie's n-grams of one order, in our ids."""
    ours, in_use = model.words.from_kenlm, model.words.is_in_use
    if order == 1:
        yield ArpaRows(*(each[in_use] for each in (ours[:, None], *model.unigrams())))
    else:
        yield from (ArpaRows(ours.take(ids), *weights) for ids, weights in records_of(model, order))


def records_of(model: MappedModel, order: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Above the unigrams: rows of KenLM's ids, and float32[2, rows] of their weights."""
    path, count = np.zeros((order, 3), np.int64), model.state.ngrams[order - 1]
    path[:, _RECORD] = -1
    for start in range(0, count, _ROWS_AT_ONCE):
        size = min(count - start, _ROWS_AT_ONCE)
        ids, weights = np.empty((size, order), np.uint32), np.empty((2, size), np.float32)
        model.require_sound(_list_records(model.binary, path, ids, weights))
        yield ids, weights
    model.require_sound((order - 1) * bool(path[order - 2, _END] != count))


def check_binary(model: MappedModel) -> None:
    """All that can be verified without a checksum. Raises DamagedModelError."""
    model.unigrams()
    if model.words.is_spelled:
        model.words.all()
    progress.begin("checking", sum(model.state.ngrams[1:]))
    for order, count in enumerate(model.state.ngrams[1:], 2):
        if model.binary.is_trie:
            for ids, _ in records_of(model, order):
                progress.advance(len(ids))
        else:
            model.require_sound(order * (_sound_buckets(model.binary, order - 1) < count))
            progress.advance(count)


@kernel
def _list_records(binary: Binary, path: np.ndarray, ids: np.ndarray, weights: np.ndarray) -> int:
    """Fill uint32[rows, order] and float32[2, rows] with the next records of that order.

    `path` is int64[order, 3]: for the last record listed and each of its ancestors, its index, the
    end of its children, and its word. Returns the order at which damage was met, or 0.
    """
    data, top = binary.data, len(path) - 1
    for row in range(len(ids)):
        depth = top
        while True:
            record, level = path[depth, _RECORD] + 1, binary.levels[depth]
            if depth and record >= path[depth - 1, _END]:
                path[depth, _WORD] = -1
                depth -= 1
                continue
            if record >= (level["size"] if depth else binary.words):
                return depth + 1
            word = word_of(data, level, record) if depth else record
            if word >= binary.words or (depth and word < path[depth, _WORD] + (not word)):
                return depth + 1
            path[depth, _RECORD], path[depth, _WORD] = record, word
            if depth == top:
                break
            low, high = _children(binary, depth, record)
            if low != path[depth, _END] or high < low:
                return depth + 1
            path[depth, _END], depth = high, depth + 1
        probability, backoff = weights_of(data, binary.levels[top], path[top, _RECORD])
        weights[0, row], weights[1, row] = as_float(probability), as_float(backoff)
        if not (weights[0, row] <= LARGEST_LOG10 and weights[1, row] <= LARGEST_LOG10):
            return top + 1
        for column in range(top + 1):
            ids[row, column] = path[top - column, _WORD]
    return 0


@inline
def _children(binary: Binary, depth: int, record: int) -> tuple[int, int]:
    if depth:
        return children_of(binary.data, binary.levels[depth], record)
    at = binary.levels[0]["start"] + 16 * record
    return as_int(load_u64(binary.data, at + 8)), as_int(load_u64(binary.data, at + 24))


@kernel
def _sound_buckets(binary: Binary, depth: int) -> int:
    """How many buckets of a probing table are full; -1 if one is out of reach or has no weight."""
    data, level, full = binary.data, binary.levels[depth], 0
    start, stride, buckets = level["start"], level["stride"], level["size"]
    for at in range(start, start + buckets * stride, stride):
        key = load_u64(data, at)
        if key:
            home = home_of(level, as_int(key))
            if probe(data, start, start + buckets * stride, stride, home, key) < 0:
                return -1
            backoff = as_float(load_u32(data, at + 12) if stride > 12 else 0)
            if not (as_float(load_u32(data, at + 8) | SIGN) <= 0 and backoff <= LARGEST_LOG10):
                return -1
            full += 1
    return full if full < buckets else -1
