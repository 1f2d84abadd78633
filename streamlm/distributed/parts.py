"""Divides files among tasks."""

import os
from collections.abc import Iterable, Iterator

from streamlm.text.file_parts import FilePart
from streamlm.text.sources import STDIN

_LEAST_PART_BYTES = 1 << 20
_BYTES_PER_OPENING = 4096  # what a file costs a task, even if it is empty


def is_shared(path: str) -> bool:
    """Another process can read it, unlike a pipe or a name such as /dev/stdin."""
    if path == STDIN or not os.path.isfile(path):
        return False
    return os.path.isfile(os.path.realpath(path))


def for_workers(path: str) -> str:
    """Its name in any process, whatever the working folder. The suffix may tell the format."""
    absolute = os.path.abspath(path)
    is_descriptor = absolute.startswith(("/dev/std", "/dev/fd/", "/proc/"))
    return os.path.realpath(path) if is_descriptor else absolute


def part_size(total_bytes: int, threads: int, most: int) -> int:
    """A size that gives each thread the same number of parts, as few as `most` allows."""
    rounds = max(-(-total_bytes // (threads * most)), 1)
    return min(max(-(-total_bytes // (threads * rounds)), _LEAST_PART_BYTES), most)


def bundled(parts: Iterable[FilePart], size: int) -> Iterator[list[FilePart]]:
    """Small parts share a task."""
    bundle: list[FilePart] = []
    filled = 0
    for part in parts:
        if bundle and filled + part.size > size:
            yield bundle
            bundle, filled = [], 0
        bundle.append(part)
        filled += max(part.size, _BYTES_PER_OPENING)
    if bundle:
        yield bundle
