"""The lock that makes a writer the only one."""

import contextlib
import os
import sqlite3
import sys
from collections.abc import Iterator
from pathlib import Path

from streamlm.base.errors import BusyError, ModelError
from streamlm.store.side_files import LOCK


@contextlib.contextmanager
def writer_lock(model: Path, patience: float = 3) -> Iterator[None]:
    """Hold SQLite's exclusive lock on an empty side file, which the system frees if we die.

    The model's own lock will not do, as one commit may span many transactions.
    """
    path, holder = Path(f"{os.path.realpath(model)}{LOCK}"), os.getpid()
    while (connection := _acquire(model, path, patience)) is None:
        pass
    try:
        yield
    finally:
        if sys.platform == "win32":  # where a file can go only once nobody has it open
            connection.close()
        if os.getpid() == holder:
            with contextlib.suppress(OSError):
                path.unlink()
        connection.close()


def _acquire(model: Path, path: Path, patience: float) -> sqlite3.Connection | None:
    """None if the last holder removed the file while we waited for it."""
    connection = None
    try:
        with contextlib.suppress(FileExistsError):
            path.touch(exist_ok=False)
        before = _identity(path)
        connection = sqlite3.connect(path, timeout=patience, check_same_thread=False)
        connection.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        if before and before == _identity(path):
            held, connection = connection, None
            return held
        return None
    except (OSError, sqlite3.Error) as error:
        if getattr(error, "sqlite_errorname", "") == "SQLITE_BUSY":
            raise BusyError(
                f"another writer is at work on {model}; wait for it to finish, or stop it "
                "(queries need not wait)"
            ) from None
        if connection and before != _identity(path):
            return None
        reason = getattr(error, "strerror", None) or error
        raise ModelError(f"cannot write to {model}: {reason}; check its folder") from error
    finally:
        if connection:
            connection.close()


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_ctime_ns
