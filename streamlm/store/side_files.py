"""Keeps a model's file together with its own write-ahead log, whatever happens to its name.

SQLite finds the log by the file's name. So a file that is renamed over another would take the
other's log for its own, and a file with two names would get two logs. Extended attributes record
what belongs together; they come and go with the files that carry them.
"""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import mmh3

from streamlm.base.errors import BusyError, ModelError, warn

LOG, INDEX, LOCK, PARTIAL, OLD_LOG = "-wal", "-shm", "-lock", "-partial", "-wal.old"
_OWNER, _WRITER = "user.streamlm.owner.", "user.streamlm.writer."


def inode_of(path: str | Path) -> int | None:
    try:
        return os.stat(path).st_ino
    except OSError:
        return None


def log_size(file: Path) -> int:
    try:
        return os.path.getsize(f"{file}{LOG}")
    except OSError:
        return 0


def claim_log(file: Path, inode: int) -> bool:
    """Mark the log as that of the file with this inode. False if it is another's already."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError), open(f"{file}{LOG}", "rb") as log:
            with contextlib.suppress(FileExistsError):
                os.setxattr(log.fileno(), _owner_key(log.fileno()), b"%d" % inode, os.XATTR_CREATE)
            return _owner(log.fileno()) == inode
    return True


def has_foreign_log(file: Path) -> bool:
    """Whether the log was written for a file that had this name before."""
    with contextlib.suppress(OSError), open(f"{file}{LOG}", "rb") as log:
        return _owner(log.fileno()) not in (None, inode_of(file))
    return False


def remove_foreign_log(file: Path) -> None:
    """Those who still have the earlier file open keep its log open too."""
    if sys.platform != "linux" or not has_foreign_log(file):
        return
    import fcntl

    name = f"{file}{LOG}"
    try:
        with open(name, "rb") as log:
            fcntl.flock(log, fcntl.LOCK_EX)  # of all who notice at once, one removes it
            status = os.fstat(log.fileno())
            if inode_of(name) != status.st_ino or not has_foreign_log(file):
                return
            Path(f"{file}{INDEX}").unlink(missing_ok=True)
            if status.st_size:
                os.replace(name, f"{file}{OLD_LOG}")
            else:
                os.unlink(name)
    except FileNotFoundError:
        return
    except OSError as error:
        raise ModelError(
            f"{name} belongs to the file that {file.name} replaced, and cannot be removed: "
            f"{error.strerror}; remove it and {file.name}{INDEX}"
        ) from error
    if status.st_size:
        warn(
            f"{file} replaced a model that was being written; that model's last commits are in "
            f"{file.name}{OLD_LOG}, which you can delete if you no longer need it"
        )


@contextlib.contextmanager
def only_name_in_use(file: Path) -> Iterator[None]:
    """For a writer. The file lists the names that it is written under, for as long as they have a
    log. Each writer enters its own and then looks, so that of two, at least one sees the other.
    """
    key = f"{_WRITER}{mmh3.hash(os.fsencode(file), signed=False):x}"
    others = _enter_name(file, key)
    try:
        if others is None and file.stat().st_nlink > 1:
            raise ModelError(
                f"{file} has other names (hard links), which SQLite cannot keep in step; "
                "remove them, or write to a copy made with `streamlm backup`"
            )
        if others:
            raise BusyError(
                f"{file} is in use under its other name {others[0]} (a hard link), and SQLite "
                "cannot keep the two in step; write to it under that name"
            )
        yield
    finally:
        if sys.platform == "linux" and (others or not os.path.exists(f"{file}{LOG}")):
            with contextlib.suppress(OSError):
                os.removexattr(file, key)


def sync(path: Path) -> None:
    """Never for a file that SQLite has open: closing it would drop the process's locks on it."""
    if path.is_dir():
        with contextlib.suppress(OSError):  # not every system can sync a folder
            _sync(path, os.O_RDONLY)
    else:
        _sync(path, os.O_RDWR)


def _sync(path: Path, access: int) -> None:
    descriptor = os.open(path, access)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _enter_name(file: Path, key: str) -> list[str] | None:
    """The file's other names that are in use; None if the file system keeps no attributes."""
    if sys.platform != "linux":
        return None
    in_use = []
    try:
        os.setxattr(file, key, os.fsencode(file))
        for other in os.listxattr(file):
            if other.startswith(_WRITER) and other != key:
                name = os.fsdecode(os.getxattr(file, other))
                busy = os.path.exists(name + LOG) or os.path.exists(name + LOCK)
                if busy and _is_hard_link(name, file):
                    in_use.append(name)
                else:
                    os.removexattr(file, other)
    except OSError:
        return in_use or None
    return in_use


def _is_hard_link(name: str, file: Path) -> bool:
    """A folder that is mounted twice gives two paths, but one name and so one log."""
    with contextlib.suppress(OSError):
        same_name = Path(name).name == file.name and file.parent.samefile(Path(name).parent)
        return file.samefile(name) and not same_name
    return False


def _owner_key(log: int) -> str:
    """It names the log's own inode, so that a copy of the log counts as unmarked."""
    return f"{_OWNER}{os.fstat(log).st_ino}"


def _owner(log: int) -> int | None:
    if sys.platform == "linux":
        with contextlib.suppress(OSError, ValueError):
            return int(os.getxattr(log, _owner_key(log)))
    return None
