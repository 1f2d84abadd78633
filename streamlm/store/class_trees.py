"""What the state records of a model's word classes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from streamlm.store.segments import SegmentInfo

CLASS_RECORDS = "classes"
IDS_PER_RECORD = 1 << 12


class ClassTree(NamedTuple):
    """The model's counts with each word replaced by its class. Classes are numbered as words."""

    size: int  # the number of classes, apart from the markers
    segments: tuple[SegmentInfo, ...]
    ngrams: tuple[int, ...]  # by order, of which it may have fewer than the model
    tallies: tuple[int, ...]  # flattened; none while it is empty

    @classmethod
    def empty(cls, size: int, order: int) -> "ClassTree":
        return cls(size, (), (0,) * order, ())


@dataclass(frozen=True)
class Classes:
    trees: tuple[ClassTree, ...]  # one for each way to divide the words
    id_limit: int  # the ids below it have their classes
    tokens: int  # that the trees have counted

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Classes":
        trees = tuple(
            ClassTree(size, tuple(SegmentInfo(*info) for info in segments), *map(tuple, totals))
            for size, segments, *totals in stored["trees"]
        )
        return cls(trees, stored["id_limit"], stored["tokens"])

    @property
    def segments(self) -> list[SegmentInfo]:
        return [info for tree in self.trees for info in tree.segments]
