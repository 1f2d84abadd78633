"""The parameters of `class`. The method itself is in `streamlm.classes`."""

from dataclasses import dataclass

from streamlm.base.errors import UsageError
from streamlm.estimators.base import Estimator
from streamlm.estimators.contexts import Statistics

SIZES = (50, 150, 500)  # `tune` divides the words into so many classes, once for each number
HIGHEST_ORDER = 4  # of their n-grams; a fifth costs a quarter more time, and gains under 0.5%
SIZES_IN_WORDS = f"{', '.join(map(str, SIZES[:-1]))} or {SIZES[-1]}"


@dataclass(frozen=True)
class ClassBased(Estimator):
    name = "class"
    scorer = "streamlm.classes.scorer:open_class_scorer"
    map: str | None = None  # a file of words and their classes; by default the learned classes
    size: int | None = None  # which of the learned classes; by default the finest
    base: str = "mkn"  # the estimator over the class counts

    def __post_init__(self) -> None:
        self.require(self.size in (None, *SIZES), "size", f"{SIZES_IN_WORDS}, or a map")
        self.require(self.map is None or self.size is None, "size", "a size or a map, not both")
        self.require(self.map != "", "map", "the name of a file")

    @property
    def needs_classes(self) -> bool:
        return self.map is None

    def constants(self, statistics: Statistics, order: int) -> tuple[float, ...]:
        raise UsageError(
            "class counts n-grams of classes and not of words, so it can only answer queries; "
            "for this, choose another estimator, such as mkn"
        )
