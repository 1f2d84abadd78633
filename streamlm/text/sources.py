"""Paths to byte streams."""

import contextlib
import io
import logging
import os
import sys
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from streamlm.base import progress
from streamlm.base.errors import InputError
from streamlm.base.settings import Settings
from streamlm.text.folders import FolderWalk
from streamlm.text.pieces import Piece, ReadOptions
from streamlm.text.pipeline import read_pieces
from streamlm.text.remote import is_url, without_secrets

PathLike = str | os.PathLike[str]
STDIN = "-"


class FileStream:
    """A `ByteStream` over an open file or pipe. A read gives what there is so far."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file

    def read(self, size: int) -> bytes | None:
        is_raw = isinstance(self.file, io.RawIOBase)
        data = self.file.read(size) if is_raw else os.read(self.file.fileno(), size)
        progress.advance(len(data or b""))
        return data

    def skip_to(self, offset: int) -> None:
        getattr(self.file, "raw", self.file).seek(offset)


def path_names(paths: PathLike | Iterable[PathLike]) -> list[str]:
    """One path or several, as a list."""
    several = [paths] if isinstance(paths, str | os.PathLike) else paths
    return [os.fspath(path) for path in several]


def existing_paths(paths: PathLike | Iterable[PathLike]) -> list[str]:
    for path in (names := path_names(paths)):
        if not (path == STDIN or os.path.exists(path) or is_url(path)):
            raise InputError(f"there is no file or folder {path}; check the name")
    return names


def list_files(paths: PathLike | Iterable[PathLike]) -> list[str]:
    """The paths, with each folder replaced by its files, sorted.

    Hidden ones are left out, and so, with a warning, are those that hold no text.
    """
    files = []
    for path in existing_paths(paths):
        if is_url(path):
            from streamlm.text.remote.listing import entries_at

            files += [entry.url for entry in entries_at(path)]
        else:
            files += _texts_below(path) if os.path.isdir(path) else [path]
    return files


def _texts_below(folder: str) -> list[str]:
    from streamlm.text.sifting import Sieve, holds_no_text

    start, walk, sieve = len(os.path.join(folder, "")), FolderWalk(folder), Sieve()
    files = {entry.path: entry.path[start:] for entry in walk}
    sieve.tell(walk.out_of_reach)
    rejected = sieve.rejects(files)
    if len(rejected) == len(files) > 0:
        raise holds_no_text(folder)
    return [path for path in files if path not in rejected]


@contextlib.contextmanager
def open_binary(path: str) -> Iterator[BinaryIO]:
    if path == STDIN:
        if sys.stdin.isatty():
            logging.getLogger("streamlm").info(
                "reading from the terminal; type the text and end it with "
                f"{'Ctrl-Z and Enter' if os.name == 'nt' else 'Ctrl-D'}, or give a file's path"
            )
        yield sys.stdin.buffer
        return
    if is_url(path):
        from streamlm.text.remote.download import open_url

        with open_url(path) as download:
            yield download
        return
    try:
        file = open(path, "rb", buffering=0)  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    with file:
        yield file


def display_name(path: str) -> str:
    return "standard input" if path == STDIN else without_secrets(path) if is_url(path) else path


def read_file(path: str, settings: Settings, options: ReadOptions) -> Iterator[Piece]:
    if options.table:
        from streamlm.text.sql_table import read_table

        yield from read_table(path, settings, options)
        return
    with open_binary(path) as file:
        yield from read_pieces(FileStream(file), display_name(path), settings, options)


def read_documents(
    paths: PathLike | Iterable[PathLike], settings: Settings, options: ReadOptions
) -> Iterator[Iterator[bytes]]:
    """For each file, its canonical texts."""
    files = list_files(paths)
    return ((piece.text for piece in read_file(path, settings, options)) for path in files)
