"""The state record: all that a commit says about the model, apart from its bulk data."""

import json
import os
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from streamlm.counting.adjusting import no_tallies
from streamlm.ids import FIRST_WORD
from streamlm.settings import Settings
from streamlm.store.segments import SegmentInfo

COUNTS, ARPA, FROZEN_BLOOM = "counts", "arpa", "bloom"  # the kinds of model
TIER, SHARDS = "bloom_tier", "shards"  # keys of `features`
PRUNED = "pruned"  # among `approximations`


@dataclass
class State:
    settings: Settings
    ngrams: list[int]  # stored, by order
    tallies: np.ndarray  # counts-of-counts; pruned n-grams stay in them
    kind: str = COUNTS
    identity: str = field(default_factory=lambda: os.urandom(16).hex())
    revision: int = 0  # rises whenever any answer may change, so not when segments merge
    sentences: int = 0
    tokens: int = 0
    segments: list[SegmentInfo] = field(default_factory=list)  # oldest first
    next_stream: int = 1
    words: int = 0  # ordinary words: not <unk>, <s> or </s>
    id_limit: int = FIRST_WORD  # forgotten words leave gaps below it
    word_buckets: int = 1
    word_hash: str = "mmh3 x64 128, low 64 bits, seed 0"
    approximations: list[str] = field(default_factory=list)  # why it is not exact, such as "pruned"
    default_estimator: str = "mkn"
    tuned: dict[str, dict[str, Any]] = field(default_factory=dict)  # parameters by estimator name
    features: dict[str, Any] = field(default_factory=dict)  # JSON, under each feature's own name

    @classmethod
    def new(cls, settings: Settings) -> "State":
        return cls(settings, [0] * settings.order, no_tallies(settings.order))

    @property
    def exact(self) -> bool:
        return self.kind == COUNTS and not self.approximations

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
        fields = vars(self) | {"settings": asdict(self.settings), "tallies": tallies}
        return json.dumps(fields, separators=(",", ":")).encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> "State":
        fields = json.loads(data)
        settings = Settings(**fields["settings"])
        tallies = no_tallies(settings.order)
        for table, stored_table in zip(tallies, fields["tallies"], strict=True):
            for row, stored in zip(table, stored_table, strict=True):
                row[: len(stored)] = stored
        segments = [SegmentInfo(*info) for info in fields["segments"]]
        return cls(**fields | {"settings": settings, "tallies": tallies, "segments": segments})
