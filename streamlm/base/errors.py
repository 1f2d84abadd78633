"""Every error and warning. A message names the value, the place and the remedy."""

import warnings
from importlib import import_module
from types import ModuleType


class StreamlmError(Exception):
    """The base of every error that streamlm raises."""


class UsageError(StreamlmError, ValueError):
    """An argument or flag is wrong, or contradicts the model's settings."""


class InputError(StreamlmError):
    """Text, counts or an ARPA file cannot be read."""


class ModelError(StreamlmError):
    """The model cannot be opened or written, or cannot do what was asked."""


class DamagedModelError(ModelError):
    """Stored bytes fail their checks."""


class NotAModelError(ModelError):
    """The file is of some other kind."""


class DiskError(ModelError):
    """The disk is full, or failing."""


class BusyError(ModelError):
    """Another writer holds the model."""


class StreamlmWarning(UserWarning):
    """The work went on, but the user should know something about it."""


def warn(message: str) -> None:
    warnings.warn(message, StreamlmWarning, stacklevel=3)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise StreamlmError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed; "
            f'in a clone of streamlm, run: pip install ".[{extra}]"'
        ) from error
