"""The record of each file that a model has read."""

import json
from dataclasses import dataclass, field
from typing import Any

from streamlm.store.snapshot import Snapshot

SOURCE_RECORDS = "sources"


@dataclass(eq=False)
class Source:
    path: str
    inode: int = 0
    modified: int = 0
    size: int = 0  # the bytes that `digest` covers: all that was read, and perhaps a little more
    digest: str = ""
    head: str = ""  # the digest of the first few bytes, by which a moved file is found
    position: dict[str, Any] | None = None  # where reading resumes
    tail: list[int] = field(default_factory=list)  # the context that reading resumes with
    finished: bool = False
    retired: bool = False  # another text now has its path
    passes: int = 1


def stored_sources(snapshot: Snapshot) -> dict[Any, Source]:
    records = snapshot.database.get_many(SOURCE_RECORDS)
    if len(records) != snapshot.state.sources:
        raise snapshot.database.damaged("part of its list of sources is missing")
    return {key: Source(**json.loads(data)) for key, data in sorted(records.items())}
