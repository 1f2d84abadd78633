"""Paths to byte streams."""

import contextlib
import logging
import os
import sys
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from streamlm.base import progress
from streamlm.base.errors import InputError
from streamlm.base.settings import Settings
from streamlm.text.folders import walk_folder
from streamlm.text.pieces import Piece, ReadOptions
from streamlm.text.pipeline import read_pieces

PathLike = str | os.PathLike[str]
STDIN = "-"


class FileStream:
    """A `ByteStream` over an open file or pipe. A read gives what there is so far."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file

    def read(self, size: int) -> bytes | None:
        data = os.read(self.file.fileno(), size)
        progress.advance(len(data))
        return data

    def skip_to(self, offset: int) -> None:
        os.lseek(self.file.fileno(), offset, os.SEEK_SET)


def path_names(paths: PathLike | Iterable[PathLike]) -> list[str]:
    """One path or several, as a list."""
    several = [paths] if isinstance(paths, str | os.PathLike) else paths
    return [os.fspath(path) for path in several]


def existing_paths(paths: PathLike | Iterable[PathLike]) -> list[str]:
    for path in (names := path_names(paths)):
        if not (path == STDIN or os.path.exists(path)):
            raise InputError(f"there is no file or folder {path}; check the name")
    return names


def list_files(paths: PathLike | Iterable[PathLike]) -> list[str]:
    """The paths, with each folder replaced by its files, sorted.

    Hidden ones are left out, and so, with a warning, are those that hold no text.
    """
    files = []
    for path in existing_paths(paths):
        files += _texts_below(path) if os.path.isdir(path) else [path]
    return files


def _texts_below(folder: str) -> list[str]:
    from streamlm.text.sifting import Sieve, holds_no_text

    start = len(os.path.join(folder, ""))
    files = {entry.path: entry.path[start:] for entry in walk_folder(folder)}
    rejected = Sieve().rejects(files)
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
    try:
        file = open(path, "rb", buffering=0)  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    with file:
        yield file


def display_name(path: str) -> str:
    return "standard input" if path == STDIN else path


def read_file(path: str, settings: Settings, options: ReadOptions) -> Iterator[Piece]:
    with open_binary(path) as file:
        yield from read_pieces(FileStream(file), display_name(path), settings, options)


def read_documents(
    paths: PathLike | Iterable[PathLike], settings: Settings, options: ReadOptions
) -> Iterator[Iterator[bytes]]:
    """For each file, its canonical texts."""
    files = list_files(paths)
    return ((piece.text for piece in read_file(path, settings, options)) for path in files)
