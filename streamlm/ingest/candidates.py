"""Indexes that spare a file the comparison with every record."""

import os
from collections import defaultdict
from collections.abc import Hashable, Iterable

from streamlm.ingest.rotation_names import live_name
from streamlm.ingest.scan import Scan
from streamlm.ingest.seen import UNMISTAKABLE_BYTES, Seen
from streamlm.store.sources import Source
from streamlm.text.fingerprints import HEAD_BYTES, MARK_DIGITS

_FEW = 4  # so many records with one head are simply tried


class Candidates:
    """A long record is found by its content; a short one only by what else could vouch for it."""

    def __init__(self, records: Iterable[Source]) -> None:
        self._index: dict[Hashable, list[Source]] = defaultdict(list)
        for record in records:
            for key in _keys(record):
                self._index[key].append(record)

    def of(self, file: Seen) -> list[Source]:
        if not self._index:
            return []
        opening, name = file.opening, live_name(os.path.basename(file.path))
        keys: list[Hashable] = [
            ("inode", file.stamp.inode, opening.born),
            ("inode", file.stamp.inode, 0),
            ("time", file.stamp.modified, opening.content.digest),
            ("name", name, opening.content.marks[:MARK_DIGITS]),
            ("name", name, ""),
            ("unmarked", opening.content.head),
        ]
        if opening.compressed:
            keys.append(("unmarked", file.fingerprint(HEAD_BYTES, stored=True).head))
        if len(self._index.get(("head", opening.content.head), ())) <= _FEW:
            keys.append(("head", opening.content.head))
        else:
            marks = file.fingerprint().marks
            keys += [
                ("mark", marks[at : at + MARK_DIGITS]) for at in range(0, len(marks), MARK_DIGITS)
            ]
        return list(dict.fromkeys(each for key in keys for each in self._index.get(key, ())))


class Lookalikes:
    """Finds files of which a new file may be a copy, whole or in the making."""

    def __init__(
        self, scan: Scan, elsewhere: Iterable[Source], known: dict[Seen, Source], new: list[Seen]
    ) -> None:
        self._scan = scan
        self._paths: dict[Hashable, tuple[str, ...]] = {}  # the last two for each key
        for record in elsewhere:
            if not record.retired:
                self._add(record.path, record.content.head, record.stamp.size)
        for file in new:
            self._add(file.path, file.opening.content.head, file.stamp.size)
        for file, record in known.items():
            if not record.forgotten:
                self._add(file.path, record.content.head, file.stamp.size)

    def of(self, file: Seen) -> list[Seen]:
        keys = _likenesses(file.path, file.opening.content.head, file.stamp.size)
        paths = dict.fromkeys(path for key in keys for path in self._paths.get(key, ()))
        found = map(self._scan.at, paths)
        return [each for each in found if each and each is not file and not each.opening.problem]

    def _add(self, path: str, head: str, size: int) -> None:
        for key in _likenesses(path, head, size) if head else ():
            self._paths[key] = (*self._paths.get(key, ())[-1:], path)


def _likenesses(path: str, head: str, size: int) -> tuple[Hashable, ...]:
    name = (path.rpartition(os.sep)[2],)
    return ((head, size), head, name) if size >= UNMISTAKABLE_BYTES else (name,)


def _keys(record: Source) -> list[Hashable]:
    content, stamp = record.content, record.stamp
    keys: list[Hashable] = []
    if stamp.inode and (record.born or not record.is_untraced):
        keys.append(("inode", stamp.inode, record.born))
    marks = "" if "compression" in (record.position or ()) else content.marks  # of the content
    if content.size >= HEAD_BYTES and not marks:
        keys.append(("unmarked", content.head))
    elif content.size >= UNMISTAKABLE_BYTES:
        keys += [("head", content.head), ("mark", content.marks[-MARK_DIGITS:])]
    if content.size < UNMISTAKABLE_BYTES:
        keys.append(("time", stamp.modified, content.digest))
        if not record.is_untraced:
            name = live_name(os.path.basename(record.path))
            keys.append(("name", name, marks[:MARK_DIGITS]))
    return keys
