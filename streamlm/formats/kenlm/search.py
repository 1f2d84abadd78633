"""Scores tokens, and finds a context's followers, in a binary of either structure.

These kernels take streamlm's ids. They stop at the first sign of damage, and note it in
`work.fault`; their results then mean nothing.
"""

import math

import numpy as np

from streamlm.base.ids import BOS, EOS, FIRST_WORD, GAP
from streamlm.formats.kenlm.cursors import GROUP, NO_EXTENSION, Work, as_float
from streamlm.formats.kenlm.layout import Binary
from streamlm.formats.kenlm.probing import enter_tables, move_in_tables
from streamlm.formats.kenlm.trie import enter_trie, move_in_trie
from streamlm.native import Record, as_int, inline, kernel, prefetch
from streamlm.store.tree.batch import FIRST, SIZE

ID_SHIFT = FIRST_WORD - 1  # from KenLM's id of an ordinary word to ours
LARGEST_LOG10 = 99  # no model has a larger weight
LN_10 = math.log(10)


@kernel
def score_tokens(
    binary: Binary,
    work: Work,
    ids: np.ndarray,
    cells: np.ndarray,
    probabilities: np.ndarray,
    orders: np.ndarray,
) -> None:
    """Give ids[FIRST:][:SIZE] their float64 probabilities and uint8 matched orders."""
    first, end, work.fault[0] = cells[FIRST], cells[FIRST] + cells[SIZE], 0
    for start in range(first, end, GROUP - 1):
        lead, stop = max(start - 1, 0), min(start + GROUP - 1, end)
        match(binary, work, ids, lead, stop)
        if work.fault[0]:
            return
        for token in range(start, stop):
            row, place = np.uint64(token - lead), np.uint64(token - first)
            if not token or _is_wall(ids[np.uint64(token)]):
                probabilities[place], orders[place] = 1.0, 0
                continue
            log10, before = work.probabilities[row], row - np.uint64(1)
            for depth in range(work.orders[row] - 1, work.prefixes[before]):
                log10 += work.backoffs[before, np.uint64(depth)]
            if not log10 <= LARGEST_LOG10:
                work.fault[0] = work.orders[row]
            probabilities[place], orders[place] = math.exp(LN_10 * log10), work.orders[row]


@kernel
def find_followers(
    binary: Binary,
    work: Work,
    context: np.ndarray,
    words: np.ndarray,
    log10s: np.ndarray,
    backoffs: np.ndarray,
) -> None:
    """For each of the uint32 `words`, the float32 log10 p(w|context), or NaN if it backs off to
    its unigram. backoffs[d] gets the log10 weight that a match of d + 1 words pays.
    """
    last = len(context) - 1
    match(binary, work, context, last, last + 1)
    backoffs[len(backoffs) - 1] = 0
    for depth in range(len(backoffs) - 2, -1, -1):
        own = work.backoffs[0, depth] if depth < work.prefixes[0] else 0.0
        backoffs[depth] = backoffs[depth + 1] + own
        if not backoffs[depth] <= LARGEST_LOG10:
            work.fault[0] = depth + 1
    for start in range(0, len(words), GROUP):
        size = 0
        for token in range(start, min(start + GROUP, len(words))):
            cursor, log10s[token] = work.cursors[np.uint64(size)], math.nan
            _enter(binary, cursor, token, words[token])
            size += cursor["grows"]
        for depth in range(1, work.prefixes[0] + 1):
            word, moved, size = kenlm_id(binary, context[last + 1 - depth]), size, 0
            for index in range(moved):
                work.cursors[np.uint64(index)]["word"] = word
            _move(binary, work, moved, depth)
            if work.fault[0]:
                return
            for index in range(moved):
                cursor = work.cursors[np.uint64(index)]
                if cursor["found"]:
                    log10 = as_float(cursor["probability"]) + backoffs[depth]
                    if not log10 <= LARGEST_LOG10:
                        work.fault[0] = depth + 1
                    log10s[cursor["token"]] = log10
                    _copy(cursor, work.cursors[np.uint64(size)])
                    size += cursor["grows"]


@kernel
def match(binary: Binary, work: Work, ids: np.ndarray, lead: int, stop: int) -> None:
    """Fill a row of `work` for each of ids[lead:stop], from the n-grams that end there.

    Every stored n-gram's prefix is stored, so a match is at most one longer than the one before.
    """
    unigrams, top = binary.levels[0], len(binary.levels) - 1
    for token in range(lead, stop):
        word = kenlm_id(binary, ids[np.uint64(token)])
        prefetch(binary.data, unigrams["start"] + word * unigrams["stride"])
    size = 0
    for token in range(lead, stop):
        row, cursor = np.uint64(token - lead), work.cursors[np.uint64(size)]
        work.orders[row] = work.prefixes[row] = 0
        _enter(binary, cursor, token, ids[np.uint64(token)])
        cursor["found"] = 1
        size += ids[np.uint64(token)] != GAP
    for depth in range(top + 1):
        moved, size = size, 0
        for index in range(moved):
            cursor = work.cursors[np.uint64(index)]
            if not cursor["found"]:
                continue
            token = cursor["token"]
            row = np.uint64(token - lead)
            work.probabilities[row], work.orders[row] = as_float(cursor["probability"]), depth + 1
            if depth == top:
                continue
            work.backoffs[row, np.uint64(depth)] = as_float(cursor["backoff"])
            if cursor["backoff"] != NO_EXTENSION:
                work.prefixes[row] = depth + 1
            if token == depth or _is_wall(ids[np.uint64(token - depth)]):
                continue
            earlier, kept = ids[np.uint64(token - depth - 1)], work.cursors[np.uint64(size)]
            follows = work.prefixes[row - np.uint64(1)] > depth if row else earlier != GAP
            size += follows & (cursor["grows"] != 0)
            _copy(cursor, kept)
            kept["word"] = kenlm_id(binary, earlier)
        if not size:
            return
        _move(binary, work, size, depth + 1)
        if work.fault[0]:
            return


@inline
def _is_wall(id_: int) -> bool:
    return (id_ == GAP) | (id_ == BOS)


@inline
def kenlm_id(binary: Binary, id_: int) -> int:
    word = as_int(id_) - ID_SHIFT
    word = word if 0 < word < binary.words else 0
    return binary.bos if id_ == BOS else binary.eos if id_ == EOS else word


@inline
def _enter(binary: Binary, cursor: Record, token: int, id_: int) -> None:
    cursor["token"], cursor["word"] = token, kenlm_id(binary, id_)
    if binary.is_trie:
        enter_trie(binary, cursor)
    else:
        enter_tables(binary, cursor)


@inline
def _move(binary: Binary, work: Work, size: int, depth: int) -> None:
    if binary.is_trie:
        move_in_trie(binary, work, size, depth)
    else:
        move_in_tables(binary, work, size, depth)


@inline
def _copy(cursor: Record, to: Record) -> None:
    to["token"], to["low"], to["high"] = cursor["token"], cursor["low"], cursor["high"]
