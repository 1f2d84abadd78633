"""A streaming n-gram language-model engine. Start with `streamlm.Model`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamlm.base import VERSION
from streamlm.base.errors import (
    BusyError,
    DamagedModelError,
    InputError,
    ModelError,
    StreamlmError,
    StreamlmWarning,
    UsageError,
)

if TYPE_CHECKING:
    from streamlm.comparison.standings import compare
    from streamlm.mixture import Mixture
    from streamlm.model import Model

__version__ = VERSION
__all__ = [
    "BusyError",
    "DamagedModelError",
    "InputError",
    "Mixture",
    "Model",
    "ModelError",
    "StreamlmError",
    "StreamlmWarning",
    "UsageError",
    "compare",
]

# Imported on first use, so that `streamlm --help` does not wait for NumPy.
_HOME_OF = {
    "Mixture": "streamlm.mixture",
    "Model": "streamlm.model",
    "compare": "streamlm.comparison.standings",
}


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'streamlm' has no attribute {name!r}")
    return getattr(import_module(_HOME_OF[name]), name)
