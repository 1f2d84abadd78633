"""How long work tells whoever is watching how far it has come."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Protocol


class Watcher(Protocol):
    def begin(self, label: str, total: int | None, unit: str) -> None: ...

    def advance(self, amount: int, unit: str | None) -> None: ...

    def clear(self) -> None: ...

    def aside(self) -> AbstractContextManager[None]: ...

    def note_pace(self, *, is_caught_up: bool) -> None: ...


_watchers: list[Watcher] = []
_thread = threading.local()


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


@contextmanager
def paused() -> Iterator[None]:
    """Work inside does not count towards the current stage."""
    watchers, _watchers[:] = _watchers[:], []
    try:
        yield
    finally:
        _watchers.extend(watchers)


@contextmanager
def aside() -> Iterator[None]:
    """Stages inside show if they last, and then the current stage goes on."""
    with ExitStack() as stack:
        for watcher in _watching():
            stack.enter_context(watcher.aside())
        yield


@contextmanager
def catching_up() -> Iterator[None]:
    """Work that the stage has put off. Its true pace shows only at the end of each such block."""
    for watcher in _watching():
        watcher.note_pace(is_caught_up=False)
    yield
    for watcher in _watching():
        watcher.note_pace(is_caught_up=True)


def work_unseen() -> None:
    """Nothing that this thread does counts."""
    _thread.is_unseen = True


def begin(label: str, total: int | None = None, unit: str = "n-grams") -> None:
    """Start a stage of `total` units; it ends the stage before it."""
    for watcher in _watching():
        watcher.begin(label, total, unit)


def advance(amount: int, unit: str | None = None) -> None:
    """Safe to call from any thread. Work in another unit than the stage's only shows life."""
    for watcher in _watching():
        watcher.advance(amount, unit)


def clear() -> None:
    """Take any display off the screen, to make way for results."""
    for watcher in _watchers:
        watcher.clear()


def _watching() -> list[Watcher]:
    return [] if hasattr(_thread, "is_unseen") else _watchers
