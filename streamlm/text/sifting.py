"""Which files of a folder hold text, by their names and their first bytes."""

import io
import os
from collections.abc import Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any

from streamlm.base.errors import InputError, StreamlmError
from streamlm.text import clutter
from streamlm.text.charsets import opening_encoding
from streamlm.text.compression import Content
from streamlm.text.detection import NotText, container_of, refuse_binary
from streamlm.text.signatures import SNIFFED_BYTES

_SIDE_FILES = ("-wal", "-shm", "-lock")


class Sieve:
    """Tells which files of folders to read, and names each of the others once."""

    def __init__(self) -> None:
        self._told: set[str] = set()

    def rejects(self, files: Mapping[str, str], *, by_content: bool = True) -> set[str]:
        """`files` has, by path, the part of it below the folder. One that cannot be read is
        not rejected, so that it gets its own error.
        """
        kinds = {}
        for path, below in files.items():
            kind = clutter.kind_by_name(below.split(os.sep))
            if kind := kind or (_kind_by_content(path) if by_content else None):
                kinds[path] = kind
        self.tell(kinds)
        return set(kinds)

    def tell(self, kinds: Mapping[str, str]) -> None:
        """That these paths are skipped, and what each is."""
        skipping = clutter.Skipping("the folder")
        for path, kind in kinds.items():
            if path not in self._told:
                skipping.add(path, kind)
        skipping.finish()
        self._told.update(kinds)


def holds_no_text(folder: str) -> InputError:
    return InputError(f"the folder {folder} holds no text; give the text itself")


def is_database_in_use(path: str) -> bool:
    """Or a side file of one. Closing any of them would drop the locks that SQLite holds here."""
    database = next((path.removesuffix(s) for s in _SIDE_FILES if path.endswith(s)), path)
    return os.path.exists(f"{database}-shm")


def _kind_by_content(path: str) -> str | None:
    if is_database_in_use(path):
        return "a database in use"
    try:
        with open(path, "rb") as file:
            head = _head(file, path)
            if container_of(head) == "zip":
                return _kind_of_zip(file)
        return _kind_of(head)
    except (OSError, StreamlmError):
        return None


def _head(file: Any, path: str) -> bytes:
    stream: Any = SimpleNamespace(read=partial(_read_little, file))
    head = b""
    for data in Content(stream, path, {"offset": 0}, following=False).chunks():
        if len(head := head + (data or b"")) >= SNIFFED_BYTES:
            break
    return head[:SNIFFED_BYTES]


def _read_little(file: Any, size: int) -> bytes:
    return file.read(min(size, SNIFFED_BYTES))


def _kind_of(head: bytes) -> str | None:
    if container_of(head):
        return None
    wide = str(opening_encoding(head, None)).startswith(("utf-16", "utf-32"))
    try:
        refuse_binary(head, "", wide=wide, following=False)
    except NotText as error:
        return error.kind
    return None


def _kind_of_zip(file: Any) -> str | None:
    import zipfile

    from streamlm.text.containers.zip_files import DAMAGE, is_folder, member_chunks

    try:
        archive = zipfile.ZipFile(file)
        if kind := clutter.kind_of_package(archive.namelist()):
            return kind
        for info in archive.infolist():
            parts = info.filename.split("/")
            if is_folder(info) or clutter.is_hidden(parts) or clutter.kind_by_name(parts):
                continue
            first = io.BytesIO(next(member_chunks(archive, info, ""), b""))
            if not _kind_of(_head(first, info.filename)):
                return None
    except DAMAGE:
        return None
    return "an archive with no text in it"
