"""Text that an ageing model keeps in its file: a window's word ids, or a fading model's backlog."""

import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from streamlm.store.database import Database

WINDOW_RECORDS, BACKLOG_RECORDS = "window", "backlog"
_HEADER = struct.Struct("<dII")
_FASTEST = 1


class Passage(NamedTuple):
    """Tokens of one source that came at about the same time."""

    ids: np.ndarray  # uint32
    lead: int  # so many ids at its start are only context
    time: float  # seconds since 1970
    tail: list[int]  # its source's `TokenStream.tail` after it, in the ids of that time

    def to_bytes(self) -> bytes:
        # High bytes are mostly zero, and pack better together.
        planes = np.append(np.array(self.tail, "<u4"), self.ids).astype("<u4").view(np.uint8)
        packed = zlib.compress(planes.reshape(-1, 4).T.tobytes(), _FASTEST)
        return _HEADER.pack(self.time, self.lead, len(self.tail)) + packed

    @classmethod
    def from_bytes(cls, data: bytes) -> "Passage":
        time, lead, tail = _HEADER.unpack_from(data)
        planes = np.frombuffer(zlib.decompress(data[_HEADER.size :]), np.uint8).reshape(4, -1)
        ids = planes.T.copy().view("<u4").ravel()
        if tail + lead > len(ids):
            raise ValueError("a passage is shorter than its header says")
        return cls(ids[tail:], lead, time, ids[:tail].tolist())


def time_of(record: bytes) -> float:
    """Of a passage."""
    return _HEADER.unpack_from(record)[0]


def stored_passages(database: Database, numbers: Iterable[int]) -> Iterator[Passage]:
    return (_read(database, WINDOW_RECORDS, number, Passage.from_bytes) for number in numbers)


def stored_backlog(database: Database, texts: int) -> list[bytes]:
    return [_read(database, BACKLOG_RECORDS, key, zlib.decompress) for key in range(texts)]


def backlog_records(texts: list[bytes]) -> list[tuple[int, bytes]]:
    return [(key, zlib.compress(text, _FASTEST)) for key, text in enumerate(texts)]


def _read(database: Database, kind: str, key: int, decode: Callable[[bytes], Any]) -> Any:
    try:
        return decode(database.get(kind, key) or b"")
    except (zlib.error, struct.error, ValueError) as error:
        raise database.damaged(f"part of the text in its {kind} is missing") from error
