"""Tar archives, as they come.

`tarfile` parses each header. Its own loop cannot pause for a stream that is idle, remembers every
member, and takes a damaged header for the end.
"""

import re
import tarfile
from collections.abc import Generator, Iterator

from streamlm.base.errors import InputError, warn
from streamlm.text.containers.archives import Enclosure, Member, Members, ReadMember
from streamlm.text.containers.opened import Opened
from streamlm.text.pieces import READ_BYTES, Piece

_BLOCK = tarfile.BLOCKSIZE
_PAX = (tarfile.XHDTYPE, tarfile.SOLARIS_XHDTYPE)
_ANNOTATIONS = (*_PAX, tarfile.XGLTYPE, tarfile.GNUTYPE_LONGNAME, tarfile.GNUTYPE_LONGLINK)
_PAX_ENTRY = re.compile(rb"^\d+ (path|size|GNU\.sparse\.\w+)=(.*)$", re.MULTILINE)


def read_tar(source: Opened, around: Enclosure, read: ReadMember) -> Iterator[Piece]:
    members = Members(source, "tar", around, read)
    tape = _Tape(source, members)
    announced: dict[bytes, bytes] = {}  # by the headers before a member's own
    has_ended = False
    while block := (yield from tape.exactly(_BLOCK, may_end=True)):
        if has_ended := not block.strip(b"\0"):  # but another archive may be joined on
            members.expansion.add(_BLOCK + tape.skip_zero_blocks())
            members.position = {**members.position, "offset": source.content.taken}
            continue
        try:
            header = tarfile.TarInfo.frombuf(block, "utf-8", "replace")
            size = int(announced.pop(b"size", header.size)) if header.isreg() else header.size
        except (tarfile.HeaderError, ValueError) as error:
            raise tape.damaged(f"has a damaged tar header ({error})") from None
        if size < 0 or (header.type in _ANNOTATIONS and size > READ_BYTES):
            raise tape.damaged(f"has a tar header of {size:,} bytes")
        if header.type in _ANNOTATIONS:
            members.expansion.add(_BLOCK + size)
            data = (yield from tape.exactly(size + -size % _BLOCK))[:size]
            if header.type in _PAX:
                announced |= _PAX_ENTRY.findall(data)
            elif header.type == tarfile.GNUTYPE_LONGNAME:
                announced[b"path"] = data.rstrip(b"\0")
            continue
        path = announced.pop(b"path", b"").decode(errors="replace") or header.name
        if announced.keys() - {b"size"} or header.issparse():
            raise InputError(f"{members.name_of(path)} is a sparse file; unpack the archive first")
        announced = {}
        has_data = header.isreg() or header.type not in tarfile.SUPPORTED_TYPES
        yield from _member(tape, members, path, header, size if has_data else 0)
    if not has_ended:
        warn(f"{source.name} lacks a tar file's closing blocks, so it may be cut short")
    last = members.finish()
    yield last._replace(position={**members.position, "offset": source.content.taken})


def _member(
    tape: "_Tape", members: Members, path: str, header: tarfile.TarInfo, size: int
) -> Iterator[Piece]:
    if members.expansion.is_final:
        members.expansion.expect(size)
    tape.left = size
    stream = Member(tape.read, members.expansion)
    if header.isdir():
        members.expansion.add(_BLOCK)
    elif members.wants(path, None if header.isreg() else "a link or a device"):
        yield from members.pieces(path, stream)
    while (data := stream.read(READ_BYTES)) != b"":
        if data is None:
            yield Piece(b"", members.position)
    yield from tape.exactly(-size % _BLOCK)


class _Tape:
    def __init__(self, source: Opened, members: Members) -> None:
        self._chunks, self._name, self._members = source.chunks, source.name, members
        self._data, self._at = b"", 0
        self.left = 0  # of the current member

    def read(self, size: int) -> bytes | None:
        """Of the current member."""
        if not self.left:
            return b""
        if (data := self._some(min(size, self.left))) == b"":
            raise self.damaged("is cut short")
        self.left -= len(data or b"")
        return data

    def exactly(self, size: int, *, may_end: bool = False) -> Generator[Piece, None, bytes]:
        """So many bytes. While they are awaited, it yields the pieces of an idle stream."""
        gathered = b""
        while len(gathered) < size:
            if (data := self._some(size - len(gathered))) is None:
                yield Piece(b"", self._members.position)
            elif data:
                gathered += data
            elif may_end and not gathered.strip(b"\0\r\n"):
                return b""
            else:
                raise self.damaged("is cut short")
        return gathered

    def skip_zero_blocks(self) -> int:
        rest = self._data[self._at :]
        skipped = (len(rest) - len(rest.lstrip(b"\0"))) // _BLOCK * _BLOCK
        self._at += skipped
        return skipped

    def damaged(self, problem: str) -> InputError:
        return InputError(f"{self._name} {problem}; copy or download it again")

    def _some(self, size: int) -> bytes | None:
        if self._at == len(self._data):
            if not (data := next(self._chunks, b"")):
                return data
            self._data, self._at = data, 0
        data = self._data[self._at : self._at + size]
        self._at += len(data)
        return data
