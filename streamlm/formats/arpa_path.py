"""Lets an ARPA file stand where a model is expected, by importing it to a temporary folder."""

import atexit
import contextlib
import logging
import os
import shutil
import sys
import tempfile
from pathlib import Path

from streamlm.errors import InputError
from streamlm.formats.arpa_import import import_arpa
from streamlm.formats.arpa_reader import is_arpa
from streamlm.formats.lines import open_blocks
from streamlm.resources import Resources

_NOTICEABLE_BYTES = 20 << 20
_PREFIX = "streamlm-arpa-"

_copies: dict[tuple, Path] = {}  # by the file's identity and version


def imported_copy(path: Path, resources: Resources) -> Path | None:
    """A model that lasts until this process exits, or None if the file is not ARPA."""
    status = path.stat()
    version = (path.resolve(), status.st_ino, status.st_size, status.st_mtime_ns)
    if version in _copies and _copies[version].exists():
        return _copies[version]
    with contextlib.ExitStack() as stack:
        try:
            first, blocks = stack.enter_context(open_blocks(str(path), None))
        except InputError:
            if ".arpa" in path.suffixes:
                raise
            return None
        if not is_arpa(first):
            return None
        if status.st_size > _NOTICEABLE_BYTES:
            logging.getLogger("streamlm").info(
                f"converting {path}; `streamlm import MODEL {path.name}` would do this only once"
            )
        copy = _new_folder() / path.name
        import_arpa(copy, blocks, resources, order=None, encoding=None, force=False)
    _copies[version] = copy
    return copy


def _new_folder() -> Path:
    """Removed at exit. Pool workers and killed processes get no chance to do that, so each folder
    is locked while its process lives, and those that are not are removed now.
    """
    for other in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        # An empty one may be about to be locked.
        with contextlib.suppress(OSError):
            if any(other.iterdir()) and (lock := _lock(other)) is not None:
                shutil.rmtree(other, ignore_errors=True)
                os.close(lock)
    folder = Path(tempfile.mkdtemp(prefix=_PREFIX))
    atexit.register(_remove, folder, os.getpid())
    _lock(folder)
    return folder


def _lock(folder: Path) -> int | None:
    """A descriptor that holds the folder's lock, for forked children too, if it can be had."""
    if sys.platform == "win32":
        return None
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        return None
    return descriptor


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)
