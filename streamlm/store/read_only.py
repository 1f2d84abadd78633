"""Lets someone who may not write a model read it beside a writer.

Such a reader cannot create SQLite's side files; or it can, and the writer could not use them. So
while the log is empty it reads the file alone, as *sealed*, and no one may fold the log into the
file meanwhile. Two locks see to that. Both need only the right to read, and Linux.
"""

import contextlib
import os
import struct
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from streamlm.store.side_files import has_foreign_log, log_size

_SQLITE_SHARED_RANGE = (1 << 30) + 2, 510  # in the lock-byte page
# The seal is a lock on the folder, at the byte that the file's inode gives. A writer could not look
# for one on the file itself, since closing any descriptor of it would drop SQLite's locks.
_PLACES = 1 << 62
_LOCK = struct.Struct("hhqqi4x")  # Linux's struct flock
_PATIENCE_SECONDS, _POLL_SECONDS = 10, 0.005


def is_read_only(file: Path) -> bool:
    may = os.access
    if sys.platform != "win32" and os.geteuid() != os.getuid():
        may = partial(os.access, effective_ids=True)
    return not (may(file, os.W_OK) and may(file.parent, os.W_OK))


@contextlib.contextmanager
def guarded(file: Path, inode: int) -> Iterator[bool]:
    """Gives whether to read the file as sealed. Otherwise the log stays, and can be read."""
    with contextlib.ExitStack() as shared, contextlib.ExitStack() as seal:
        with contextlib.suppress(OSError):
            # The last connection to close folds and removes the log. This makes it not the last.
            _hold(shared, file, *_SQLITE_SHARED_RANGE)
            _hold(seal, file.parent, inode % _PLACES, 1)
        sealed = not log_size(file) or has_foreign_log(file)
        if not sealed:
            seal.close()
        yield sealed


def has_sealed_readers(file: Path, inode: int) -> bool:
    if sys.platform != "linux":
        return False
    import fcntl

    with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
        stack.callback(os.close, folder := os.open(file.parent, os.O_RDONLY))
        wanted = _LOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, inode % _PLACES, 1, 0)
        return _LOCK.unpack(fcntl.fcntl(folder, fcntl.F_OFD_GETLK, wanted))[0] != fcntl.F_UNLCK
    return False


def _hold(stack: contextlib.ExitStack, path: Path, start: int, length: int) -> None:
    """A read lock that belongs to its descriptor, so that no other's closing drops it."""
    if sys.platform != "linux":
        return None
    import fcntl

    def set_lock(kind: int) -> None:
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, _LOCK.pack(kind, os.SEEK_SET, start, length, 0))

    stack.callback(os.close, descriptor := os.open(path, os.O_RDONLY))
    # A forked child shares the descriptor, so closing it would not be enough.
    owner = os.getpid()
    stack.callback(lambda: set_lock(fcntl.F_UNLCK) if os.getpid() == owner else None)
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            return set_lock(fcntl.F_RDLCK)
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise
            time.sleep(_POLL_SECONDS)
