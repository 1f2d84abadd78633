"""Which files the model has read, and how far. It is committed with the counts."""

import logging
import os
from collections import defaultdict
from typing import Any

import mmh3

from streamlm.base.errors import InputError, warn
from streamlm.store.sources import Source, stored_sources
from streamlm.store.state import PRUNED
from streamlm.store.transaction import Transaction
from streamlm.store.writer import Writer

_HEAD_BYTES = 256
_UNMISTAKABLE_BYTES = 1024  # a shorter text may well open another file by chance
_ALWAYS_COMPARED_BYTES = 16 << 20  # a larger file is trusted if its size and time are unchanged
_RETIRED_PER_PATH = 8


class Rewritten(InputError):
    def __init__(self, path: str, source: Source) -> None:
        super().__init__(
            f"{path} was rewritten since it was ingested: it no longer starts with the "
            f"{source.size:,} bytes that were read. To count all it now holds, add --again "
            "(its old text stays in the model unless you `forget` it)"
        )
        self.source = source


class Ledger:
    """It decides what is read, and from where, for one process and for a cluster alike."""

    def __init__(self, writer: Writer) -> None:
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

    def others(self, files: list[str]) -> list[str]:
        """Those that are not the model's own: it may lie in a folder that it reads."""
        return [path for path in files if not self._writer.owns(path)]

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
            if PRUNED in self._writer.state.approximations:  # pruning renumbers words
                source.tail = []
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

    def write(self, transaction: Transaction) -> None:
        for source in sorted(self._changed - self._keys.keys(), key=lambda each: each.path):
            self._keys[source], self._next_key = self._next_key, self._next_key + 1
        changed = {self._keys[source]: source for source in self._changed}
        transaction.set_sources(changed, self._removed, len(self._keys))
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
