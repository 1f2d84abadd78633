"""Files at URLs, as the ledger sees them."""

import time
from typing import BinaryIO, cast

import mmh3

from streamlm.ingest.seen import Seen
from streamlm.store.sources import Stamp
from streamlm.text.remote import stored_name, without_secrets
from streamlm.text.remote.download import Download
from streamlm.text.remote.listing import Entry, entries_at

_SECOND = 10**9
_LONG_AGO = 1 << 58  # in nanoseconds: a stamp is trusted only if it did not change just now


class RemoteFile(Seen):
    def __init__(self, entry: Entry) -> None:
        path = stored_name(entry.url)
        super().__init__(without_secrets(entry.url), path, path, _stamp(entry, path))
        self.address, self._entry = entry.url, entry

    def open(self) -> BinaryIO:
        return cast(BinaryIO, Download(self._entry))

    def born(self, file: BinaryIO) -> int:
        return 0

    def stamp_of(self, file: BinaryIO) -> Stamp:
        size = cast(Download, file).size
        return self.stamp if size is None else self.stamp._replace(size=size)


def files_at(url: str) -> list[RemoteFile]:
    return list(map(RemoteFile, entries_at(url)))


def _stamp(entry: Entry, path: str) -> Stamp:
    """The version stands in for the times' fine part. Without one, only content can tell."""
    if entry.size is None or not entry.version:
        return Stamp(0, 1 if entry.size is None else entry.size, time.time_ns(), 0)
    version = mmh3.hash64(f"{path} {entry.version}", signed=False)[0]
    return Stamp(
        0, entry.size, entry.modified * _SECOND + version % _SECOND, version % _LONG_AGO + 1
    )
