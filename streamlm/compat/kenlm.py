"""KenLM's Python interface: `from streamlm.compat import kenlm` is all that a program changes."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import total_ordering
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from streamlm.base.errors import InputError, ModelError
from streamlm.base.ids import BOS, EOS, GAP, UNK
from streamlm.compat.opening import members_of, open_model
from streamlm.model import opened
from streamlm.query import short_ways
from streamlm.query.results import log10
from streamlm.store.lexicon import is_one_word
from streamlm.text.tokenizers import context_words

__all__ = ["ARPALoadComplain", "Config", "FullScoreReturn", "LanguageModel", "LoadError"]
__all__ += ["LoadMethod", "Model", "State"]

_START = b"<s> "
_NEVER = -99.0  # ARPA's log10 of zero

LoadMethod = IntEnum(
    "LoadMethod", "LAZY POPULATE_OR_LAZY POPULATE_OR_READ READ PARALLEL_READ", start=0
)
ARPALoadComplain = IntEnum("ARPALoadComplain", "ALL EXPENSIVE NONE", start=0)


@dataclass
class Config:
    """Accepted for compatibility; nothing in it changes how a model is read."""

    load_method: int = LoadMethod.POPULATE_OR_READ
    show_progress: bool = True
    arpa_complain: int = ARPALoadComplain.ALL


class FullScoreReturn(NamedTuple):
    log_prob: float
    ngram_length: int
    oov: bool


class LoadError(ModelError, OSError):
    """KenLM programs catch OSError."""


@total_ordering
class State:
    """The words that can still affect a score. It stays valid across commits and processes."""

    __slots__ = ("_words",)

    def __init__(self) -> None:
        self._words = b""  # each followed by a space

    def __eq__(self, other: object) -> bool:
        return isinstance(other, State) and self._words == other._words

    def __lt__(self, other: "State") -> bool:
        return self._words < other._words

    def __hash__(self) -> int:
        return hash(self._words)

    def __reduce__(self) -> tuple:
        return State, (), (None, {"_words": self._words})


class Model:
    """`path` is any model's file, or an open `Model` or `Mixture`. `mix` adds more models to it.

    `opening` takes `estimator`, `memory`, `threads` and `tokenizer`.
    """

    def __init__(
        self,
        path: Any,
        config: Config | None = None,
        *,
        mix: Any = (),
        weights: Sequence[float] | None = None,
        **opening: Any,
    ) -> None:
        try:
            self._model = open_model(path, mix, weights, **opening)
        except (ModelError, InputError) as error:
            raise LoadError(str(error)) from error
        self.path = os.fsencode(os.path.abspath(opened(members_of(self._model)[0]).given_path))
        self._reader, self.order = short_ways.reader_of(self._model), self._model.order
        self._match_from_file: tuple[int, bool] | None = None  # of the last word, if not cached

    def score(self, sentence: str | bytes, bos: bool = True, eos: bool = True) -> float:
        return self._model.score(_as_text(sentence), bos, eos)

    def perplexity(self, sentence: str | bytes) -> float:
        return self._model.perplexity(_as_text(sentence))

    def full_scores(
        self, sentence: str | bytes, bos: bool = True, eos: bool = True
    ) -> Iterator[tuple[float, int, bool]]:
        return iter(self._model.full_scores(_as_text(sentence), bos, eos))

    def BeginSentenceWrite(self, state: State) -> None:
        state._words = _START

    def NullContextWrite(self, state: State) -> None:
        state._words = b""

    def BaseScore(self, in_state: State, word: str, out_state: State) -> float:
        reader = self._reader
        lock = reader.lock
        lock.acquire()  # `with` would take a twentieth of the call
        try:
            single = reader.single
            if single and monotonic() < reader.fresh_until:
                log10_prob, words = single.word(in_state._words, word)
                if log10_prob == log10_prob:
                    out_state._words = words
                    return log10_prob
            log10_prob, out_state._words = self._advance_from_file(in_state._words, word)
            return log10_prob
        finally:
            lock.release()

    def BaseFullScore(self, in_state: State, word: str, out_state: State) -> FullScoreReturn:
        with self._reader.lock:
            self._match_from_file, single = None, self._reader.single
            log10_prob = self.BaseScore(in_state, word, out_state)
            return FullScoreReturn(log10_prob, *(self._match_from_file or single.last_match))  # type: ignore[union-attr]

    def __contains__(self, word: str | bytes) -> bool:
        reader = self._reader
        if (known := reader.known_words) and word in known and monotonic() < reader.fresh_until:
            return True
        return _as_text(word) in self._model

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_reader"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _reader=short_ways.reader_of(state["_model"]))

    def __repr__(self) -> str:
        return f"<Model from {os.path.basename(self.path)!r}>"

    def _advance_from_file(self, context: bytes, word: str) -> tuple[float, bytes]:
        with self._reader.latest() as (_, view):
            is_word = is_one_word(word.encode())
            (spelling,) = context_words([word], view.settings) if is_word else [b"<unk>"]
            (word_id,) = view.lexicon.ids_of([spelling])
            if word_id == BOS:
                self._match_from_file = 1, False
                return _NEVER, _START
            ids = np.array([GAP, *view.lexicon.ids_of(context.split()), word_id], np.uint32)
            scores = view.scorer.score(ids, len(ids) - 1)
            self._reader.prepare_single(view)
            order = int(scores.orders[-1])
            reach = view.scorer.words_that_matter(ids, order)
        kept = 0 if word_id == EOS else min(reach, self.order - 1)
        words = [*context.split(), b"<unk>" if word_id == UNK else spelling]
        after = b"".join(each + b" " for each in words[max(len(words) - kept, 0) :])
        self._match_from_file = order, word_id == UNK
        return log10(scores.probabilities[-1]), after


LanguageModel = Model


def native_of(model: Model) -> short_ways.QuickQuestions:
    return model._model


def _as_text(text: str | bytes) -> str:
    return text.decode(errors="replace") if isinstance(text, bytes) else text
