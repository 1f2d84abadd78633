"""`overlap`: how many of each line's n-grams a model has seen."""

import contextlib
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from streamlm.base.errors import UsageError, warn
from streamlm.base.ids import BOS, EOS, FIRST_WORD, GAP, UNK
from streamlm.counting.word_table import LEARN, Marking, WordTable
from streamlm.filtering.matcher import Matcher, recollection_of
from streamlm.filtering.measuring import Measure, measured
from streamlm.native import kernel
from streamlm.query.line_scores import is_stored
from streamlm.query.questions import Questions, view_of
from streamlm.query.view import View
from streamlm.text.decoder import count_lines
from streamlm.text.pieces import ReadOptions
from streamlm.text.sources import read_file

COLUMNS = ("ngrams", "seen", "longest")


@dataclass(frozen=True)
class Overlap:
    """Each array has a value for each line or record."""

    n: int
    ngrams: np.ndarray  # its n-grams of n words, none with a marker
    seen: np.ndarray  # those of them that the model has seen
    longest: np.ndarray  # the most words in a row that lie in seen n-grams
    false_positive_rate: float  # the most that an unseen n-gram's chance of counting as seen is
    expected_false_share: float  # of all that are counted as seen
    caveat: str | None  # why the model may miss n-grams that it took in, if it may


class OverlapCounter:
    """Counts for one model, and keeps the totals of all that it has counted."""

    def __init__(self, model: Questions, n: int | None) -> None:
        self._model, self.n = model, checked_n(n, model.order)
        with view_of(model) as view:
            known = recollection_of(view)
            self.caveat, self.false_positive_rate = known.caveat, known.false_positive_rate(self.n)
        self.ngrams = self.seen = 0
        self._expected_false = 0.0

    @property
    def expected_false_share(self) -> float:
        return min(self._expected_false / self.seen, 1.0) if self.seen else 0.0

    def warn_of_misses(self) -> None:
        if self.caveat:
            warn(f"overlap may miss n-grams that were in the model's text: {self.caveat}")

    def rows(self, view: View, texts: Iterable[bytes]) -> Iterator[np.ndarray]:
        """int64[lines, COLUMNS], from canonical texts of whole lines."""
        matcher, waiting = Matcher(recollection_of(view), self.n), deque[bytes]()
        matching = View(view.settings, view.lexicon, lambda: matcher, view.resources)
        false_before = self._expected_false

        def noted() -> Iterator[bytes]:
            for text in texts:
                waiting.append(text)
                yield text

        for tokens, scores in matching.score_lines(noted(), bos=True, eos=True):
            rows = np.empty((len(tokens.line_ends) - 1, len(COLUMNS)), np.int64)
            ids, scored = tokens.ids, _take_lines(waiting, len(rows))
            if view.settings.closed_vocabulary:  # it took unknown words in as <unk>
                ids = np.where(ids == UNK, np.uint32(FIRST_WORD), ids)
            elif any(map(_spells_unk, scored)):
                ids = np.where(_is_spelled_unk(scored, view), np.uint32(FIRST_WORD), ids)
            _count(ids, scores.orders, tokens.line_ends, self.n, rows)
            self.ngrams += int(rows[:, 0].sum())
            self.seen += int(rows[:, 1].sum())
            self._expected_false = false_before + matcher.expected_false
            yield rows

    def of_files(self, files: list[str], reading: ReadOptions) -> Iterator[np.ndarray]:
        """A pipe is answered a line at a time."""
        reading = replace(reading, by_line=True)
        for path in files:
            pieces = read_file(path, self._model.settings, reading)
            for _, columns in measured(pieces, self._opened, read_ahead=is_stored(path)):
                yield from columns

    def of_texts(self, texts: Iterable[bytes]) -> Iterator[np.ndarray]:
        with view_of(self._model) as view:
            yield from self.rows(view, texts)

    def result(self, rows: Iterable[np.ndarray]) -> Overlap:
        ngrams, seen, longest = np.concatenate([np.empty((0, len(COLUMNS)), np.int64), *rows]).T
        self.warn_of_misses()
        promise = self.false_positive_rate, self.expected_false_share, self.caveat
        return Overlap(self.n, ngrams, seen, longest, *promise)

    @contextlib.contextmanager
    def _opened(self) -> Iterator[list[Measure]]:
        with view_of(self._model) as view:
            yield [lambda texts: self.rows(view, texts)]


def checked_n(n: object, order: int) -> int:
    if n is None:
        return order
    if not isinstance(n, Integral) or not 1 <= int(n) <= order:
        raise UsageError(
            f"n is {n!r}, and the model's order is {order}; give from 1 to {order}, "
            "or ingest the text into a new model with a higher --order"
        )
    return int(n)


def _take_lines(waiting: deque[bytes], lines: int) -> list[bytes]:
    taken = []
    while lines > 0:
        taken.append(waiting.popleft())
        lines -= count_lines(taken[-1])
    return taken


def _spells_unk(text: bytes) -> bool:
    return b"<unk>" in text or b"<UNK>" in text


def _is_spelled_unk(texts: list[bytes], view: View) -> np.ndarray:
    """By position: the text itself says `<unk>`, as some corpora do, and not some unknown word."""
    marked = not view.settings.unbroken
    table = WordTable()
    numbers = table.split(b"".join(texts), Marking(marked, marked, keep_blank=True), LEARN).ids
    return table.words.ids[numbers] == UNK


@kernel
def _count(
    ids: np.ndarray, orders: np.ndarray, line_ends: np.ndarray, n: int, rows: np.ndarray
) -> None:
    """Fill int64[lines, COLUMNS]. A marker parts sentences, and no n-gram with UNK is seen."""
    for line in range(len(rows)):
        ngrams = seen = longest = words = known = run = 0
        since_seen = n + 1  # words since the end of the last seen n-gram
        for at in range(line_ends[line], line_ends[line + 1]):
            word = ids[at]
            if word == GAP or word == BOS or word == EOS:  # noqa: SIM109
                words, known, since_seen = 0, 0, n + 1
                continue
            words, since_seen = words + 1, since_seen + 1
            known = 0 if word == UNK else known + 1
            ngrams += words >= n
            if known >= n and orders[at] >= n:
                run = run + since_seen if since_seen <= n else n
                seen, longest, since_seen = seen + 1, max(longest, run), 0
        rows[line, 0], rows[line, 1], rows[line, 2] = ngrams, seen, longest
