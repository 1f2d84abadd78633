"""Lets an object that is costly to open be unpickled many times, and opened once a process.

A pool pickles a bound method's object with every task. Its *twin* is the one object that all of
those pickles give in another process.
"""

import os
import weakref
from collections.abc import Callable
from typing import Any

_MOST_TWINS = 16  # beyond so many, the one that was used longest ago is let go

_tokens: "weakref.WeakKeyDictionary[Any, bytes]" = weakref.WeakKeyDictionary()
_twins: dict[tuple, Any] = {}


def reduce_to_twin(original: Any, reopen: Callable[..., Any], *arguments: Any) -> tuple:
    """For `__reduce__`. The arguments must be hashable, and the object needs a `refresh`."""
    token = _tokens.setdefault(original, os.urandom(16))
    return twin, (token, os.getpid(), reopen, arguments)


def twin(token: bytes, home: int, reopen: Callable[..., Any], arguments: tuple) -> Any:
    if home == os.getpid():  # so that a copy is a new object
        return reopen(*arguments)
    found = _twins.pop((token, arguments), None)
    if found is None:
        found = reopen(*arguments)
    else:
        found.refresh()
    _twins[token, arguments] = found
    for key in list(_twins)[:-_MOST_TWINS]:
        _twins.pop(key, None)
    return found


def forget_twins() -> None:
    _twins.clear()
