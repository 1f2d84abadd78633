"""What the state records of a model's filters, shards and ageing."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

PAGE_BYTES = 4032  # of a Bloom filter; four fill one of SQLite's pages
PAGE_BITS = 8 * PAGE_BYTES
KEY_BITS = 62  # that a sparse filter uses


@dataclass
class FilterInfo:
    number: int  # unique within its model
    order: int
    pages: int
    hashes: int  # the bits that level 1 sets
    level_hashes: int = 0  # the bits that each further level sets
    capacity: int = 0  # the keys that it is sized for
    keys: int = 0
    further_levels: int = 0  # the sum of the keys' levels, less one each
    stored_pages: int = 0  # a page without a record is all zero

    @property
    def nbytes(self) -> int:
        return self.pages * PAGE_BYTES

    @property
    def stored_bytes(self) -> int:
        return self.stored_pages * PAGE_BYTES

    @property
    def written(self) -> int:
        """In a tier, it is older than any sparse filter."""
        return 0

    def fill(self, keys: int | None = None) -> float:
        """The expected share of bits that are set, now or with so many keys."""
        keys = self.keys if keys is None else keys
        settings = keys * self.hashes + self.further_levels * self.level_hashes
        return -math.expm1(-settings / (self.pages * PAGE_BITS))

    def false_positive_rate(self, keys: int | None = None) -> float:
        return self.fill(keys) ** self.hashes


def sized_for(
    number: int, order: int, keys: float, rate: float, most_pages: float = math.inf
) -> FilterInfo:
    """Whole pages for so many keys. When it is full, its false-positive rate is at most `rate`."""
    hashes = max(round(-math.log2(rate)), 1)
    keys_per_page = -PAGE_BITS / hashes * math.log1p(-(rate ** (1 / hashes)))
    pages = int(min(math.ceil(keys / keys_per_page), most_pages))
    return FilterInfo(number, order, pages, hashes, capacity=int(pages * keys_per_page))


class RunInfo(NamedTuple):
    number: int  # unique within its model
    keys: int
    nbytes: int
    pages: int
    stretch: int
    low_bits: int
    # While a merge is under way:
    first: int = 0  # of an input, the pages before this one are gone
    unwritten: int = 0  # of its result, so many last pages are still to come
    absorbs: int = 0  # so many runs after the result are its inputs

    @property
    def stored_pages(self) -> range:
        return range(self.first, self.pages - self.unwritten)


@dataclass
class SparseInfo:
    order: int
    capacity: int  # the keys that it is sized for
    divisor: int  # a key's high KEY_BITS, over this, are the place of its bit
    opened: int  # the tokens that the model had read by its first keys
    written: int = 0  # and by its last
    runs: list[RunInfo] = field(default_factory=list)  # oldest first
    payload_bits: int = 0  # a key's lowest, which are stored; the divisor is a multiple of 2^that

    @property
    def bits(self) -> int:
        return -(-(1 << KEY_BITS) // self.divisor)

    @property
    def keys(self) -> int:
        return sum(run.keys for run in self.runs)

    @property
    def stored_bytes(self) -> int:
        return sum(run.nbytes for run in self.runs)

    def fill(self) -> float:
        return -math.expm1(-self.keys * self.divisor / 2**KEY_BITS)

    def false_positive_rate(self) -> float:
        return self.fill()


@dataclass
class Tier:
    expected_tokens: int | None = None
    filters: list[FilterInfo] = field(default_factory=list)  # dense ones, oldest first
    next_number: int = 0
    retired_keys: int = 0
    sparse: list[SparseInfo] = field(default_factory=list)  # likewise
    carrying: bool = False  # new entries carry longer n-grams

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Tier":
        dense = [FilterInfo(**info) for info in stored["filters"]]
        sparse = [
            SparseInfo(**info | {"runs": [RunInfo(*run) for run in info["runs"]]})
            for info in stored.get("sparse", ())
        ]
        numbers = stored["next_number"], stored["retired_keys"]
        return cls(
            stored["expected_tokens"], dense, *numbers, sparse, stored.get("carrying", False)
        )

    @property
    def nbytes(self) -> int:
        return sum(info.stored_bytes for info in self._all)

    def chain(self, order: int) -> list[FilterInfo | SparseInfo]:
        return [info for info in self._all if info.order == order]

    @property
    def _all(self) -> list[FilterInfo | SparseInfo]:
        return [*self.filters, *self.sparse]


@dataclass(frozen=True)
class Frozen:
    bits: float
    level_starts: list[int]  # the least count of each level, from level 1
    sentence_starts: int  # how often <s> is a context
    has_suffixes: bool  # with each n-gram, its suffix is in the filters too
    filters: list[FilterInfo]


@dataclass(frozen=True)
class Shards:
    count: int
    families: dict[str, list[int]] = field(default_factory=dict)  # by file: its range's two ends

    def may_hold(self, shard: str | None, families: range) -> bool:
        held = self.families.get(shard or "")
        return not held or (held[0] < families.stop and families.start < held[1])


@dataclass(frozen=True)
class Fading:
    half_life: int = 0  # in tokens; 0 once it is switched off
    steps: int = 0  # how often the counts have faded
    since_step: int = 0  # tokens
    inside_line: bool = False
    backlog: int = 0  # the number of its records
    backlog_done: int = 0  # the bytes of their text that are counted
    faded_tokens: int = 0
    faded_sentences: int = 0


@dataclass(frozen=True)
class Window:
    """Its length is in tokens or in seconds."""

    tokens: int = 0
    seconds: float = 0.0
    passages: int = 0  # the number of their records
    oldest: float = 0.0  # the time of the first

    @property
    def length(self) -> int | str:
        """As `create` takes it."""
        for unit, size in (("d", 86_400), ("h", 3600), ("min", 60)):
            if self.seconds and not self.seconds % size:
                return f"{self.seconds / size:.0f}{unit}"
        return self.tokens or f"{self.seconds:f}".rstrip("0").rstrip(".") + "s"


class DedupeLink(NamedTuple):
    """One pybloom-live filter of the chain in which release 0.1.0 remembered lines."""

    capacity: int
    error_rate: float
    keys: int
