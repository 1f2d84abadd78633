"""From `NAME[:key=value,...]` to an estimator."""

import math
import pkgutil
from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from importlib import import_module
from typing import Any

from streamlm import estimators
from streamlm.base.errors import UsageError
from streamlm.estimators.base import Estimator

USE_TUNED = "tuned"  # in any spec, `tuned=false` leaves the stored parameters aside
_TRUTH = {"true": True, "false": False}


def estimator_classes() -> dict[str, type[Estimator]]:
    modules = pkgutil.iter_modules(estimators.__path__)
    return {name: kind for module in modules for name, kind in _classes_in(module.name).items()}


@cache
def _classes_in(module: str) -> dict[str, type[Estimator]]:
    return {
        value.name: value
        for value in vars(import_module(f"{estimators.__name__}.{module}")).values()
        if isinstance(value, type)
        and issubclass(value, Estimator)
        and isinstance(vars(value).get("name"), str)
    }


def parse_estimator(spec: str, tuned: Mapping[str, Mapping[str, Any]] | None = None) -> Estimator:
    """Parameters that the spec leaves out come from `tuned`, or else from the defaults."""
    return with_parameters(spec, tuned).resolved()


def with_parameters(spec: str, tuned: Mapping[str, Mapping[str, Any]] | None = None) -> Estimator:
    """The estimator that the spec names, whose fields are its parameters; not yet `resolved`."""
    kind, given = parse_spec(spec)
    stored = (tuned or {}).get(kind.name, {}) if given.pop(USE_TUNED, True) else {}
    stored = {key: tuple(v) if isinstance(v, list) else v for key, v in stored.items()}
    tuned_under = {key: getattr(kind, key) for key in kind.switches} | stored
    if any(
        given[key] != tuned_under.get(key) for key in given.keys() & {*kind.coupled, *kind.switches}
    ):
        stored = {}
    return kind(**stored | given)


def parse_spec(spec: str) -> tuple[type[Estimator], dict[str, Any]]:
    """The kind of estimator, and the settings that the spec gives."""
    name, _, settings = str(spec).partition(":")
    # The default's file first, so that most commands need not import all the others.
    kind = _classes_in("kneser_ney").get(name) or estimator_classes().get(name)
    if kind is None:
        names = ", ".join(sorted(estimator_classes()))
        raise UsageError(f"there is no estimator {name!r}; choose one of {names}")
    types = {field.name: str(field.type) for field in fields(kind)}
    given = {}
    for setting in filter(None, settings.split(",")):
        key, _, text = (part.strip() for part in setting.partition("="))
        if key not in types and key != USE_TUNED:
            raise UsageError(f"{name} has no parameter {key!r}; it takes {', '.join(types)}")
        given[key] = _parse_value(f"{name}:{key}", text, types.get(key, "bool"))
    return kind, given


def _parse_value(place: str, text: str, annotation: str) -> Any:
    if text.lower() == "none" and "None" in annotation:
        return None
    readers: dict[str, tuple[Any, str]] = {
        "tuple": (lambda: tuple(map(_finite, text.split("/"))), "numbers such as 0.5/0.7"),
        "bool": (lambda: _TRUTH[text.lower()], "true or false"),
        "float": (lambda: _finite(text), "a number"),
        "int": (lambda: int(text), "a whole number"),
    }
    for type_name, (read, expectation) in readers.items():
        if type_name in annotation:
            try:
                return read()
            except (KeyError, ValueError):
                raise UsageError(f"{place} is {text!r}; give {expectation}") from None
    return text


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value
