"""Lets pyctcdecode decode with a model that may go on learning meanwhile."""

import math
from time import monotonic
from typing import Any

from pyctcdecode import constants
from pyctcdecode.language_model import AbstractLanguageModel

from streamlm.base.errors import UsageError
from streamlm.compat import kenlm
from streamlm.text.tokenizers import word_prefix

_WEIGHTS = ("alpha", "beta", "unk_score_offset", "score_boundary")


class LanguageModel(AbstractLanguageModel):
    """Give it to `BeamSearchDecoderCTC`. The weights mean what they do in pyctcdecode's own class.

    `opening` takes `estimator`, `memory` and `threads`.
    """

    def __init__(
        self,
        path: Any,
        alpha: float = constants.DEFAULT_ALPHA,
        beta: float = constants.DEFAULT_BETA,
        unk_score_offset: float = constants.DEFAULT_UNK_LOGP_OFFSET,
        score_boundary: bool = constants.DEFAULT_SCORE_LM_BOUNDARY,
        **opening: Any,
    ) -> None:
        self._model = kenlm.Model(path, **opening)
        with kenlm.reader_of(self._model).latest() as (_, view):
            self._settings = view.settings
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
        reader = kenlm.reader_of(self._model)
        if not (spellings := reader.spellings) or monotonic() >= reader.fresh_until:
            with reader.latest() as (_, view):
                spellings = reader.spellings = view.lexicon.spellings
        if spellings.has_prefix(word_prefix(partial_token, self._settings)):
            return 0.0
        return self.unk_score_offset * max(1, len(partial_token) / constants.AVG_TOKEN_LEN)

    def score(
        self, prev_state: kenlm.State, word: str, is_last_word: bool = False
    ) -> tuple[float, kenlm.State]:
        state = kenlm.State()
        log10_prob, _, oov = self._model.BaseFullScore(prev_state, word, state)
        log10_prob += self.unk_score_offset * oov
        if is_last_word and self.score_boundary:
            log10_prob += self._model.BaseScore(state, "</s>", kenlm.State())
        return self.alpha * math.log(10) * log10_prob + self.beta, state
