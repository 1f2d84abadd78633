"""Word from the system that a folder has changed, which spares a follower needless scans."""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterable

# inotify's events for a write, new attributes, a move, a creation and a deletion.
_EVENTS = 0x2 | 0x4 | 0x40 | 0x80 | 0x100 | 0x200 | 0x400 | 0x800


class ChangeSignal:
    """It is only a hint, and is silent outside Linux and for writes from other machines."""

    def __init__(self) -> None:
        self.is_watching = False  # every folder
        self._descriptor, self._watches, self._has_new = -1, set[int](), False
        if sys.platform == "linux":
            self._libc = ctypes.CDLL(None)
            self._descriptor = self._libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)

    def watch(self, folders: Iterable[str]) -> None:
        """A new folder counts as changed, since it was listed before it was watched."""
        if self._descriptor < 0:
            return
        add = self._libc.inotify_add_watch
        watches = {add(self._descriptor, os.fsencode(each), _EVENTS) for each in set(folders)}
        self.is_watching = -1 not in watches
        watches.discard(-1)
        for stale in self._watches - watches:
            self._libc.inotify_rm_watch(self._descriptor, stale)
        self._has_new, self._watches = bool(watches - self._watches), watches

    def take(self) -> bool:
        """Whether anything has changed since the last call."""
        changed, self._has_new = self._has_new, False
        if self._descriptor >= 0:
            with contextlib.suppress(BlockingIOError):
                changed |= bool(os.read(self._descriptor, 1 << 20))
        return changed

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
            self._descriptor = -1
