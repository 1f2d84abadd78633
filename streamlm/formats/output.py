"""Output files that appear whole or not at all, compressed as their names say."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

from streamlm.errors import ModelError, import_extra
from streamlm.store.writer import require_vacant

STDOUT = Path("-")


def is_stream(output: Path) -> bool:
    """Standard output, a pipe or a device: written in place, since nothing there can be lost."""
    return output == STDOUT or output.is_fifo() or output.is_char_device()


@contextlib.contextmanager
def scratch_beside(output: Path) -> Iterator[Path]:
    """A temporary folder on the disk that was chosen for the output."""
    parent = None if is_stream(output) else output.resolve().parent
    with _explaining(output):
        folder = tempfile.TemporaryDirectory(prefix=".streamlm-", dir=parent)
    with folder as name:
        yield Path(name)


@contextlib.contextmanager
def new_file(output: Path, *, force: bool) -> Iterator[Path]:
    """A path to write to. The file takes the place of `output` if the block ends well."""
    require_vacant(output, force=force)
    with scratch_beside(output) as folder, _explaining(output):
        yield (unfinished := folder / "unfinished")
        require_vacant(output, force=force)
        os.replace(unfinished, output.resolve())


@contextlib.contextmanager
def open_output(output: Path, *, force: bool) -> Iterator[BinaryIO]:
    if output == STDOUT:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        place = (
            contextlib.nullcontext(output) if is_stream(output) else new_file(output, force=force)
        )
        with place as path, open(path, "wb") as file:
            yield file


def compressor_for(output: Path) -> Callable[[Any], Any]:
    """Compresses a piece on its own, so threads can share the work. Each of these formats reads
    such pieces, end to end, as one file.
    """
    match output.suffix.lower():
        case ".gz":
            return partial(import_module("gzip").compress, compresslevel=4, mtime=0)
        case ".bz2":
            return import_module("bz2").compress
        case ".xz":
            return partial(import_module("lzma").compress, preset=2)
        case ".zst":
            return import_extra("zstandard", "zstd", f"writing {output}").compress
    return lambda piece: piece


@contextlib.contextmanager
def _explaining(output: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ModelError(
            f"cannot write {output}: {error.strerror or error}; check its folder, "
            "your rights there, and the free space"
        ) from error
