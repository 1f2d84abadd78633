"""Scores one sentence in one native call, which is all that a lone call has time for."""

import math
from typing import NamedTuple

import numpy as np

from streamlm.counting.word_table import AS_UNKNOWN, GIVE_UP, PADDING, Marking, Words, split_text
from streamlm.native import kernel
from streamlm.query.cached_scorer import CachedScorer
from streamlm.query.table import Table
from streamlm.query.walk import NO_STEPS, Group, Rule, Steps, TokenScores, log10_products, walk
from streamlm.store.lexicon import Lexicon

_LONGEST = 1 << 14  # bytes
_NEWLINE, _SPACE = 10, 32


class _Call(NamedTuple):
    text: np.ndarray
    request: np.ndarray  # int64[3]: the text's length, bos, eos
    result: np.ndarray  # float64[1]
    ids: np.ndarray
    line_ends: np.ndarray
    scores: TokenScores


class SentenceScorer:
    """Valid while `is_current`. One thread at a time may call it."""

    def __init__(self, lexicon: Lexicon, scorer: CachedScorer) -> None:
        self._lexicon, self._scorer = lexicon, scorer
        self._tables = lexicon.table.words, scorer.table
        call = _Call(
            np.zeros(_LONGEST + 1 + len(PADDING), np.uint8),
            np.zeros(3, np.int64),
            np.zeros(1),
            np.zeros(2 * _LONGEST + 4, np.uint32),
            np.zeros(3, np.int64),
            TokenScores.blank(2 * _LONGEST + 4),
        )
        self._text, self._request, self._result = (array.data for array in call[:3])
        unseen = AS_UNKNOWN if lexicon.complete else GIVE_UP
        self._run = _score.bind(call, *self._tables, unseen, scorer.rule, Group.new(), NO_STEPS)

    def is_current(self) -> bool:
        words, table = self._tables
        return words is self._lexicon.table.words and table is self._scorer.table

    def score(self, sentence: str, bos: bool, eos: bool) -> float:
        """The log10 probability; NaN if the text is long, or needs what is not cached."""
        try:
            text = sentence.encode()
        except UnicodeError:
            return math.nan
        size, request = len(text), self._request
        if size > _LONGEST:
            return math.nan
        self._text[:size] = text
        request[0], request[1], request[2] = size, 1 if bos else 0, 1 if eos else 0
        self._run()
        return self._result[0]


@kernel
def _score(
    call: _Call, words: Words, table: Table, unseen: int, rule: Rule, group: Group, steps: Steps
) -> None:
    text, size = call.text, call.request[0]
    for index in range(size):
        text[index] = _SPACE if text[index] == _NEWLINE else text[index]
    text[size] = _NEWLINE
    marking = Marking(call.request[1], call.request[2], True, False)
    padded = text[: size + 1 + len(PADDING)]
    count = split_text(padded, words, marking, unseen, 0, call.ids, call.line_ends)
    for index in range(count):
        call.ids[index] = words.ids[call.ids[index]]
    ids, every_position = call.ids[: max(count, 0)], call.line_ends[:0]
    if count < 0 or walk(table, rule, ids, 0, every_position, group, call.scores, steps):
        call.result[0] = math.nan
    else:
        log10_products(call.scores.probabilities, call.line_ends, call.result)
