"""Scores one sentence or one word in one native call: a lone call has time for no more."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamlm.base.ids import BOS, EOS, GAP, UNK
from streamlm.counting.word_table import (
    AS_UNKNOWN,
    GIVE_UP,
    PADDING,
    Marking,
    Words,
    is_separator,
    number_of,
    split_text,
    word_length,
)
from streamlm.native import kernel
from streamlm.query.cached_scorer import CachedScorer
from streamlm.query.table import Table
from streamlm.query.walk import (
    NO_STEPS,
    Group,
    Rule,
    Steps,
    TokenScores,
    log10_products,
    prefetch_contexts,
    walk,
)
from streamlm.store.lexicon import Lexicon

_LONGEST = 1 << 14  # bytes
_NEWLINE, _SPACE = 10, 32
_SIZE, _BOS, _EOS, _WORD_START, _ORDER, _OOV, _MATCH_START = range(7)


class _Call(NamedTuple):
    text: np.ndarray
    cells: np.ndarray  # int64: the small arguments and results
    result: np.ndarray  # float64[1]
    ids: np.ndarray
    offsets: np.ndarray  # int64: a sentence's line ends, or where each word starts
    scores: TokenScores
    group: Group
    steps: Steps


class SingleScorer:
    """Valid while `is_current`. One thread at a time may call it.

    It gives NaN for a text that is long, or needs what is not cached.
    """

    def __init__(self, lexicon: Lexicon, scorer: CachedScorer) -> None:
        self._lexicon, self._scorer = lexicon, scorer
        self._words, self._table = lexicon.table.words, scorer.table
        most_ids = 2 * _LONGEST + 4
        call = _Call(
            np.zeros(_LONGEST + 1 + len(PADDING), np.uint8),
            np.zeros(7, np.int64),
            np.zeros(1),
            np.zeros(most_ids, np.uint32),
            np.zeros(most_ids, np.int64),
            TokenScores.blank(most_ids),
            Group.new(),
            NO_STEPS,
        )
        self._text, self._cells, self._result = (array.data for array in call[:3])
        unseen = AS_UNKNOWN if lexicon.complete else GIVE_UP
        self._arguments = call, self._words, unseen, self._table, scorer.rule
        self._run_sentence = _score_sentence.bind(*self._arguments)
        self._run_word: Callable[[], object] | None = None

    def is_current(self) -> bool:
        return self._words is self._lexicon.table.words and self._table is self._scorer.table

    def sentence(self, sentence: str, bos: bool, eos: bool) -> float:
        try:
            text = sentence.encode()
        except UnicodeError:
            return math.nan
        size, cells = len(text), self._cells
        if size > _LONGEST:
            return math.nan
        self._text[:size] = text
        cells[_SIZE], cells[_BOS], cells[_EOS] = size, 1 if bos else 0, 1 if eos else 0
        self._run_sentence()
        return self._result[0]

    def word(self, context: bytes, word: str) -> tuple[float, bytes]:
        """The log10 probability, and the words that a later one can still match.

        In both contexts a space follows each word.
        """
        text, cells = b"%b%b " % (context, word.encode()), self._cells
        size = len(text)
        if size > _LONGEST:
            return math.nan, b""
        self._text[:size] = text
        cells[_SIZE] = size
        cells[_WORD_START] = len(context)
        if not self._run_word:  # those who score only sentences need not wait for it to compile
            self._run_word = _score_word.bind(*self._arguments)
        self._run_word()
        start = cells[_MATCH_START]
        return self._result[0], text[start:] if start >= 0 else b"<unk> "

    @property
    def last_match(self) -> tuple[int, bool]:
        """The last word's matched order, and whether it is unknown."""
        return self._cells[_ORDER], bool(self._cells[_OOV])


@kernel
def _score_sentence(call: _Call, words: Words, unseen: int, table: Table, rule: Rule) -> None:
    """Score `call.text` as one line; the result is NaN if anything is not cached."""
    text, size = call.text, call.cells[_SIZE]
    for index in range(size):
        text[index] = _SPACE if text[index] == _NEWLINE else text[index]
    text[size] = _NEWLINE
    marking = Marking(call.cells[_BOS], call.cells[_EOS], 1, 0)  # type: ignore[arg-type]
    padded = text[: size + 1 + len(PADDING)]
    count = split_text(padded, words, marking, unseen, 0, call.ids, call.offsets)
    for index in range(count):
        call.ids[index] = words.ids[call.ids[index]]
    ids, every_position = call.ids[: max(count, 0)], call.offsets[:0]
    if count < 0 or walk(table, rule, ids, 0, every_position, call.group, call.scores, call.steps):
        call.result[0] = math.nan
    else:
        log10_products(call.scores.probabilities, call.offsets, call.result)


@kernel
def _score_word(call: _Call, words: Words, unseen: int, table: Table, rule: Rule) -> None:
    """Score the last word of `call.text`, and find where its match starts."""
    call.result[0], call.ids[0] = math.nan, GAP
    at = last = 0
    while at < call.cells[_SIZE]:
        if is_separator(call.text[at]):
            return
        length = word_length(call.text, at)
        number = number_of(call.text, at, length, words, unseen)
        if number < 0:
            return
        last += 1
        call.ids[last], call.offsets[last] = words.ids[number], at
        at += length + 1
    word, ids = call.ids[last], call.ids[: last + 1]
    if call.offsets[last] != call.cells[_WORD_START] or word == BOS:
        return
    prefetch_contexts(table, ids, last, rule.max_depth)
    if walk(table, rule, ids, last, call.offsets[:0], call.group, call.scores, call.steps):
        return
    order = call.scores.orders[last]
    kept = 0 if word == EOS else min(order, rule.max_depth)
    call.offsets[last + 1] = at
    call.cells[_ORDER], call.cells[_OOV] = order, word == UNK
    call.cells[_MATCH_START] = -1 if word == UNK and kept == 1 else call.offsets[last + 1 - kept]
    call.result[0] = math.log10(call.scores.probabilities[last])
