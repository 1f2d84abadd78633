"""The state record: all that a commit says about the model, apart from its bulk data."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from streamlm.base.ids import FIRST_WORD, ID_LIMIT
from streamlm.base.settings import Settings, stored_settings
from streamlm.counting.adjuster import no_tallies
from streamlm.store.class_trees import Classes
from streamlm.store.database import FORMAT_VERSION
from streamlm.store.features import DedupeLink, Fading, FilterInfo, Frozen, Shards, Tier, Window
from streamlm.store.segments import SegmentInfo
from streamlm.store.shapes import require_shape

# Why a model is not exact.
PRUNED, THRESHOLDED, TIERED, FROZEN = "pruned", "thresholded", "bloom tier", "frozen bloom filter"
FADED, QUANTISED = "faded", "quantized"
# Fields that are stored under `features`, and their names there.
_FEATURES = {"tier": "bloom_tier", "frozen": "frozen_bloom"}
_FEATURES |= {name: name for name in ("shards", "sources", "dedupe", "seen_lines")}
_FEATURES |= {name: name for name in ("fading", "window", "notices", "compact", "classes")}


class Content(StrEnum):
    """What a model holds about its n-grams."""

    COUNTS = "counts"
    ARPA = "arpa"
    FROZEN_BLOOM = "bloom"
    QUANTISED = "quantized"
    GOLOMB = "golomb"
    KENLM = "kenlm"  # a KenLM binary, whose state is never stored


@dataclass(frozen=True)
class State:
    """Only a `Transaction` makes one state from another."""

    settings: Settings
    ngrams: tuple[int, ...]  # stored, by order
    tallies: np.ndarray  # counts-of-counts; pruned n-grams stay in them
    kind: Content = Content.COUNTS
    format: int = 1  # whose states do not say so
    identity: str = field(default_factory=lambda: os.urandom(16).hex())
    revision: int = 0  # rises whenever any answer may change, so not when segments merge
    sentences: int = 0
    tokens: int = 0
    segments: tuple[SegmentInfo, ...] = ()  # oldest first
    next_stream: int = 1
    words: int = 0  # ordinary words: not <unk>, <s> or </s>
    id_limit: int = FIRST_WORD  # forgotten words leave gaps below it
    word_buckets: int = 1
    numbering: int = 0  # rises when a word loses its id
    recent_words: tuple[int, ...] = ()  # the first id of each of the last commits' new words
    word_hash: str = "mmh3 x64 128, low 64 bits, seed 0"
    approximations: tuple[str, ...] = ()
    default_estimator: str = "mkn"
    tuned: Mapping[str, dict[str, Any]] = field(default_factory=dict)  # parameters, by estimator
    tier: Tier | None = None
    frozen: Frozen | None = None
    compact: Mapping[str, int] = field(default_factory=dict)  # the options of its export
    shards: Shards | None = None
    sources: int = 0  # the number of their records
    dedupe: tuple[DedupeLink, ...] = ()
    seen_lines: tuple[FilterInfo, ...] = ()
    fading: Fading | None = None
    window: Window | None = None
    notices: tuple[str, ...] = ()  # what the user has been told, and need not hear again
    classes: Classes | None = None

    @classmethod
    def new(cls, settings: Settings) -> "State":
        return cls(
            settings, (0,) * settings.order, no_tallies(settings.order), format=FORMAT_VERSION
        )

    @classmethod
    def of_binary(cls, ngrams: list[int], words: int, id_limit: int) -> "State":
        sizes = Settings(len(ngrams)), tuple(ngrams), no_tallies(len(ngrams))
        return cls(*sizes, Content.KENLM, words=words, id_limit=id_limit, default_estimator="arpa")

    @property
    def exact(self) -> bool:
        return self.kind is Content.COUNTS and not self.approximations

    @property
    def own_segments(self) -> list[SegmentInfo]:
        """All that lie in the model's own file, of words or of classes."""
        of_classes = self.classes.segments if self.classes else []
        return [info for info in (*self.segments, *of_classes) if not info.shard]

    @property
    def tokens_read(self) -> int:
        return self.tokens + (self.fading.faded_tokens if self.fading else 0)

    @property
    def remembers_lines(self) -> bool:
        return bool(self.dedupe or self.seen_lines)

    @property
    def vocabulary_size(self) -> int:
        """V: the words that can be predicted, which include </s> and <unk>."""
        return self.words + 2

    @property
    def header_ngrams(self) -> list[int]:
        """The n-grams by order as an ARPA header gives them."""
        return [self.vocabulary_size + 1, *self.ngrams[1:]]

    def to_bytes(self) -> bytes:
        tallies = [[np.trim_zeros(row, "b").tolist() for row in table] for table in self.tallies]
        fields = vars(self) | {"tallies": tallies}
        features = {key: value for name, key in _FEATURES.items() if (value := fields.pop(name))}
        fields["features"] = features
        return json.dumps(fields, separators=(",", ":"), default=asdict).encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> "State":
        fields = json.loads(data)
        features = fields.pop("features")
        fields |= {name: features[key] for name, key in _FEATURES.items() if key in features}
        fields |= {name: read(fields[name]) for name, read in _READERS.items() if name in fields}
        tallies = no_tallies(fields["settings"].order)
        for table, stored_table in zip(tallies, fields["tallies"], strict=True):
            for row, stored in zip(table, stored_table, strict=True):
                row[: len(stored)] = stored
        require_shape(state := cls(**fields | {"tallies": tallies}))
        if not state._agrees_with_itself():
            raise ValueError("its numbers contradict each other")
        return state

    def _agrees_with_itself(self) -> bool:
        return (
            len(self.ngrams) == self.settings.order
            and min(self.words, *self.ngrams) >= 0
            and self.words + FIRST_WORD <= self.id_limit <= ID_LIMIT
            and 0 < self.word_buckets <= ID_LIMIT
            and 1 <= self.format <= FORMAT_VERSION
            and self.kind is not Content.KENLM
            and all(min(info[:5]) >= 0 and info.stream < ID_LIMIT for info in self.segments)
            and all(info.stream < self.next_stream < ID_LIMIT for info in self.own_segments)
            and all((info.root is None) == (self.format == 1) for info in self.segments)
            and all(link.capacity > 0 and 0 < link.error_rate < 1 for link in self.dedupe)
            and all(0 < info.pages <= info.capacity < 1 << 40 for info in self.seen_lines)
            and all(
                0 < info.hashes <= 64 and info.keys <= info.capacity for info in self.seen_lines
            )
        )


def _with_filters(stored: dict[str, Any]) -> dict[str, Any]:
    return stored | {"filters": [FilterInfo(**info) for info in stored["filters"]]}


_READERS: dict[str, Any] = {
    "settings": stored_settings,
    "ngrams": tuple,
    "kind": Content,
    "segments": lambda stored: tuple(SegmentInfo(*info) for info in stored),
    "approximations": tuple,
    "recent_words": tuple,
    "tier": Tier.from_stored,
    "frozen": lambda stored: Frozen(**_with_filters(stored)),
    "fading": lambda stored: Fading(**stored),
    "window": lambda stored: Window(**stored),
    "notices": tuple,
    "classes": Classes.from_stored,
    "shards": lambda stored: Shards(**stored),
    "seen_lines": lambda stored: tuple(FilterInfo(**info) for info in stored),
    "dedupe": lambda stored: tuple(DedupeLink(*link) for link in stored),
}
