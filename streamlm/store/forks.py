"""Keeps SQLite's connections from crossing a `fork`.

A child inherits SQLite's notes on which locks the process holds, but not the locks. While it keeps
one inherited connection to a file, even its new connections to that file are unprotected.
"""

import contextlib
import ctypes
import os
import sqlite3
import threading
import time
import weakref
from typing import Protocol

_PATIENCE_SECONDS, _POLL_SECONDS = 10, 0.005


class Connected(Protocol):
    lock: threading.RLock
    writable: bool
    inode: int | None

    @property
    def in_transaction(self) -> bool: ...

    def close(self) -> None: ...

    def abandon(self) -> sqlite3.Connection | None: ...


class _Fork(threading.local):
    def __init__(self) -> None:
        self.locks = contextlib.ExitStack()
        self.carried: list[Connected] = []
        self.pipe: tuple[int, int] | None = None


abandoned: set[int | None] = set()  # inodes that this process cannot use safely
_all: "weakref.WeakSet[Connected]" = weakref.WeakSet()
_listing, _fork = threading.RLock(), _Fork()


def register(connection: Connected) -> None:
    with _listing:
        _all.add(connection)


def registered() -> list[Connected]:
    with _listing:
        return list(_all)


def wait_for_writers() -> None:
    """Before a fork, let other threads end the short transactions in which they write models."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        with contextlib.ExitStack() as locks:
            writers = sorted(
                (each for each in registered() if each.writable and each.inode), key=id
            )
            for each in writers:
                locks.enter_context(each.lock)
            if not any(each.in_transaction for each in writers) or time.monotonic() > deadline:
                _fork.locks.enter_context(locks.pop_all())
                return
        time.sleep(_POLL_SECONDS)


def _before() -> None:
    _fork.locks.enter_context(_listing)
    for each in registered():
        _fork.locks.enter_context(each.lock)
        if each.in_transaction:
            _fork.carried.append(each)
        else:
            each.close()
    _fork.pipe = os.pipe() if _fork.carried else None


def _after_in_parent() -> None:
    """Our locks keep the child's closing from folding or removing a log, so we wait for it."""
    with _fork.locks, contextlib.ExitStack() as ends:
        if _fork.pipe:
            ends.callback(os.close, _fork.pipe[0])
            os.close(_fork.pipe[1])
            os.read(_fork.pipe[0], 1)
        _fork.carried, _fork.pipe = [], None


def _after_in_child() -> None:
    with _fork.locks, contextlib.ExitStack() as ends:
        for end in _fork.pipe or ():
            ends.callback(os.close, end)
        for each in _fork.carried:
            if each.writable:  # closing it, even at exit, would undo the parent's writing
                ctypes.pythonapi.Py_IncRef(ctypes.py_object(each.abandon()))
                abandoned.add(each.inode)
            else:
                each.close()
        _fork.carried, _fork.pipe = [], None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before, after_in_parent=_after_in_parent, after_in_child=_after_in_child
    )
