"""How long work tells whoever is watching how far it has come."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol


class Watcher(Protocol):
    def begin(self, label: str, total: int | None, unit: str) -> None: ...

    def advance(self, amount: int) -> None: ...

    def clear(self) -> None: ...


_watchers: list[Watcher] = []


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


def begin(label: str, total: int | None = None, unit: str = "n-grams") -> None:
    """Start a stage of `total` units; it ends the stage before it."""
    for watcher in _watchers:
        watcher.begin(label, total, unit)


def advance(amount: int) -> None:
    """Safe to call from any thread."""
    for watcher in _watchers:
        watcher.advance(amount)


def clear() -> None:
    """Take any display off the screen, to make way for results."""
    for watcher in _watchers:
        watcher.clear()
