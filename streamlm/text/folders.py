"""The files below a folder."""

import os
from collections.abc import Iterator
from operator import attrgetter


def walk_folder(folder: str, entered: list[str] | None = None) -> Iterator[os.DirEntry[str]]:
    """Sorted, with hidden names and links to folders left out. `entered` gets each folder."""
    pending = [iter(_entries(folder, entered))]
    while pending:
        for entry in pending[-1]:
            if entry.name[0] == ".":
                continue
            if entry.is_dir(follow_symlinks=False):
                pending.append(iter(_entries(entry.path, entered)))
                break
            if os.path.isfile(entry.path) if entry.is_symlink() else entry.is_file():
                yield entry
        else:
            pending.pop()


def _entries(folder: str, entered: list[str] | None) -> list[os.DirEntry[str]]:
    if entered is not None:
        entered.append(folder)
    try:
        with os.scandir(folder) as entries:
            return sorted(entries, key=attrgetter("name"))
    except OSError:  # gone meanwhile, or closed to us, as `lost+found` is
        return []
