"""The questions that every language model answers."""

import math
from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import Any, Self

import numpy as np

from streamlm.base.errors import InputError, UsageError
from streamlm.base.ids import BOS, EOS, UNK
from streamlm.base.settings import Settings
from streamlm.query.results import Evaluation, ScoredText, log10, perplexity_of
from streamlm.query.sampler import sample_sentence, top_indices
from streamlm.query.view import View
from streamlm.text.pieces import ReadOptions
from streamlm.text.sources import PathLike, read_documents
from streamlm.text.subwords import subwords_of
from streamlm.text.tokenizers import Line, canonical_texts, context_words, join_words, word_prefix


class Questions:
    """A sentence or context is a string, which the model's tokeniser splits, or a list of tokens.
    Scores are log10. Each call sees one whole commit.
    """

    settings: Settings

    def _view(self) -> AbstractContextManager[View]:
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def order(self) -> int:
        return self.settings.order

    def score(self, sentence: Line, bos: bool = True, eos: bool = True) -> float:
        """The log10 probability of a sentence, with or without `<s>` before and `</s>` after."""
        return float(self.score_batch([sentence], bos, eos)[0])

    def score_batch(self, lines: Iterable[Line], bos: bool = True, eos: bool = True) -> np.ndarray:
        """`score` of each line, as float64."""
        with self._view() as view:
            texts = canonical_texts(lines, self.settings, one_line_each=True)
            sums = [scored.line_log10_probs() for scored in view.score_lines(texts, bos, eos)]
        return np.concatenate([np.empty(0), *sums])

    def full_scores(
        self, sentence: Line, bos: bool = True, eos: bool = True
    ) -> list[tuple[float, int, bool]]:
        """For each token: its log10 probability, the matched order, and whether it is unknown."""
        return self._score_one(sentence, bos, eos).token_scores()

    def perplexity(self, sentence: Line) -> float:
        scored = self._score_one(sentence, bos=True, eos=True)
        return perplexity_of(float(scored.line_log10_probs()[0]), int(scored.predicted.sum()))

    def evaluate(self, lines: Iterable[Line]) -> Evaluation:
        """The perplexity of a test set. Blank lines are left out."""
        return self._evaluate([canonical_texts(lines, self.settings, one_line_each=False)])

    def evaluate_files(
        self,
        paths: PathLike | Iterable[PathLike],
        *,
        encoding: str | None = None,
        field: str | None = None,
        strict: bool = False,
        skip_bad: bool = False,
        table: str | None = None,
    ) -> Evaluation:
        options = ReadOptions(encoding, field, strict, skip_bad=skip_bad, table=table)
        return self._evaluate(read_documents(paths, self.settings, options))

    def logprob(self, word: str, context: Line = ()) -> float:
        """log10 p(word | context). Begin the context with `<s>` to be at a sentence's start."""
        with self._view() as view:
            ids = view.context_ids(context)
            (word_id,) = view.lexicon.ids_of(context_words([word], self.settings))
            scores = view.scorer.score(np.append(ids, np.uint32(word_id)), len(ids))
        return log10(0 if word_id == BOS else scores.probabilities[-1])

    def vocabulary(self) -> list[str]:
        """Every word that can be predicted: with `</s>` and `<unk>`, without `<s>`."""
        with self._view() as view:
            return view.lexicon.names[view.lexicon.spellings.predictable].tolist()

    def distribution(self, context: Line = ()) -> np.ndarray:
        """p(w | context) for each word of `vocabulary()`."""
        with self._view() as view:
            return view.scorer.distribution(view.context_ids(context))[
                view.lexicon.spellings.predictable
            ]

    def next_scores(
        self, contexts: Iterable[Any], *, size: int | None = None, eos_id: int | None = None
    ) -> np.ndarray:
        """float32[contexts, V]: the log10 probability of each next token.

        With a subword tokeniser the columns are its ids, and each row sums to 1; `size` and
        `eos_id` replace the tokeniser's own. Otherwise the columns follow `vocabulary()`.
        """
        from streamlm.query.next_scores import next_scores

        with self._view() as view:
            return next_scores(view, contexts, size, eos_id)

    def predict(
        self, context: Line = (), k: int = 10, prefix: str = "", *, words_only: bool = False
    ) -> list[tuple[str, float]]:
        """The k likeliest next words that start with `prefix`, with their log10 probabilities.

        `words_only` leaves out `</s>` and `<unk>`. A subword is given as the text that it adds.
        """
        _require_count("k", k)
        with self._view() as view:
            lexicon = view.lexicon
            probabilities = view.scorer.distribution(view.context_ids(context))
            probabilities[~lexicon.spellings.is_predictable] = -1
            if words_only:
                probabilities[[EOS, UNK]] = -1
            if prefix:
                allowed = _starting_with(prefix, view)
                best = allowed[top_indices(probabilities[allowed], k)]
            else:
                best = top_indices(probabilities, k)
            pairs = zip(lexicon.spellings.spell(best), probabilities[best].tolist(), strict=True)
        readable = subwords.readable if (subwords := subwords_of(self.settings)) else str
        return [(readable(word), log10(p)) for word, p in pairs if p >= 0]

    def generate(
        self,
        seed: "int | np.random.Generator | None" = None,
        *,
        prompt: Line = (),
        temperature: float = 1.0,
        top_k: int | None = None,
        max_words: int = 200,
    ) -> str:
        """One sentence that starts with `prompt`, drawn from the distribution that is scored."""
        if not 0 <= temperature < math.inf:
            raise UsageError(f"temperature is {temperature}; give 0 or more, such as 0.8")
        if isinstance(seed, int) and seed < 0:
            raise UsageError(f"seed is {seed}; give 0 or more")
        _require_count("top_k", 1 if top_k is None else top_k)
        _require_count("max_words", max_words)
        words = [word.decode() for word in context_words(prompt, self.settings) if word != b"<s>"]
        history = [word.decode() for word in context_words(prompt, self.settings, marked=True)]
        with self._view() as view:
            drawn = sample_sentence(
                view,
                view.context_ids(words if self.settings.unbroken else ["<s>", *history]),
                np.random.default_rng(seed),
                temperature=temperature,
                top_k=top_k,
                max_words=max_words,
            )
            return join_words(
                words + view.lexicon.spellings.spell(np.array(drawn, np.intp)), self.settings
            )

    def __contains__(self, word: str) -> bool:
        """Whether the word is known. As in KenLM, `<s>` and `</s>` are, and `<unk>` is not."""
        try:
            words = context_words([word], self.settings)
        except UsageError:  # not one word
            return False
        with self._view() as view:
            return view.lexicon.ids_of(words) != [UNK]

    def _score_one(self, sentence: Line, bos: bool, eos: bool) -> ScoredText:
        with self._view() as view:
            texts = canonical_texts([sentence], self.settings, one_line_each=True)
            (scored,) = view.score_lines(texts, bos, eos)
        return scored

    def _evaluate(self, documents: Iterable[Iterable[bytes]]) -> Evaluation:
        with self._view() as view:
            total = view.evaluate(documents)
        if not total.tokens:
            raise InputError("the test text has no words; give at least one sentence")
        return total


def view_of(model: Questions) -> AbstractContextManager[View]:
    """The model's latest commit. It is no method, since methods are public."""
    return model._view()


def _starting_with(prefix: str, view: View) -> np.ndarray:
    """The ids, ascending, of the words that start so; a subword may have a space first."""
    spellings = view.lexicon.spellings
    if not (subwords := subwords_of(view.settings)):
        return np.sort(spellings.starting_with(word_prefix(prefix, view.settings)))
    prefix, ids = prefix.lower() if view.settings.lowercase else prefix, spellings.predictable
    texts = map(subwords.readable, spellings.names[ids].tolist())
    return ids[[text.startswith((prefix, f" {prefix}")) for text in texts]]


def _require_count(name: str, value: object) -> None:
    if not isinstance(value, int | np.integer) or value < 1:
        raise UsageError(f"{name} is {value!r}; give a whole number, 1 or more")
