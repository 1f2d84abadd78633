"""Output files that appear whole or not at all, compressed as their names say."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

from streamlm.base.errors import ModelError, UsageError, import_extra
from streamlm.base.resources import Resources
from streamlm.base.terminal import harmless
from streamlm.store.replacement import ready_to_replace, require_vacant
from streamlm.store.scratch import Scratch
from streamlm.store.side_files import sync

STDOUT = Path("-")
COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zstd")


def is_stream(output: Path) -> bool:
    """Standard output, a pipe or a device: written in place, since nothing there can be lost."""
    return output == STDOUT or output.is_fifo() or output.is_char_device()


def require_output(output: Path, inputs: Iterable[Path], role: str, *, force: bool) -> None:
    """Refuse, before any long work, an output that cannot be written. `role` names the inputs."""
    if not is_stream(output):
        if output.exists() and any(output.samefile(each) for each in inputs if each.exists()):
            raise UsageError(f"{output} is {role}; give another output")
        require_vacant(output, force=force)


def scratch_beside(output: Path, resources: Resources) -> Scratch:
    """On the disk that was chosen for the output."""
    parent = Path(tempfile.gettempdir()) if is_stream(output) else output.resolve().parent
    return Scratch.within(parent, resources)


@contextlib.contextmanager
def new_file(output: Path, *, force: bool) -> Iterator[Path]:
    """A path to write to. If the block ends well, the file takes the place of `output`, durably."""
    require_vacant(output, force=force)
    with scratch_beside(output, Resources.of()) as scratch, _explaining(output):
        yield (unfinished := scratch.folder / "unfinished")
        require_vacant(output, force=force)
        ready_to_replace(unfinished, file := output.resolve())
        os.replace(unfinished, file)
        sync(file.parent)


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


@contextlib.contextmanager
def open_for_lines(output: Path, *, force: bool) -> Iterator[Callable[[Any], object]]:
    """Gives a function that writes lines or compressed pieces; on a terminal, harmlessly."""
    with open_output(output, force=force) as file:

        def pass_on(text: Any) -> None:
            if file.isatty():
                text = harmless(str(text, "utf-8", "backslashreplace")).encode()
            file.write(text)
            file.flush()  # a reader may be waiting for it

        yield pass_on if is_stream(output) else file.write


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
        case ".zst" | ".zstd":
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
