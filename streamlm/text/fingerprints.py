"""Digests by which a text is known again, whatever its file is called."""

from typing import NamedTuple

import mmh3

HEAD_BYTES = 256
MARK_DIGITS = 8
FIRST_MARK = 16
_LAST_BYTES = 512


class Fingerprint(NamedTuple):
    """Of the first `size` bytes of a text."""

    size: int = 0
    digest: str = ""
    head: str = ""  # the digest of the first HEAD_BYTES, by which the text is looked up
    marks: str = ""  # short digests of the first 16, 32, 64... bytes; release 0.1.0 has none

    def may_overlap(self, other: "Fingerprint") -> bool:
        """Whether one text may be the start of the other."""
        if min(self.size, other.size) >= HEAD_BYTES and self.head != other.head:
            return False
        return self.marks.startswith(other.marks) or other.marks.startswith(self.marks)


class Digester:
    """The fingerprint of a text that comes bit by bit."""

    __slots__ = ("_hasher", "_head", "_marks", "_next_mark", "first", "last", "size")

    def __init__(self) -> None:
        self.size, self._next_mark = 0, FIRST_MARK
        self.first = self.last = b""  # the bytes at either end
        self._hasher, self._head, self._marks = mmh3.mmh3_x64_128(), "", ""

    def update(self, data: bytes) -> None:
        self.first += data[: HEAD_BYTES - len(self.first)]
        self.last = (self.last + data[-_LAST_BYTES:])[-_LAST_BYTES:]
        rest = memoryview(data)
        while (step := self._next_mark - self.size) <= len(rest):
            self._hasher.update(rest[:step])
            digest = self._hasher.digest().hex()
            rest, self.size, self._next_mark = rest[step:], self._next_mark, 2 * self._next_mark
            self._marks += digest[:MARK_DIGITS]
            if self.size == HEAD_BYTES:
                self._head = digest
        self._hasher.update(rest)
        self.size += len(rest)

    def fingerprint(self) -> Fingerprint:
        digest = self._hasher.digest().hex() if self.size else ""
        return Fingerprint(self.size, digest, self._head or digest, self._marks)
