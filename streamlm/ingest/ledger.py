"""Which files the model has read, and how far. It is committed with the counts."""

import json
import logging
import os
from collections import defaultdict
from dataclasses import asdict, dataclass, field
from typing import Any

import mmh3

from streamlm.errors import InputError, warn
from streamlm.store.snapshot import Snapshot

RECORDS = "sources"
_HEAD_BYTES = 256
_UNMISTAKABLE_BYTES = 1024  # a shorter text may well open another file by chance
_ALWAYS_COMPARED_BYTES = 16 << 20  # a larger file is trusted if its size and time are unchanged
_RETIRED_PER_PATH = 8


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


class Rewritten(InputError):
    def __init__(self, path: str, source: Source) -> None:
        super().__init__(
            f"{path} was rewritten since it was ingested: it no longer starts with the "
            f"{source.size:,} bytes that were read. To count all it now holds, add --again "
            "(its old text stays in the model unless you `forget` it)"
        )
        self.source = source


def stored_sources(snapshot: Snapshot) -> dict[Any, Source]:
    records = snapshot.database.get_many(RECORDS)
    if len(records) != snapshot.state.features.get(RECORDS, 0):
        raise snapshot.database.damaged("part of its list of sources is missing")
    return {key: Source(**json.loads(data)) for key, data in sorted(records.items())}


class Ledger:
    def __init__(self, writer: Snapshot) -> None:
        self._writer = writer
        self._keys = {source: key for key, source in stored_sources(writer).items()}
        self._next_key = max(self._keys.values(), default=0) + 1
        self._current = {source.path: source for source in self._keys if not source.retired}
        self._by_head = defaultdict(list)
        for source in self._keys:
            self._by_head[source.head].append(source)
        self._hashers: dict[Source, Any] = {}
        self._changed: set[Source] = set()
        self._removed: list[int] = []

    def resume(self, path: str, *, again: bool = False) -> Source | None:
        """Where to read a file from; None, with a notice, if all of it has been counted."""
        real = os.path.realpath(path)
        try:
            status = os.stat(real)
            source = self._recognise(real, status, again)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        if source and not again:
            if source.finished and source.size == status.st_size:
                say_nothing_new(path)
                return None
            source.inode = status.st_ino
            return source
        if not again and real in self._current:
            raise Rewritten(path, self._current[real])
        fresh = Source(real, status.st_ino, passes=source.passes + 1 if source else 1)
        if source:
            self._remove(source)
        self.rename(fresh, real)
        return fresh

    def advance(self, source: Source, file: Any, position: dict | None, tail: list[int]) -> None:
        """Note that the open file has been counted up to this position."""
        hasher, read = self._hashers.setdefault(source, mmh3.mmh3_x64_128()), file.tell()
        if read > source.size:
            if source.size < _HEAD_BYTES:
                file.seek(0)
                source.head = _digest(file.read(min(read, _HEAD_BYTES)))
                self._by_head[source.head].append(source)
            source.size += _feed(hasher, file, source.size, read)
            source.digest, source.modified = (
                hasher.digest().hex(),
                os.fstat(file.fileno()).st_mtime_ns,
            )
            file.seek(read)
        source.position, source.tail, source.finished = position or source.position, tail, False
        self._changed.add(source)

    def finish(self, source: Source, position: dict[str, Any] | None) -> None:
        """Note that the whole file has been counted, when someone else did the reading."""
        with open(source.path, "rb") as file:
            file.seek(0, os.SEEK_END)
            self.advance(source, file, position, [])
        source.finished = True

    def rename(self, source: Source, path: str) -> None:
        if self._current.get(source.path) is source:
            del self._current[source.path]
        if path in self._current:
            self.retire(self._current[path])
        source.path, source.retired, self._current[path] = path, False, source
        self._changed.add(source)

    def retire(self, source: Source) -> None:
        """Free its path. It is remembered for a while, in case it turns up under another name."""
        if self._current.get(source.path) is source:
            del self._current[source.path]
        older = [each for each in self._keys if each.retired and each.path == source.path]
        for each in older[:-_RETIRED_PER_PATH]:
            self._remove(each)
        source.retired = True
        self._changed.add(source)

    def uncount(self, path: str) -> None:
        """The file's text was forgotten, so it may be ingested anew."""
        real = os.path.realpath(path)
        if source := self._recognise(real, os.stat(real), again=True):
            source.passes -= 1
            self._changed.add(source)
            if not source.passes:
                self._remove(source)

    def adopt(self, source: Source) -> None:
        """Take over a source of another model. Word ids differ there, so its context is lost."""
        source.tail = []
        known = self._current.get(source.path)
        if known and known.digest == source.digest:
            known.passes += source.passes
        elif not source.retired:
            self.rename(source, source.path)

    def holds(self, path: str, source: Source) -> bool:
        """Whether the file starts with the text that was read of the source."""
        hasher = mmh3.mmh3_x64_128()
        try:
            with open(path, "rb") as file:
                _feed(hasher, file, 0, source.size)
        except OSError:
            return False
        if source.size and hasher.digest().hex() != source.digest:
            return False
        self._hashers[source] = hasher
        return True

    def write(self) -> None:
        """Put the changes in the transaction that is about to be committed."""
        database = self._writer.database
        for source in sorted(self._changed - self._keys.keys(), key=lambda each: each.path):
            self._keys[source], self._next_key = self._next_key, self._next_key + 1
        records = [(self._keys[each], json.dumps(asdict(each)).encode()) for each in self._changed]
        database.put_many(RECORDS, records)
        database.delete(RECORDS, self._removed)
        self._writer.state.features[RECORDS] = len(self._keys)
        self._changed, self._removed = set(), []

    @property
    def has_changes(self) -> bool:
        return bool(self._changed or self._removed)

    def _recognise(self, path: str, status: os.stat_result, again: bool) -> Source | None:
        known = self._current.get(path)
        if known:
            untouched = (known.size, known.modified) == (status.st_size, status.st_mtime_ns)
            if untouched and known.finished and known.size > _ALWAYS_COMPARED_BYTES:
                return known
            if self.holds(path, known):
                if known.finished and not again:
                    _warn_of_a_continued_line(path, known)
                return known
        with open(path, "rb") as file:
            start = file.read(_HEAD_BYTES)
        heads = (_digest(start[:size]) for size in range(len(start), 0, -1))
        for source in (source for head in heads for source in self._by_head.get(head, ())):
            if source.passes and source is not known and self._has_moved(source, path, status):
                self.rename(source, path)
                return source
        return None

    def _has_moved(self, source: Source, path: str, status: os.stat_result) -> bool:
        """Renamed, or copied and then emptied. A copy beside its original is a second text."""
        replaced = source.retired or os.path.exists(source.path)
        likely = replaced or source.inode == status.st_ino or source.size >= _UNMISTAKABLE_BYTES
        return likely and not self.holds(source.path, source) and self.holds(path, source)

    def _remove(self, source: Source) -> None:
        if self._current.get(source.path) is source:
            del self._current[source.path]
        if source in self._keys:
            self._removed.append(self._keys.pop(source))
        source.passes = 0
        self._changed.discard(source)


def say_nothing_new(path: str) -> None:
    logging.getLogger("streamlm").info(
        "%s is already ingested, and has nothing new; --again counts it again", path
    )


def _warn_of_a_continued_line(path: str, source: Source) -> None:
    if source.size and (source.position or {}).get("offset") == source.size:
        with open(path, "rb") as file:
            file.seek(source.size - 1)
            seam = file.read(2)
        if len(seam) == 2 and not set(seam) & set(b"\r\n\0"):
            warn(
                f"the last line of {path} was counted before it was complete, and its rest now "
                "counts as a line of its own; --follow waits for whole lines"
            )


def _digest(data: bytes) -> str:
    return mmh3.mmh3_x64_128_digest(data).hex()


def _feed(hasher: Any, file: Any, start: int, stop: int) -> int:
    """Hash that span of the file, or as much of it as exists. Returns how much that is."""
    at = file.seek(start)
    while at < stop and (data := file.read(min(stop - at, 1 << 20))):
        hasher.update(data)
        at += len(data)
    return at - start
