"""Lets an ARPA file stand where a model is expected, by importing it to a temporary folder."""

import contextlib
import logging
from pathlib import Path

from streamlm.base.errors import InputError
from streamlm.base.resources import Resources
from streamlm.formats.arpa.importer import import_arpa
from streamlm.formats.arpa.sections import is_arpa
from streamlm.formats.line_blocks import open_blocks
from streamlm.store.scratch import lasting_folder

_NOTICEABLE_BYTES = 20 << 20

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
        copy = lasting_folder("arpa") / path.name
        import_arpa(copy, str(path), blocks, resources, order=None, encoding=None, force=False)
    _copies[version] = copy
    return copy
