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
    from streamlm.base.settings import Settings
    from streamlm.comparison.standings import Comparison, Standing, compare
    from streamlm.filtering.overlap import Overlap
    from streamlm.filtering.selection import Selected
    from streamlm.ingest.learner import Ingested
    from streamlm.mixture import Mixture
    from streamlm.model import Model
    from streamlm.operations.prune import Pruned
    from streamlm.operations.split import split
    from streamlm.query.results import Evaluation
    from streamlm.tuning.tuner import Tuned

__version__ = VERSION
__all__ = [
    "BusyError",
    "Comparison",
    "DamagedModelError",
    "Evaluation",
    "Ingested",
    "InputError",
    "Mixture",
    "Model",
    "ModelError",
    "Overlap",
    "Pruned",
    "Selected",
    "Settings",
    "Standing",
    "StreamlmError",
    "StreamlmWarning",
    "Tuned",
    "UsageError",
    "compare",
    "split",
]

# Imported on first use, so that `streamlm --help` does not wait for NumPy.
_HOME_OF = {
    "Comparison": "streamlm.comparison.standings",
    "Evaluation": "streamlm.query.results",
    "Ingested": "streamlm.ingest.learner",
    "Mixture": "streamlm.mixture",
    "Model": "streamlm.model",
    "Overlap": "streamlm.filtering.overlap",
    "Pruned": "streamlm.operations.prune",
    "Selected": "streamlm.filtering.selection",
    "Settings": "streamlm.base.settings",
    "Standing": "streamlm.comparison.standings",
    "Tuned": "streamlm.tuning.tuner",
    "compare": "streamlm.comparison.standings",
    "split": "streamlm.operations.split",
}


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'streamlm' has no attribute {name!r}")
    return getattr(import_module(_HOME_OF[name]), name)


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__"))]
