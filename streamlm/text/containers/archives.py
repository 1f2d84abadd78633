"""What zip and tar share: members are read as a folder's files are, within limits."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from streamlm.base.errors import InputError
from streamlm.text import clutter
from streamlm.text.compression import Content
from streamlm.text.containers.opened import Opened, file_size
from streamlm.text.detection import NotText
from streamlm.text.pieces import READ_BYTES, ByteStream, Piece, Position

MOST_NESTED = 4
FREE_BYTES = 1 << 28
FREE_UNANNOUNCED_BYTES = 1 << 25  # less, since it is counted before it can be refused
MOST_EXPANSION = 250
_BYTES_PER_MEMBER = 1024  # what an empty one counts for
_NOTES = r"(?i)(?:readme|licen[cs]e|copying)(?:\.(?:txt|md|rst))?"  # have no fields to choose from


@dataclass
class Expansion:
    """What has come out of an outermost archive, at all depths, against its own size."""

    name: str
    packed: Callable[[], int]  # its size; of a pipe, what has been read
    is_final: bool  # `packed` will not grow
    unpacked: int = 0
    unannounced: int = 0  # the part of it that came from compressed members
    consumed: int = 0  # how many of those members' bytes that took

    def expect(self, size: int) -> None:
        """Refuse at once what an index or a header announces."""
        if (size := self.unpacked + size) > FREE_BYTES and size > MOST_EXPANSION * self.packed():
            raise self._too_large("expands", FREE_BYTES)

    def add(self, size: int) -> None:
        self.unpacked += size
        self.expect(0)

    def inflated(self, chunks: Iterator[bytes | None], content: Content) -> Iterator[bytes | None]:
        """A member's chunks. If it is compressed itself, they count once more."""
        before = content.consumed
        for data in chunks:
            if data and content.compression:
                self.unannounced += len(data)
                self.consumed, before = self.consumed + content.consumed - before, content.consumed
                most = MOST_EXPANSION * min(self.packed(), self.consumed)
                if self.unannounced > max(most, FREE_UNANNOUNCED_BYTES):
                    raise self._too_large("holds something that expands", FREE_UNANNOUNCED_BYTES)
                self.add(len(data))
            yield data

    def _too_large(self, expands: str, free: int) -> InputError:
        return InputError(
            f"{self.name} {expands} to more than {free >> 20} MiB and more than {MOST_EXPANSION} "
            "times its size, which is the limit; if you trust it, unpack it and give its files"
        )


@dataclass(frozen=True)
class Enclosure:
    """The archives around a stream."""

    expansion: Expansion
    depth: int = 0


def outermost(source: Opened) -> Enclosure:
    def packed() -> int:
        return (size if is_final else file_size(stored)) or source.content.taken

    stored = getattr(source.stream, "stored", source.stream)  # if it inflates a file by itself
    size = file_size(stored)
    is_final = size is not None and not source.options.following
    return Enclosure(Expansion(source.name, packed, is_final))


ReadMember = Callable[[ByteStream, str, Position | None, Enclosure], Iterator[Piece]]


class Member:
    """A `ByteStream` over a member's bytes."""

    def __init__(self, read: Callable[[int], bytes | None], expansion: Expansion) -> None:
        self._read, self._expansion = read, expansion
        self._offset = self._skip_to = 0

    def read(self, size: int) -> bytes | None:
        while self._offset < self._skip_to:
            if not (data := self._next(min(self._skip_to - self._offset, READ_BYTES))):
                return data
            if (beyond := self._offset - self._skip_to) > 0:
                return data[-beyond:]
        return self._next(size)

    def skip_to(self, offset: int) -> None:
        self._skip_to = offset

    def _next(self, size: int) -> bytes | None:
        data = self._read(size)
        self._offset += len(data or b"")
        self._expansion.add(len(data or b""))
        return data


class Members:
    """Reads one archive's members in order. A position has the number of the "member" that is
    being read, and the position "within" it. Its "lines" are those of all members.
    """

    def __init__(self, source: Opened, format: str, around: Enclosure, read: ReadMember) -> None:
        if around.depth >= MOST_NESTED:
            raise InputError(
                f"{source.name} lies inside {MOST_NESTED} other archives, which is past the "
                "limit; unpack the outer ones"
            )
        self._name, self._read, self._has_field = source.name, read, bool(source.options.field)
        self._enclosure, self.expansion = replace(around, depth=around.depth + 1), around.expansion
        self.position = {"member": 0, **source.position, "offset": 0, "format": format}
        self._number, self._has_text = -1, "member" in source.position
        self._skipping = clutter.Skipping(source.name)

    def wants(self, path: str, kind: str | None = None) -> bool:
        """Call it for every member but folders. `kind` says why this one cannot be read."""
        self._number += 1
        self.expansion.add(_BYTES_PER_MEMBER)
        parts = path.replace("\\", "/").split("/")
        if self._number < self.position["member"] or clutter.is_hidden(parts):
            return False
        if self._has_field and re.fullmatch(_NOTES, parts[-1]):
            kind = "a note beside the records"
        if kind := kind or clutter.kind_by_name(parts):
            self._skipping.add(self.name_of(path), kind)
        return not kind

    def name_of(self, path: str) -> str:
        return f"{self._name}/{path.removeprefix('./')}"

    def pieces(self, path: str, stream: Member) -> Iterator[Piece]:
        """Of the member that was last wanted."""
        outer = {key: value for key, value in self.position.items() if key != "within"}
        within = self.position.get("within") if outer["member"] == self._number else None
        before = lines = outer["lines"] - (within["lines"] if within else 0)
        try:
            for piece in self._read(stream, self.name_of(path), within, self._enclosure):
                if piece.position is not None:
                    lines = before + piece.position["lines"]
                    place = {"member": self._number, "within": piece.position, "lines": lines}
                    self.position = outer | place | {"offset": 0}
                    piece = piece._replace(position=self.position)
                yield piece
            self._has_text = True
        except NotText as error:
            self._skipping.add(self.name_of(path), error.kind)
        self.position = outer | {"member": self._number + 1, "lines": self.position["lines"]}

    def finish(self) -> Piece:
        self._skipping.finish()
        if self._skipping.count and not self._has_text:
            raise NotText.of(self._name, "an archive with no text in it")
        self.position = {**self.position, "member": self._number + 1}
        return Piece(b"", self.position)
