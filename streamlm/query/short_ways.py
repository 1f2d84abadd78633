"""The questions about one sentence or word, answered by a reader's short ways where it has them."""

import contextlib
from collections.abc import Iterator
from time import monotonic

from streamlm.query.questions import Questions
from streamlm.query.reader import Reader
from streamlm.query.results import perplexity_of
from streamlm.query.view import View
from streamlm.text.tokenizers import Line, is_verbatim


class QuickQuestions(Questions):
    _reader: Reader

    def score(self, sentence: Line, bos: bool = True, eos: bool = True) -> float:
        """The log10 probability of a sentence, with or without `<s>` before and `</s>` after."""
        reader = self._reader
        with reader.lock:
            if (single := reader.single) and monotonic() < reader.fresh_until:
                result = single.sentence(sentence, bos, eos)
                if result == result:
                    return result
            with self._view_for_one():
                return super().score(sentence, bos, eos)

    def full_scores(
        self, sentence: Line, bos: bool = True, eos: bool = True
    ) -> list[tuple[float, int, bool]]:
        """For each token: its log10 probability, the matched order, and whether it is unknown."""
        reader = self._reader
        with reader.lock:
            if (single := reader.single) and monotonic() < reader.fresh_until:
                scores = single.token_scores(sentence, bos, eos)
                if scores is not None:
                    return scores
            with self._view_for_one():
                return super().full_scores(sentence, bos, eos)

    def perplexity(self, sentence: Line) -> float:
        reader = self._reader
        with reader.lock:
            if (single := reader.single) and monotonic() < reader.fresh_until:
                result = single.sentence(sentence)
                if result == result:
                    return perplexity_of(result, single.last_tokens)
            with self._view_for_one():
                return super().perplexity(sentence)

    def __contains__(self, word: str) -> bool:
        """Whether the word is known. As in KenLM, `<s>` and `</s>` are, and `<unk>` is not."""
        reader = self._reader
        known = reader.known_words
        if known and monotonic() < reader.fresh_until:
            if word in known:
                return True
            if is_verbatim(reader.last_settings) and type(word) is str:
                return False
        with reader.latest() as (_, view):
            reader.prepare_known_words(view)
            return super().__contains__(word)

    @contextlib.contextmanager
    def _view(self) -> Iterator[View]:
        with self._reader.latest() as (_, view):
            yield view

    @contextlib.contextmanager
    def _view_for_one(self) -> Iterator[None]:
        """The long way for a lone sentence, which opens the short way for the next."""
        with self._reader.latest() as (_, view):
            yield
            self._reader.prepare_single(view)


def reader_of(model: QuickQuestions) -> Reader:
    """It is no method, since methods are public."""
    return model._reader
