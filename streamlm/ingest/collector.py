"""Keeps Python's garbage collector out of work that makes many lasting objects."""

import contextlib
import gc
from collections.abc import Iterator

_MANY = 100_000  # new objects


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """It would go over them again and again, which costs a large scan a third of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        # Freezing and thawing makes all objects old without a pass over them.
        if gc.get_count()[0] > _MANY and not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()
