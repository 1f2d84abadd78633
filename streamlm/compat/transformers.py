"""Shallow fusion for Hugging Face's `generate`. It imports neither `transformers` nor `torch`."""

import math
from collections.abc import Collection, Sequence
from typing import Any

from streamlm.base.errors import UsageError
from streamlm.compat.opening import open_model
from streamlm.text.subwords import subwords_of

__all__ = ["LogitsProcessor"]


class LogitsProcessor:
    """Adds `weight` × ln p(token | the tokens so far) to each token's score.

    The model must have the neural model's tokeniser, or `ids`; `opening` is as for `kenlm.Model`.
    `eos_id` is the token that ends a sentence, by default the tokeniser's. `ignored_ids`, such as
    padding or Whisper's task tokens, are left out of contexts, and score as the best token does.
    """

    def __init__(
        self,
        model: Any,
        weight: float = 0.3,
        *,
        eos_id: int | None = None,
        ignored_ids: Collection[int] = (),
        mix: Any = (),
        weights: Sequence[float] | None = None,
        **opening: Any,
    ) -> None:
        if not (hasattr(weight, "__float__") and 0 <= weight < math.inf):
            raise UsageError(f"weight is {weight!r}; give 0 or more, such as 0.3")
        self.model, self.weight = open_model(model, mix, weights, **opening), weight
        subwords = subwords_of(self.model.settings)
        if not subwords:
            raise UsageError(
                f"the model's tokenizer is {self.model.settings.tokenizer}, which has no ids; give "
                "it the neural model's, with sentencepiece:FILE, hf:FILE or ids"
            )
        self._eos_id = subwords.eos_id if eos_id is None else eos_id
        if self._eos_id is None and not self.model.settings.unbroken:
            raise UsageError("the tokenizer names no end of a sentence; give its id as eos_id")
        self._ignored = set(ignored_ids) - {self._eos_id}

    def __call__(self, input_ids: Any, scores: Any) -> Any:
        """Both are tensors, or arrays, with a row for each sequence."""
        if not self.weight:
            return scores
        contexts, size = input_ids.tolist(), scores.shape[-1]
        if self._ignored:
            contexts = [[id_ for id_ in ids if id_ not in self._ignored] for ids in contexts]
        bonus = self.model.next_scores(contexts, size=size, eos_id=self._eos_id)
        if ignored := [id_ for id_ in self._ignored if 0 <= id_ < size]:
            bonus[:, ignored] = bonus.max(axis=1, keepdims=True)
        bonus *= self.weight * math.log(10)
        return scores + (scores.new_tensor(bonus) if hasattr(scores, "new_tensor") else bonus)
