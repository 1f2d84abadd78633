"""The scores of every next token after each of many contexts, as a decoder takes them."""

import math
from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from streamlm.base.errors import UsageError
from streamlm.base.ids import BOS, EOS, GAP, UNK
from streamlm.native import kernel
from streamlm.query.scorer import Distributions
from streamlm.query.view import View
from streamlm.text.subwords import subwords_of
from streamlm.text.subwords.numbered import NO_ID, is_id, is_id_list
from streamlm.text.tokenizers import context_words

_NO_WORD, _POOLED = -1, -2  # in place of a column
_MOST_IDS = 1 << 24
_LEAST_ROWS, _CELLS_PER_THREAD = 8, 1 << 20
_LOG10_E = np.float32(math.log10(math.e))


class _Base(NamedTuple):
    """What all the rows share of `Distributions.base`."""

    log10s: np.ndarray  # float32[columns]; NaN in those that share the pool
    total: float
    pooled: float
    sharers: int  # 0: the pool is dropped. -1: there is none, and rows are not scaled to sum to 1


class Columns:
    """The columns of one commit: its vocabulary, or else a tokeniser's ids.

    Tokens that the model has not seen share a *pool*: the probability of `<unk>`, and of any word
    that is no token.
    """

    def __init__(self, view: View, size: int | None, eos_id: int | None) -> None:
        spellings, subwords = view.lexicon.spellings, subwords_of(view.settings)
        words, self.are_ids = spellings.predictable, size is not None
        self.size = len(words) if size is None else size
        self.of_word = np.full(len(spellings.names), _NO_WORD, np.int32)
        self._base: tuple[np.ndarray, _Base] | None = None
        if not (subwords and size):
            self.of_word[words] = np.arange(len(words))
            return
        ids = subwords.ids_of(spellings.names[words].tolist())
        ids[(ids >= size) | (ids == eos_id) | (ids == NO_ID) | (words == UNK)] = _POOLED
        self.of_word[words] = ids
        self.of_word[EOS] = _NO_WORD if eos_id is None else eos_id
        # For contexts: the model's id of each of the tokeniser's.
        self.words = np.full(max(size, subwords.size or 0), UNK, np.uint32)
        own = subwords.ids_of(spellings.names.tolist())
        fits = np.flatnonzero((own != NO_ID) & (own < len(self.words)))
        self.words[own[fits]] = np.where(fits == EOS, BOS, fits)
        if eos_id is not None:
            self.words[eos_id] = BOS

    def write(self, distributions: Distributions, rows: np.ndarray, out: np.ndarray) -> None:
        listed = distributions.probabilities
        with np.errstate(divide="ignore"):
            logs = np.log(listed, out=np.empty(len(listed), np.float32))
            base = self._base_of(distributions.base)
        _write_rows(distributions, logs, base, self.of_word, rows, out)

    def _base_of(self, base: np.ndarray) -> _Base:
        if not (self._base and self._base[0] is base):
            log10s, placed = np.full(self.size, np.nan, np.float32), self.of_word >= 0
            log10s[self.of_word[placed]] = np.log10(base[placed])
            total, pooled = (
                base[self.of_word != _NO_WORD].sum(),
                base[self.of_word == _POOLED].sum(),
            )
            sharers = self.size - np.count_nonzero(placed) if self.are_ids else -1
            self._base = base, _Base(log10s, float(total), float(pooled), int(sharers))
        return self._base[1]


def next_scores(view: View, contexts: Iterable, size: int | None, eos_id: int | None) -> np.ndarray:
    if isinstance(contexts, str | bytes) or not isinstance(contexts, Iterable):
        raise UsageError("expected a list of contexts; put a lone context in a list")
    columns = _columns_of(view, size, eos_id)
    ids, ends = _context_ids(view, contexts, columns)
    scorer, out = view.scorer, np.empty((len(ends), columns.size), np.float32)
    scorer.expect(len(ids))
    # Contexts that end alike share their followers, so they are put side by side.
    sequence = np.lexsort([ids[np.maximum(ends - back, 0)] for back in (3, 2, 1)])

    def work(rows: np.ndarray) -> None:
        for distributions in scorer.distributions(ids, ends[rows]):
            columns.write(distributions, rows, out)
            rows = rows[len(distributions.scales) :]

    shares = min(view.resources.threads, len(out) // _LEAST_ROWS, out.size // _CELLS_PER_THREAD)
    if shares > 1 and scorer.warm:
        work(sequence[:1])  # what is made on first use is then made once
        list(view.resources.map(work, np.array_split(sequence[1:], shares)))
    elif len(out):
        work(sequence)
    return out


def _columns_of(view: View, size: int | None, eos_id: int | None) -> Columns:
    subwords = subwords_of(view.settings)
    if subwords:
        size = subwords.size if size is None else size
    elif size is not None or eos_id is not None:
        raise UsageError(
            f"size and eos_id describe a tokenizer's ids, but the model's is "
            f"{view.settings.tokenizer}; use a model with sentencepiece:FILE, hf:FILE or ids"
        )
    if size is not None and not (is_id(size) and 0 < size <= _MOST_IDS):
        raise UsageError(f"size is {size!r}; give the number of ids, from 1 to {_MOST_IDS:,}")
    if eos_id is not None and not (is_id(eos_id) and 0 <= eos_id < (size or 0)):
        raise UsageError(f"eos_id is {eos_id!r}, and size is {size}; give an id below the size")
    if subwords and eos_id is None and (subwords.eos_id or 0) < (size or 0):
        eos_id = subwords.eos_id
    if (size, eos_id) not in view.columns:
        view.columns[size, eos_id] = Columns(view, size, eos_id)
    return view.columns[size, eos_id]


def _context_ids(view: View, given: Iterable, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """All the contexts' ids, each led by GAP or BOS, and where each context ends."""
    tolist = getattr(given, "tolist", None)  # arrays and tensors
    contexts = tolist() if tolist else [c.tolist() if hasattr(c, "tolist") else c for c in given]
    takes_ids = subwords_of(view.settings) is not None
    numbered = np.array([takes_ids and (is_id_list(c) or c in ([], ())) for c in contexts], bool)
    mapped = numbered & columns.are_ids
    parts = [
        context if is_mapped else context_words(context, view.settings, marked=True)
        for context, is_mapped in zip(contexts, mapped.tolist(), strict=True)
    ]
    lengths = np.fromiter(map(len, parts), np.int64, len(parts))
    found, by_id = np.empty(lengths.sum(), np.uint32), np.repeat(mapped, lengths)
    if by_id.any():
        found[by_id] = _words_of_ids([parts[i] for i in np.flatnonzero(mapped)], columns)
    if not by_id.all():
        words = chain.from_iterable(parts[i] for i in np.flatnonzero(~mapped))
        found[~by_id] = view.lexicon.ids_of(list(words))
    found[found == EOS] = BOS
    openers = np.where(numbered & (not view.settings.unbroken), BOS, GAP)
    return np.insert(found, lengths.cumsum() - lengths, openers), (lengths + 1).cumsum()


def _words_of_ids(contexts: list, columns: Columns) -> np.ndarray:
    listed, limit = list(chain.from_iterable(contexts)), len(columns.words)
    try:
        ids = np.array(listed)
        if ids.dtype.kind in "iu" and ids.min() >= 0 and ids.max() < limit:
            return columns.words[ids]
    except ValueError:  # a list among them
        pass
    bad = next((each for each in listed if not (is_id(each) and 0 <= each < limit)), listed[0])
    raise UsageError(f"{bad!r} in a context is no id of the tokenizer; give 0 to {limit - 1}")


@kernel
def _write_rows(
    given: Distributions,
    logs: np.ndarray,
    base: _Base,
    columns: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    """Distribution i goes to out[rows[i]]. `logs` are its probabilities', natural and float32."""
    for context in range(len(given.scales)):
        start, end, scale = given.starts[context], given.starts[context + 1], given.scales[context]
        total, pooled, row = scale * base.total, scale * base.pooled, out[rows[context]]
        for place in range(start, end if base.sharers >= 0 else start):
            word = np.uint64(given.words[np.uint64(place)])
            more = given.probabilities[np.uint64(place)] - scale * given.base[word]
            total += more if columns[word] != _NO_WORD else 0.0
            pooled += more if columns[word] == _POOLED else 0.0
        total = 1.0 if base.sharers < 0 else total if base.sharers else total - pooled
        shift = np.float32(-math.log10(total) if total > 0 else 0.0)
        scaled = np.float32(math.log10(scale)) + shift
        unseen = np.float32(math.log10(max(pooled, 0.0) / max(base.sharers, 1))) + shift
        for column in range(len(row)):
            value = base.log10s[column]
            row[column] = value + scaled if value == value else unseen
        for place in range(start, end):
            column = columns[np.uint64(given.words[np.uint64(place)])]
            if column >= 0:
                row[np.uint64(column)] = logs[np.uint64(place)] * _LOG10_E + shift
