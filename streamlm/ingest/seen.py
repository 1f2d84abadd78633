"""A file as one scan found it, and what can be asked about its content."""

import contextlib
import os
from collections.abc import Iterator
from functools import cached_property
from typing import BinaryIO, NamedTuple

from streamlm.base.errors import StreamlmError
from streamlm.ingest.birth_times import birth_time
from streamlm.store.sources import Stamp
from streamlm.text.compression import Content
from streamlm.text.content_stream import is_compressed
from streamlm.text.fingerprints import Digester, Fingerprint
from streamlm.text.pieces import READ_BYTES
from streamlm.text.sifting import is_database_in_use

UNMISTAKABLE_BYTES = 1024  # a shorter text may well open another file by chance
_COMPARED_BYTES = 4 << 20
_COMPRESSED_STEP = 1 << 14  # little is inflated for a look at the start
_BEYOND_BYTES = 4  # a character in any encoding

Identity = tuple[int, int] | str


class Moved(Exception):
    """A file is no longer as the scan found it, so another scan is needed."""


class Proof(NamedTuple):
    """That a file starts with some content."""

    digester: Digester  # which has taken that content
    inflate: bool  # the content is what the file holds compressed
    beyond: bytes  # the first bytes after it


class Opening(NamedTuple):
    content: Fingerprint = Fingerprint()  # of at most UNMISTAKABLE_BYTES
    compressed: bool = False
    born: int = 0
    problem: str = ""  # why the file cannot be read


class Seen:
    """Its content is read only when a question needs it, and no descriptor is kept.

    A source that is no local file overrides `open` and `born`, and has a stamp without an inode.
    """

    def __init__(
        self, name: str, origin: str, path: str, stamp: Stamp, device: int = 0, wanted: bool = True
    ) -> None:
        # As the user would write it, the same from the root, and with its links resolved.
        self.name, self.origin, self.path = name, origin, path
        self.address = name  # to open it by; a URL's may have secrets, which its name leaves out
        self.stamp, self.wanted = stamp, wanted  # a file that is not wanted merely lies nearby
        self._was_asked = False
        self.below = ""  # its path from the folder, if it was found in one
        self.identity: Identity = (device, stamp.inode) if stamp.inode else path

    def open(self) -> BinaryIO:
        """Raises Moved if the name now leads to another file, or to none."""
        try:
            file = open(self.name, "rb", buffering=0)  # noqa: SIM115
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            raise Moved(self.name) from None
        status = os.fstat(file.fileno())
        if status.st_ino != self.stamp.inode or status.st_size < self.stamp.size:
            file.close()
            raise Moved(self.name)
        return file

    def born(self, file: BinaryIO) -> int:
        return birth_time(file.fileno())

    def stamp_of(self, file: BinaryIO) -> Stamp:
        """As the open file is now."""
        return stamp_from(os.fstat(file.fileno()))

    @cached_property
    def opening(self) -> Opening:
        if self.stamp.inode and is_database_in_use(self.path):
            return Opening(problem=f"{self.name} is a database in use; --table reads a table of it")
        try:
            with self.open() as file:
                compressed = is_compressed(file)
                start = _digest(_content(file, compressed), UNMISTAKABLE_BYTES)[0]
                return Opening(start.fingerprint(), compressed, self.born(file))
        except OSError as error:
            return Opening(problem=f"cannot read {self.name}: {error.strerror}")

    @property
    def is_empty(self) -> bool:
        """Its opening is read after its stamp, and may have come in between."""
        return not (self.stamp.size or self.opening.content.size)

    def fingerprint(self, size: int | None = None, *, stored: bool = False) -> Fingerprint:
        """Of the content's start, or all of it. `stored` leaves compressed bytes as they are."""
        with self._reading() as file:
            chunks = _content(file, self.opening.compressed and not stored)
            return _digest(chunks, size)[0].fingerprint()

    def proof_of(self, content: Fingerprint) -> Proof | None:
        """If the file starts with it, decompressed or (as release 0.1.0 had it) as it is stored."""
        self._was_asked = True
        if (key := content[:2]) not in self._proofs:
            self._proofs[key] = None
            with self._reading() as file:
                for inflate in (True, False) if self.opening.compressed else (False,):
                    digester, beyond = _digest(_content(file, inflate), content.size)
                    if digester.fingerprint()[:2] == key:
                        self._proofs[key] = Proof(digester, inflate, beyond)
                        break
        return self._proofs[key]

    def open_at(self, content: Fingerprint) -> tuple[BinaryIO, Proof]:
        """The open file, for a reader that uses the proof up. Raises Moved if there is none."""
        proof = self.proof_of(content)
        del self._proofs[content[:2]]
        if not proof:
            raise Moved(self.name)
        return self.open(), proof

    def opens_like(self, other: "Seen") -> bool:
        """Whether the other starts with all of its content, or with the first megabytes of it."""
        are_plain = not (self.opening.compressed or other.opening.compressed)
        if are_plain and self.stamp.size > other.stamp.size:
            return False
        if not other.proof_of(self.opening.content):
            return False
        return bool(other.proof_of(self.fingerprint(_COMPARED_BYTES)))

    def first_lines(self, size: int) -> set[bytes]:
        with self._reading() as file:
            return set(next(_content(file, self.opening.compressed), b"")[:size].splitlines())

    def confirm(self) -> None:
        """Raises Moved unless the answers that it gave are still true."""
        if self._was_asked and not self.opening.problem:
            start = self.opening.content
            if self.fingerprint(start.size) != start:
                raise Moved(self.name)

    @cached_property
    def _proofs(self) -> dict[tuple[int, str], Proof | None]:
        return {}

    @contextlib.contextmanager
    def _reading(self) -> Iterator[BinaryIO]:
        try:
            with self.open() as file:
                yield file
        except OSError:  # the next scan tells what is wrong
            raise Moved(self.name) from None


def stamp_from(status: os.stat_result) -> Stamp:
    facts = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return tuple.__new__(Stamp, facts)  # in half the time of `Stamp(*facts)`


class _Unfinished:
    """A `ByteStream` that is idle at the file's end, since more may be on its way."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def read(self, size: int) -> bytes | None:
        return self._file.read(min(size, _COMPRESSED_STEP)) or None

    def skip_to(self, offset: int) -> None:
        self._file.seek(offset)


def _content(file: BinaryIO, inflate: bool) -> Iterator[bytes]:
    """As much as can be had. Whoever counts the text reports what is wrong with it."""
    file.seek(0)
    if inflate:
        with contextlib.suppress(StreamlmError):
            chunks = Content(_Unfinished(file), "", {"offset": 0}, True).chunks()
            while data := next(chunks, None):
                yield data
    else:
        size = 4 * _COMPRESSED_STEP
        while data := file.read(size):
            yield data
            size = READ_BYTES


def _digest(chunks: Iterator[bytes], size: int | None) -> tuple[Digester, bytes]:
    """Of at most so many bytes; and the first that follow them."""
    digester = Digester()
    for data in chunks:
        if size is not None and (left := size - digester.size) < len(data):
            digester.update(data[:left])
            return digester, data[left : left + _BEYOND_BYTES]
        digester.update(data)
    return digester, b""
