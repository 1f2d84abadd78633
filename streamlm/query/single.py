"""Scores one sentence or one word in one native call: a lone call has time for no more."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from streamlm.base.errors import ModelError
from streamlm.base.ids import BOS, EOS, GAP, UNK
from streamlm.base.settings import Settings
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
from streamlm.native import Bound, Kernel, in_turn, kernel
from streamlm.query.recursion import log10_products
from streamlm.query.scorer import ALL_WORDS, Scorer
from streamlm.query.walk import MOST_IDS
from streamlm.store.lexicon import Lexicon, is_one_word
from streamlm.store.tree.batch import FIRST, SIZE, STEP, Batch
from streamlm.text.tokenizers import Line, canonical_texts, context_words, is_verbatim

_LONGEST = MOST_IDS // 2 - 4  # bytes
_NEWLINE, _SPACE, _NOT_UTF8 = 10, 32, 255
# The cells of a call. `_LISTS` asks for each token's score too.
_SIZE, _MARKS, _REFUSED, _TOKENS, _ORDER, _OOV, _MATCH_START = range(7)
_BOS, _EOS, _LISTS = 1, 2, 4


class _Call(NamedTuple):
    text: np.ndarray
    cells: np.ndarray  # int64: the small arguments and results
    result: np.ndarray  # float64[1]
    offsets: np.ndarray  # int64: a sentence's line ends, or where each word starts
    # By predicted token, with `_LISTS`.
    log10_probs: np.ndarray
    orders: np.ndarray
    oov: np.ndarray


class SingleScorer:
    """Valid while `is_current`. One thread at a time may call it.

    It gives NaN for a text that is long, or that needs a fresh look at the file.
    """

    def __init__(self, lexicon: Lexicon, scorer: Scorer, settings: Settings) -> None:
        self._scorer, self._settings, self._verbatim = scorer, settings, is_verbatim(settings)
        self._lexicon, self._words = lexicon, lexicon.table.words
        self._walker, self._matters = self._new_walker()
        self._call = call = _Call(
            np.zeros(_LONGEST + 1 + len(PADDING), np.uint8),
            np.zeros(7, np.int64),
            np.zeros(1),
            np.empty(MOST_IDS, np.int64),
            np.empty(MOST_IDS),
            np.empty(MOST_IDS, np.uint8),
            np.empty(MOST_IDS, bool),
        )
        views: list[Any] = [array.data for array in call]  # quicker to index than arrays
        (self._text, self._cells, self._result), self._lists = views[:3], views[4:]

    def is_current(self) -> bool:
        return self._words is self._lexicon.table.words and self._walker.table is self._scorer.table

    def sentence(self, line: Line, bos: bool = True, eos: bool = True, lists: int = 0) -> float:
        if self._verbatim and type(line) is str:
            try:
                text = line.encode()
            except UnicodeError:
                return math.nan
        else:
            text = next(canonical_texts([line], self._settings, one_line_each=True))[:-1]
        size, cells = len(text), self._cells
        if size > _LONGEST:
            return math.nan
        self._text[:size] = text
        cells[_SIZE], cells[_MARKS] = size, (_BOS if bos else 0) | (_EOS if eos else 0) | lists
        self._run_sentence()
        result = self._result[0]
        return (
            result if result == result else _retry(self._walker, self._run_sentence, self._result)
        )

    def token_scores(
        self, line: Line, bos: bool, eos: bool
    ) -> list[tuple[float, int, bool]] | None:
        if math.isnan(self.sentence(line, bos, eos, _LISTS)):
            return None
        size, (log10_probs, orders, oov) = self._cells[_TOKENS], self._lists
        return list(zip(log10_probs[:size].tolist(), orders[:size].tobytes(), oov[:size].tolist()))  # noqa: B905

    @property
    def last_tokens(self) -> int:
        """How many the last sentence had."""
        return self._cells[_TOKENS]

    @cached_property
    def word(self) -> Callable[[bytes, str], tuple[float, bytes]]:
        """From a context and a word: its log10 probability, and the words that a later one can
        still match. In both contexts a space follows each word.

        It is a closure, since a call has little time even for looking up attributes.
        """
        run, walker = self._around_the_walk(_split_words, _finish_word, self._matters), self._walker
        buffer, cells, results = self._text[:_LONGEST], self._cells, self._result
        spell = str.encode if self._verbatim else partial(_respelled, self._settings)

        def score(context: bytes, word: str) -> tuple[float, bytes]:
            text = context + spell(word) + b" \xff"
            if " " in word or (size := len(text)) > _LONGEST:
                return math.nan, b""
            buffer[:size] = text
            run()
            result = results[0]
            if result != result:
                result = _retry(walker, run, results)
            start = cells[_MATCH_START]
            return result, text[start:-1] if start >= 0 else b"<unk> "

        return score

    @property
    def last_match(self) -> tuple[int, bool]:
        """The last word's matched order, and whether it is unknown."""
        return self._cells[_ORDER], bool(self._cells[_OOV])

    @cached_property
    def _run_sentence(self) -> Callable[[], object]:
        return self._around_the_walk(_split_sentence, _sum_sentence)

    def _new_walker(self) -> tuple[Any, np.ndarray]:
        """With the uint8 array that starts with how many words matter after a lone word."""
        walker = self._scorer.new_walker()
        forgets = self._scorer.forgets_unmatched_words
        return walker, walker.batch.orders if forgets else np.full(1, ALL_WORDS, np.uint8)

    def _joined(self, before: Bound, after: Bound, brief: bool) -> Callable[[], object]:
        return in_turn(before, *self._walker.calls(), after, brief=brief)

    def _around_the_walk(self, before: Kernel, after: Kernel, *more: Any) -> Callable[[], object]:
        walker, unseen = self._walker, AS_UNKNOWN if self._lexicon.complete else GIVE_UP
        return self._joined(
            before.bind(self._call, self._words, unseen, walker.batch),
            after.bind(self._call, walker.batch, walker.probabilities, walker.wanted, *more),
            brief=after is _finish_word,
        )


def _respelled(settings: Settings, word: str) -> bytes:
    """What is not one word is left empty, and so refused."""
    return context_words([word], settings)[0] if is_one_word(word.encode()) else b""


def _retry(walker: Any, run: Callable[[], object], results: Any) -> float:
    """Outside a transaction a merge may have taken the rows away. The caller will find out."""
    try:
        walker.supply(run)
    except ModelError:
        return math.nan
    return results[0]


@kernel
def _split_sentence(call: _Call, words: Words, unseen: int, batch: Batch) -> None:
    """Make `call.text` the batch, as one line."""
    text, size, marks = call.text, call.cells[_SIZE], call.cells[_MARKS]
    for index in range(size):
        text[index] = _SPACE if text[index] == _NEWLINE else text[index]
    text[size] = _NEWLINE
    marking = Marking(marks & _BOS, (marks & _EOS) >> 1, 1, 0)  # type: ignore[arg-type]
    padded = text[: size + 1 + len(PADDING)]
    count = split_text(padded, words, marking, unseen, 0, batch.ids, call.offsets)
    for index in range(count):
        batch.ids[index] = words.ids[np.uint64(batch.ids[index])]
    batch.cells[FIRST], batch.cells[STEP], batch.cells[SIZE] = 0, 1, max(count, 0)
    call.cells[_REFUSED] = count < 0


@kernel
def _sum_sentence(call: _Call, batch: Batch, probabilities: np.ndarray, wanted: np.ndarray) -> None:
    """The result is NaN if a word or a page is not in memory."""
    call.result[0], tokens = math.nan, 0
    if call.cells[_REFUSED] or wanted[0]:
        return
    log10_products(probabilities, call.offsets, call.result)
    for index in range(batch.cells[SIZE]):
        if call.cells[_MARKS] & _LISTS:
            call.log10_probs[tokens] = math.log10(probabilities[index])
            call.orders[tokens], call.oov[tokens] = batch.orders[index], batch.ids[index] == UNK
        tokens += batch.orders[index] > 0
    call.cells[_TOKENS] = tokens


@kernel
def _split_words(call: _Call, words: Words, unseen: int, batch: Batch) -> None:
    """Make the last word of `call.text` the batch. A space ends each word, and _NOT_UTF8 all."""
    call.cells[_REFUSED], batch.cells[SIZE], batch.ids[0] = 1, 0, GAP
    at = last = 0
    while call.text[at] != _NOT_UTF8:
        if is_separator(call.text[at]):
            return
        length = word_length(call.text, at)
        number = number_of(call.text, at, length, words, unseen)
        if number < 0 or call.text[at + length] != _SPACE:
            return
        last += 1
        batch.ids[last], call.offsets[last] = words.ids[number], at
        at += length + 1
    call.offsets[last + 1] = at
    if batch.ids[last] != BOS:
        batch.cells[FIRST], batch.cells[STEP], batch.cells[SIZE] = last, 1, 1
        call.cells[_REFUSED] = 0


@kernel
def _finish_word(
    call: _Call, batch: Batch, probabilities: np.ndarray, wanted: np.ndarray, matters: np.ndarray
) -> None:
    """As `_sum_sentence`. It also finds where the word's match starts."""
    call.result[0] = math.nan
    if call.cells[_REFUSED] or wanted[0]:
        return
    last, order = batch.cells[FIRST], batch.orders[0]
    word = batch.ids[last]
    kept = 0 if word == EOS else min(matters[0], batch.findings.shape[1] - 1, last)
    call.cells[_ORDER], call.cells[_OOV] = order, word == UNK
    call.cells[_MATCH_START] = -1 if word == UNK and kept == 1 else call.offsets[last + 1 - kept]
    call.result[0] = math.log10(probabilities[0])
