"""Puts a finished model file under its name, in one step and durably."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from streamlm.base.errors import ModelError
from streamlm.store import side_files
from streamlm.store.database import Database
from streamlm.store.lock import writer_lock


def is_vacant(path: Path) -> bool:
    """Nothing is there, or an empty file such as `mktemp` leaves."""
    return not path.exists() or (path.is_file() and path.stat().st_size == 0)


def require_vacant(path: Path, *, force: bool = False) -> None:
    if path.is_dir():
        raise ModelError(f"{path} is a folder; give the name of a file")
    if path.exists() and not path.is_file():
        raise ModelError(f"{path} is a pipe or a device; give the name of a file")
    if not force and not is_vacant(path):
        raise ModelError(f"{path} already exists; choose another name, or replace it with --force")


@contextlib.contextmanager
def replacing(path: Path, *, force: bool) -> Iterator[Path]:
    """A path to write a model to, and close. It becomes `path` if the block ends well.

    If `path` is a symbolic link, the file that it leads to is replaced.
    """
    file = Path(os.path.realpath(path))
    partial = Path(f"{file}{side_files.PARTIAL}")
    require_vacant(path, force=force)
    with writer_lock(path):
        require_vacant(path, force=force)
        partial.unlink(missing_ok=True)
        try:
            yield partial
            put_in_place(partial, file)
        finally:
            partial.unlink(missing_ok=True)


def ready_to_replace(new: Path, file: Path) -> None:
    """Put it on disk, for just those who could read the earlier file."""
    side_files.sync(new)
    with contextlib.suppress(OSError):
        if not is_vacant(file):
            shutil.copymode(file, new)


def put_in_place(new: Path, file: Path) -> None:
    """The caller holds the writer's lock of `file`."""
    ready_to_replace(new, file)
    with contextlib.closing(Database(file, writable=True)) as earlier:
        with contextlib.suppress(ModelError):
            earlier.fold_log()  # so that it is whole, should we die before the rename
            earlier.close()
        try:
            for suffix in (side_files.INDEX, side_files.LOG):
                Path(f"{file}{suffix}").unlink(missing_ok=True)
            new.replace(file)
        except PermissionError:
            # Windows lets no open file be replaced. SQLite can overwrite it, in one transaction.
            with contextlib.closing(Database(new)) as source:
                source.copy_to(earlier)
            earlier.fold_log()
    side_files.sync(file.parent)
