"""One look at the paths that were asked for, and at where their earlier files may have gone."""

import contextlib
import os
import stat
from collections import defaultdict
from collections.abc import Callable, Iterable

from streamlm.ingest.rotation_names import live_name
from streamlm.ingest.seen import Identity, Seen, stamp_from
from streamlm.store.sources import Source
from streamlm.text.folders import FolderWalk
from streamlm.text.remote import is_url
from streamlm.text.sources import STDIN

_DESCRIPTORS = ("/dev/std", "/dev/fd/", "/proc/")  # such a name means nothing to a later run


class Scan:
    """`listed` has the wanted files in order, with the names of pipes among them.

    `files` has each file once, however many links lead to it. A path that is absent is left out,
    as it may be in the middle of a rotation. `is_own` tells the model's files by their paths.
    """

    def __init__(
        self, paths: list[str], records: Iterable[Source], is_own: Callable[[str], bool]
    ) -> None:
        self.listed: list[Seen | str] = []
        self.files: dict[Identity, Seen] = {}
        self.found: dict[str, Seen] = {}  # the same files, by each of their resolved paths
        self.folders: list[str] = []  # a change that matters happens in one of these
        self.out_of_reach: dict[str, str] = {}  # as in a `FolderWalk`
        self._is_own = is_own
        self._elsewhere: dict[str, Seen | None] = {}
        self._named: set[str] = set()
        self._roots: tuple[str, ...] = ()
        self._nearby: dict[str, set[str]] = defaultdict(set)  # the names of logs, by folder
        for name in paths:
            if is_pipe(name):
                self.listed.append(name)
            elif is_url(name):
                self._add_remote(name)
            elif os.path.isdir(name):
                self._add_folder(name)
            else:
                self._add_named(name)
        self._add_nearby(records)

    def at(self, path: str) -> Seen | None:
        """The file at a resolved path, even far from those that were asked for."""
        if path in self.found:
            return self.found[path]
        if path not in self._elsewhere:
            self._elsewhere[path] = None
            with contextlib.suppress(OSError):
                if stat.S_ISREG((status := os.stat(path)).st_mode) and not self._is_own(path):
                    file = Seen(path, path, path, stamp_from(status), status.st_dev, False)
                    self._elsewhere[path] = self.files.get(file.identity, file)
        return self._elsewhere[path]

    def covers(self, record: Source) -> bool:
        """Whether its file was asked for, under the name that it has or once had."""
        if not record.finished and live_name(record.path) in self._named:
            return True  # release 0.1.0 kept no origins
        return any(
            path in self._named or path.startswith(self._roots)
            for path in (record.path, record.origin)
        )

    def _add_folder(self, name: str) -> None:
        given, absolute, real = (
            os.path.join(root, "") for root in (name, os.path.abspath(name), os.path.realpath(name))
        )
        self._roots += (absolute, real)
        for entry in (walk := FolderWalk(name)):
            below = entry.path[len(given) :]
            path = origin = real + below
            if absolute != real:
                origin = absolute + below
            if entry.is_symlink():
                path = os.path.realpath(entry.path)
                self._look_near(path)
            try:  # not `entry.stat`, which has no inode on Windows
                status = os.stat(entry.path)
            except OSError:
                continue
            file = Seen(entry.path, origin, path, stamp_from(status), status.st_dev)
            file.below = below
            self._add(file)
        self.folders += walk.entered
        self.out_of_reach |= walk.out_of_reach

    def _add_remote(self, url: str) -> None:
        from streamlm.ingest.remote_files import files_at

        for file in files_at(url):
            self._add(file)
            self._named.add(file.path)

    def _add_named(self, name: str) -> None:
        origin, path = os.path.abspath(name), os.path.realpath(name)
        origin = path if origin.startswith(_DESCRIPTORS) else origin
        with contextlib.suppress(OSError):
            status = os.stat(name)
            self._add(Seen(name, origin, path, stamp_from(status), status.st_dev))
        self._named |= {origin, path}
        self._look_near(path)
        if origin != path:
            self.folders.append(os.path.dirname(origin))

    def _add(self, file: Seen) -> None:
        if not self._is_own(file.path):
            self.found[file.path] = first = self.files.setdefault(file.identity, file)
            if first is file and file.wanted:
                self.listed.append(file)

    def _look_near(self, path: str) -> None:
        folder, name = os.path.split(path)
        self._nearby[folder] |= {name, live_name(name)}

    def _add_nearby(self, records: Iterable[Source]) -> None:
        inodes = set()
        for record in records:
            if record.gone or record.path.startswith(self._roots):
                continue
            file = self.found.get(record.path)
            if not (file and file.stamp.inode == record.stamp.inode) and self.covers(record):
                self._look_near(record.path)
                inodes.add(record.stamp.inode)
        for folder, names in self._nearby.items():
            self.folders.append(folder)
            starts = tuple({name[0] for name in names if name})
            with contextlib.suppress(OSError), os.scandir(folder) as entries:
                for entry in entries:
                    if entry.path in self.found:
                        continue
                    is_kin = entry.name.startswith(starts) and not names.isdisjoint(
                        (entry.name, live_name(entry.name), entry.name.rpartition(".")[0])
                    )
                    if is_kin or (inodes and entry.inode() in inodes):
                        self._add_bystander(entry)

    def _add_bystander(self, entry: os.DirEntry[str]) -> None:
        if not entry.is_symlink() and (file := self.at(entry.path)):
            self._add(file)


def is_pipe(name: str) -> bool:
    """Or anything else that can be read only once."""
    return name == STDIN or (
        os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name))
    )
