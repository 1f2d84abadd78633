"""Lets pyctcdecode decode with a model that may go on learning meanwhile."""

import math
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, Self

import pyctcdecode
from pyctcdecode import constants
from pyctcdecode.alphabet import Alphabet, verify_alphabet_coverage
from pyctcdecode.language_model import AbstractLanguageModel

from streamlm.base.errors import InputError, UsageError
from streamlm.base.tokenizer_file import TokenizerFile
from streamlm.compat import kenlm, saved_models
from streamlm.compat.known_words import KnownWords, can_learn
from streamlm.compat.opening import members_of
from streamlm.query.short_ways import reader_of
from streamlm.text.sources import PathLike
from streamlm.text.subwords import subwords_of

__all__ = ["BeamSearchDecoderCTC", "LanguageModel", "build_ctcdecoder"]

_WEIGHTS = ("alpha", "beta", "unk_score_offset", "score_boundary")
_NATS = math.log(10)


class LanguageModel(AbstractLanguageModel):
    """Give it to `BeamSearchDecoderCTC`. The weights mean what they do in pyctcdecode's own class.

    `path` and `opening` are as for `kenlm.Model`. Words outside `unigrams` count as unknown.
    """

    def __init__(
        self,
        path: Any,
        alpha: float = constants.DEFAULT_ALPHA,
        beta: float = constants.DEFAULT_BETA,
        unk_score_offset: float = constants.DEFAULT_UNK_LOGP_OFFSET,
        score_boundary: bool = constants.DEFAULT_SCORE_LM_BOUNDARY,
        *,
        unigrams: Collection[str] | None = None,
        **opening: Any,
    ) -> None:
        if isinstance(unigrams, str):
            raise UsageError(f"unigrams is the string {unigrams[:40]!r}; give a list of words")
        self._model = path if isinstance(path, kenlm.Model) else kenlm.Model(path, **opening)
        self.model = kenlm.native_of(self._model)
        self._splits_words = isinstance(self.model.settings.tokenizer, TokenizerFile)
        self._known = KnownWords(self.model, None if self._splits_words else unigrams)
        self.alpha, self.beta = alpha, beta
        self.unk_score_offset, self.score_boundary = unk_score_offset, score_boundary

    @property
    def order(self) -> int:
        return self._model.order

    def reset_params(self, **params: Any) -> None:
        if unknown := params.keys() - _WEIGHTS:
            raise UsageError(f"there is no weight {unknown.pop()!r}; choose from {_WEIGHTS}")
        for name, value in params.items():
            if value is not None:
                setattr(self, name, value)

    def get_start_state(self) -> kenlm.State:
        state = kenlm.State()
        if self.score_boundary:
            self._model.BeginSentenceWrite(state)
        return state

    def score_partial_token(self, partial_token: str) -> float:
        """A penalty for an unfinished word that no known word starts with; more for a long one."""
        if self._splits_words or self._known.has_prefix(partial_token):
            return 0.0
        return self.unk_score_offset * max(1, len(partial_token) / constants.AVG_TOKEN_LEN)

    def score(
        self, prev_state: kenlm.State, word: str, is_last_word: bool = False
    ) -> tuple[float, kenlm.State]:
        if self._splits_words:
            log10_prob, oov, state = self._score_pieces(prev_state, word)
        else:
            log10_prob, _, oov = self._model.BaseFullScore(prev_state, word, state := kenlm.State())
            oov = oov or not self._known.allows(word)
        log10_prob += self.unk_score_offset * oov
        if is_last_word and self.score_boundary:
            log10_prob += self._model.BaseScore(state, "</s>", kenlm.State())
        return self.alpha * _NATS * log10_prob + self.beta, state

    def save_to_dir(self, filepath: PathLike, unigram_encoding: str | None = None) -> None:
        """Copy the models, as of their latest commits, and the weights into an empty folder."""
        unigrams = self._known.listed
        if not (unigrams or any(map(can_learn, members_of(self.model)))) and self._known.is_spelled:
            unigrams = sorted(self.model.vocabulary())  # pyctcdecode's own loader needs them
        weights = {name: getattr(self, name) for name in _WEIGHTS}
        weights = {name: w if isinstance(w, bool) else float(w) for name, w in weights.items()}
        saved_models.save(
            Path(filepath), self.model, unigrams, weights, unigram_encoding or "utf-8"
        )

    @classmethod
    def load_from_dir(
        cls,
        filepath: PathLike,
        unigram_encoding: str | None = None,
        *,
        mix: Any = (),
        weights: Sequence[float] | None = None,
        **opening: Any,
    ) -> Self:
        """From a folder of ours or of pyctcdecode's. `mix` adds more models to those in it."""
        saved = saved_models.load(Path(filepath), unigram_encoding or "utf-8", opening)
        if saved.attributes.keys() != set(_WEIGHTS):
            raise InputError(f"{filepath} has the weights {[*saved.attributes]}, not {_WEIGHTS}")
        if weights is None and not mix:
            weights = saved.weights
        model = kenlm.Model(saved.models, mix=mix, weights=weights)
        return cls(model, unigrams=saved.unigrams, **saved.attributes)

    def _score_pieces(self, state: kenlm.State, word: str) -> tuple[float, bool, kenlm.State]:
        subwords: Any = subwords_of(reader_of(self.model).last_settings)
        is_first = state == self.get_start_state()
        pieces = (
            map(bytes.decode, subwords.context(word)) if is_first else subwords.continuation(word)
        )
        total, any_oov = 0.0, False
        for piece in pieces:
            log10_prob, _, oov = self._model.BaseFullScore(state, piece, after := kenlm.State())
            total, any_oov, state = total + log10_prob, any_oov or oov, after
        return total, any_oov, state


class BeamSearchDecoderCTC(pyctcdecode.BeamSearchDecoderCTC):
    """pyctcdecode's decoder, which loads a saved language model with streamlm."""

    @classmethod
    def load_from_dir(
        cls, filepath: PathLike, unigram_encoding: str | None = None, **opening: Any
    ) -> Self:
        """`opening` is as for `LanguageModel.load_from_dir`."""
        files = cls.parse_directory_contents(str(filepath))
        alphabet, folder = (
            Alphabet.loads(Path(files["alphabet"]).read_text()),
            files["language_model"],
        )
        return cls(
            alphabet, folder and LanguageModel.load_from_dir(folder, unigram_encoding, **opening)
        )


def build_ctcdecoder(
    labels: list[str],
    kenlm_model_path: Any = None,
    unigrams: Collection[str] | None = None,
    alpha: float = constants.DEFAULT_ALPHA,
    beta: float = constants.DEFAULT_BETA,
    unk_score_offset: float = constants.DEFAULT_UNK_LOGP_OFFSET,
    lm_score_boundary: bool = constants.DEFAULT_SCORE_LM_BOUNDARY,
    **opening: Any,
) -> BeamSearchDecoderCTC:
    """As pyctcdecode's. The model and `opening` are as for `kenlm.Model`, so `mix` adds models."""
    alphabet = Alphabet.build_alphabet(labels)
    if kenlm_model_path is None:
        return BeamSearchDecoderCTC(alphabet, None)
    weights = alpha, beta, unk_score_offset, lm_score_boundary
    language = LanguageModel(kenlm_model_path, *weights, unigrams=unigrams, **opening)
    if unigrams:
        verify_alphabet_coverage(alphabet, unigrams)
    return BeamSearchDecoderCTC(alphabet, language)
