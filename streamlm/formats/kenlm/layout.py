"""Where everything lies in a KenLM binary of format version 5, worked out from its header.

Once `Binary` is made, each table is known to lie inside the file. What the tables hold has no
checksum, so kernels check every id and pointer as they use it.
"""

import math
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamlm.base.errors import DamagedModelError, ModelError
from streamlm.base.ids import FIRST_WORD, ID_LIMIT
from streamlm.base.settings import MAX_ORDER

MAGIC = b"mmap lm http"
TYPES = ("probing", "rest-probing", "trie", "quantised trie", "array trie", "quantised array trie")
_NAME = b"mmap lm http://kheafield.com/code "
_VERSION = _NAME + b"format version 5\n"
_SANITY = struct.pack("<56s3f3IQ", _VERSION, 0, 1, -0.5, 1, 0xFFFFFFFF, 0, 1)
_PARAMETERS = struct.Struct("<B3xfIB3xI")  # order, bucket multiplier, type, strings, version
_FIRST_TRIE, _REST_PROBING, _QUANTISED, _ARRAY = 2, 1, (3, 5), (4, 5)
_MOST_CODE_BITS = 25

# One order's table. Unigrams and probing tables have a `stride` in bytes, and no field after it.
# A trie's records have one in bits, and each `_at` is so many bits into a record. `_codes` is the
# offset of the values that codes stand for, or 0 where floats are stored. The `highs` are the
# records at which the high bits of compressed pointers rise.
LEVEL = np.dtype(
    [
        (name, np.int64)
        for name in """
            count start size stride id_mask probability_at probability_mask probability_codes
            backoff_at backoff_mask backoff_codes pointer_at pointer_bits highs_start highs
        """.split()  # noqa: SIM905
    ]
)


class Binary(NamedTuple):
    """The file as kernels see it. Ids are KenLM's own."""

    data: np.ndarray  # uint8: the whole file
    levels: np.ndarray  # LEVEL[order]
    is_trie: int
    words: int  # V
    hashes_start: int
    hashes: int  # a trie's sorted hashes of words, or a probing table's buckets
    bos: int = 0
    eos: int = 0


def is_binary(path: Path) -> bool:
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def damaged(path: Path, fault: str) -> DamagedModelError:
    return DamagedModelError(
        f"the KenLM binary {path} is damaged: {fault}; copy, download or build it again"
    )


class Layout:
    """`strings` are the words by id, each ending in a zero byte; None if the file has none."""

    def __init__(self, path: Path, data: np.ndarray) -> None:
        self._path, self._data, self._end = path, data, len(_SANITY)
        self._check_version(data[: len(_SANITY)].tobytes())
        order, multiplier, kind, has_strings, version = self._take(_PARAMETERS.format)
        self._require(2 <= order <= MAX_ORDER, f"its order is {order}")
        self._require(kind < len(TYPES) and has_strings <= 1, "its header names no known type")
        self.type, is_trie = TYPES[kind], kind >= _FIRST_TRIE
        self._require(version == is_trie, f"its header gives a {self.type} the version {version}")
        self.counts = list(self._take(f"<{order}Q4x"))
        self._require(0 < self.counts[0] < ID_LIMIT - FIRST_WORD, "its number of words is wrong")
        self._levels: list[dict[str, int]] = [{"count": count} for count in self.counts]
        if is_trie:
            words, *hashes = self._lay_out_trie(kind in _QUANTISED, kind in _ARRAY)
        else:
            self._require(1 <= multiplier < 1e9, f"its bucket multiplier is {multiplier:g}")
            words, *hashes = self._lay_out_probing(multiplier, kind == _REST_PROBING)
        most_words = self.counts[0] + (not is_trie)
        self._require(0 < words <= most_words, f"it has {words:,} words for {most_words:,} 1-grams")
        self.strings = self._strings(words) if has_strings else None
        self._require(has_strings or self._end == len(data), "it is longer than its header says")
        rows = [tuple(level.get(name, 0) for name in LEVEL.names or ()) for level in self._levels]
        self.binary = Binary(data, np.array(rows, LEVEL), is_trie, words, *hashes)

    def _check_version(self, opening: bytes) -> None:
        if opening.startswith(_NAME + b"incomplete"):
            raise DamagedModelError(
                f"the KenLM binary {self._path} is unfinished: build_binary stopped, or is still "
                "running; build it again"
            )
        if not _SANITY.startswith(opening):
            raise ModelError(
                f"{self._path} is not a little-endian KenLM binary of format version 5, or its "
                "header is damaged; build it again with a current build_binary, or give its ARPA"
            )

    def _lay_out_probing(self, multiplier: float, has_rest: bool) -> tuple[int, int, int]:
        def buckets(count: int) -> int:
            return max(count + 1, math.floor(np.float32(multiplier) * np.float32(count)))

        version, words = self._take("<2I")
        self._require(version == 0, f"its vocabulary has the version {version}")
        hashes = buckets(self.counts[0])
        hashes_start = self._skip(12 * hashes)
        for depth, level in enumerate(self._levels):
            size = buckets(level["count"]) if depth else level["count"] + 1
            stride = 12 if level is self._levels[-1] else (16 if depth else 8) + 4 * has_rest
            level.update(start=self._skip(size * stride), size=size, stride=stride)
        return words, hashes_start, hashes

    def _lay_out_trie(self, quantised: bool, compressed: bool) -> tuple[int, int, int]:
        (hashes,) = self._take("<Q")
        hashes_start = self._skip(8 * self.counts[0])
        probability_bits, backoff_bits = self._lay_out_codes() if quantised else (31, 32)
        unigrams, *middles, top = self._levels
        unigrams.update(start=self._skip(16 * (self.counts[0] + 2)), size=self.counts[0], stride=16)
        id_bits = self.counts[0].bit_length()
        for level, children in zip(middles, self.counts[2:], strict=True):
            bits = self._lay_out_highs(level, children) if compressed else children.bit_length()
            level.update(
                probability_at=id_bits + (backoff_bits if quantised else 0),
                backoff_at=id_bits + (0 if quantised else probability_bits),
                backoff_mask=(1 << backoff_bits) - 1,
                pointer_at=id_bits + probability_bits + backoff_bits,
                pointer_bits=bits,
            )
            self._lay_out_records(level, level["pointer_at"] + bits, probability_bits)
        top.update(probability_at=id_bits)
        self._lay_out_records(top, id_bits + probability_bits, probability_bits)
        return hashes + 1, hashes_start, hashes

    def _lay_out_codes(self) -> tuple[int, int]:
        version, probability_bits, backoff_bits = self._take("<3B5x")
        usable = all(1 <= bits <= _MOST_CODE_BITS for bits in (probability_bits, backoff_bits))
        self._require(version == 2 and usable, "its quantisation is of no known kind")
        for level in self._levels[1:]:
            level["probability_codes"] = self._skip(4 << probability_bits)
            if level is not self._levels[-1]:
                level["backoff_codes"] = self._skip(4 << backoff_bits)
        return probability_bits, backoff_bits

    def _lay_out_highs(self, level: dict[str, int], children: int) -> int:
        """Returns how many bits of a pointer are left in its record."""
        level["highs_start"] = -(-self._end // 8) * 8 + 8
        version, limit = self._take("<2B")
        self._require(version == 0, "its pointers are compressed in no known way")
        whole = children.bit_length()
        chopped = min(
            range(min(whole, limit) + 1),
            key=lambda k: 64 * (children >> whole - k) - k * (level["count"] + 1),
        )
        level["highs"] = (children >> whole - chopped) + 1
        self._skip(8 * level["highs"] + 13)
        return whole - chopped

    def _lay_out_records(self, level: dict[str, int], stride: int, probability_bits: int) -> None:
        level.update(
            start=self._skip(-(-(level["count"] + 1) * stride // 8) + 8),
            size=level["count"],
            stride=stride,
            id_mask=(1 << self.counts[0].bit_length()) - 1,
            probability_mask=(1 << probability_bits) - 1,
        )

    def _strings(self, words: int) -> np.ndarray:
        strings = self._data[self._end :]
        opening = strings[:6].tobytes()
        self._require(b"<unk>\0".startswith(opening), "its words are not where its header says")
        found = len(strings) - np.count_nonzero(strings)
        if found < words:
            raise damaged(self._path, f"it is cut short, with {found:,} of its {words:,} words")
        self._require(found == words and not strings[-1], "more follows its last word")
        return strings

    def _take(self, form: str) -> tuple:
        return struct.unpack_from(form, self._data.data, self._skip(struct.calcsize(form)))

    def _skip(self, size: int) -> int:
        """Pass over the next part, and return where it starts."""
        start, self._end = self._end, self._end + size
        self._require(
            self._end <= len(self._data),
            f"it is cut short, with {len(self._data):,} bytes of at least {self._end:,}",
        )
        return start

    def _require(self, holds: object, fault: str) -> None:
        if not holds:
            raise damaged(self._path, fault)
