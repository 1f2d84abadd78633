"""What the adapters take where other libraries take a model's path."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from streamlm.base.errors import UsageError
from streamlm.model import Model
from streamlm.query.short_ways import QuickQuestions

if TYPE_CHECKING:
    from streamlm.mixture import Mixture


def open_model(
    source: Any, mix: Any = (), weights: Sequence[float] | None = None, **opening: Any
) -> "Model | Mixture":
    """`source` is a `Mixture`, or like `mix` a path, a `Model` or a list of those."""
    models = [*_listed(source), *_listed(mix)]
    if len(models) != 1 or weights is not None:
        from streamlm.mixture import Mixture

        return Mixture(models, weights, **opening)
    if not isinstance(models[0], QuickQuestions):
        return Model(models[0], **opening)
    if opening:
        raise UsageError(f"the model is open already; give {next(iter(opening))} where you open it")
    return models[0]  # type: ignore[return-value]


def members_of(model: Any) -> Sequence[Model]:
    return [model] if isinstance(model, Model) else model.models


def _listed(given: Any) -> list:
    several = given if isinstance(given, list | tuple) else [] if given is None else [given]
    return [each if isinstance(each, QuickQuestions) else os.fsdecode(each) for each in several]
