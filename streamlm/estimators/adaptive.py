"""The parameters of `adaptive`. The method itself is in `streamlm.adaptive`."""

import math
from dataclasses import dataclass

from streamlm.base.errors import UsageError
from streamlm.estimators.base import Estimator
from streamlm.estimators.class_based import SIZES
from streamlm.estimators.contexts import Statistics

# Each tuple is a flattened array of this shape. docs/estimators.md names the axes.
SHAPES = {"discount_shifts": (5, 3), "gates": (5, 2, 14), "cache_weights": (3, 9)}
SHAPES_WITH_CLASSES = SHAPES | {"class_weights": (2, len(SIZES), 9)}
_LARGEST = 1e6


@dataclass(frozen=True)
class Adaptive(Estimator):
    """A tuple that is None stands for the one in `streamlm.adaptive.defaults`."""

    name = "adaptive"
    scorer = "streamlm.adaptive.scorer:AdaptiveScorer"
    cache: bool = True
    discount_shifts: tuple[float, ...] | None = None
    gates: tuple[float, ...] | None = None
    cache_weights: tuple[float, ...] | None = None
    classes: bool = False
    class_weights: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        for parameter, shape in SHAPES_WITH_CLASSES.items():
            numbers, size = getattr(self, parameter), math.prod(shape)
            self.require(
                numbers is None or (len(numbers) == size and max(map(abs, numbers)) < _LARGEST),
                parameter,
                f"{size} numbers between -{_LARGEST:g} and {_LARGEST:g}, or let `tune` fit them",
            )

    @property
    def needs_classes(self) -> bool:
        return self.classes

    def constants(self, statistics: Statistics, order: int) -> tuple[float, ...]:
        raise UsageError(
            "adaptive has no fixed probability for an n-gram, so it can only answer queries; "
            "for this, choose another estimator, such as mkn"
        )
