"""The files below a folder."""

import os
from collections.abc import Iterator
from operator import attrgetter
from pathlib import Path


class FolderWalk:
    """Gives the files sorted, without hidden ones. It follows no link to a folder."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self.entered: list[str] = []
        self.out_of_reach: dict[str, str] = {}  # by path, what it is that may hold further text

    def __iter__(self) -> Iterator[os.DirEntry[str]]:
        pending = [iter(self._entries(self._folder))]
        while pending:
            for entry in pending[-1]:
                if entry.name[0] == ".":
                    continue
                if entry.is_file(follow_symlinks=False):
                    yield entry
                elif entry.is_dir(follow_symlinks=False):
                    pending.append(iter(self._entries(entry.path)))
                    break
                elif entry.is_symlink() and self._leads_to_a_file(entry.path):
                    yield entry
            else:
                pending.pop()

    def _entries(self, folder: str) -> list[os.DirEntry[str]]:
        self.entered.append(folder)
        try:
            with os.scandir(folder) as entries:
                return sorted(entries, key=attrgetter("name"))
        except (FileNotFoundError, NotADirectoryError):  # gone meanwhile
            return []
        except OSError as error:
            if os.path.basename(folder) != "lost+found":
                self.out_of_reach[folder] = f"a folder that cannot be listed ({error.strerror})"
            return []

    def _leads_to_a_file(self, link: str) -> bool:
        if os.path.isfile(link):
            return True
        if os.path.isdir(link):
            if not Path(link).resolve().is_relative_to(Path(self._folder).resolve()):
                self.out_of_reach[link] = "a link to another folder, and those are not followed"
        elif not os.path.exists(link):
            self.out_of_reach[link] = "a link that leads nowhere"
        return False
