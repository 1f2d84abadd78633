"""Zip archives, and the workbooks and e-books that are such archives."""

import copy
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any

from streamlm.base.errors import InputError
from streamlm.text import clutter
from streamlm.text.compression import Content
from streamlm.text.containers.archives import Enclosure, Member, Members, ReadMember
from streamlm.text.containers.opened import Opened, read_whole
from streamlm.text.detection import NotText
from streamlm.text.pieces import READ_BYTES, Piece
from streamlm.text.signatures import format_by_name

# What `zipfile` raises for bad bytes, and for methods that it lacks.
DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    *(EOFError, OSError, ValueError, RuntimeError, OverflowError),
)
_ENCRYPTED = 1
_INDEX_ENTRY = b"PK\1\2"  # `zipfile` does not notice entries that a damaged length hides
_FILE_TYPE, _SYMBOLIC_LINK = 0o170000 << 16, 0o120000 << 16
_LZMA_STEP = 1 << 12  # zipfile does not cap what LZMA gives, but so few bytes give at most 30 MB


def read_zip(source: Opened, around: Enclosure, read: ReadMember) -> Iterator[Piece]:
    return read_whole(source, _is_complete, partial(_pieces, source, around, read))


def _is_complete(file: Any) -> bool:
    """An index that does not reach back to the start is that of a zip file inside this one."""
    try:
        return not min((i.header_offset for i in zipfile.ZipFile(file).infolist()), default=0)
    except DAMAGE:
        return False


def _pieces(source: Opened, around: Enclosure, read: ReadMember, file: Any) -> Iterator[Piece]:
    try:
        archive = zipfile.ZipFile(file)
    except DAMAGE as error:
        raise _damaged(source.name, error) from None
    if any(_INDEX_ENTRY in info.extra + info.comment for info in archive.infolist()):
        raise _damaged(source.name, "an entry of its index runs into the next")
    names = archive.namelist()
    if kind := clutter.kind_of_package(names):
        raise NotText.of(source.name, kind)
    around.expansion.expect(sum(info.file_size for info in archive.infolist()))
    if "xl/workbook.xml" in names:
        from streamlm.text.containers.workbooks import read_workbook

        around.expansion.add(sum(info.file_size for info in archive.infolist()))
        yield from read_workbook(source, file, archive)
        return
    members = Members(source, "zip", around, read)
    is_book = "mimetype" in names and "META-INF/container.xml" in names
    for info in archive.infolist():
        if is_folder(info) or (is_book and format_by_name(info.filename) != "html"):
            continue
        is_link = info.external_attr & _FILE_TYPE == _SYMBOLIC_LINK
        if members.wants(info.filename, "a link" if is_link else None):
            chunks = member_chunks(archive, info, members.name_of(info.filename))
            stream = Member(partial(_next_chunk, chunks), members.expansion)
            yield from members.pieces(info.filename, stream)
    yield members.finish()


def is_folder(info: zipfile.ZipInfo) -> bool:
    return bool(info.filename) and info.is_dir()  # which fails for an empty name


def member_chunks(archive: zipfile.ZipFile, info: zipfile.ZipInfo, name: str) -> Iterator[bytes]:
    if info.flag_bits & _ENCRYPTED:
        raise InputError(f"{name} is encrypted; unpack the archive with its password")
    try:
        if info.compress_type == zipfile.ZIP_BZIP2:
            # zipfile would inflate any amount at once, so the member is taken as it is stored.
            stored = copy.copy(info)
            stored.compress_type, stored.file_size = zipfile.ZIP_STORED, info.compress_size
            del stored.CRC
            with archive.open(stored) as member:
                stream: Any = member
                yield from filter(None, Content(stream, name, {"offset": 0}, False).chunks())
            return
        step = _LZMA_STEP if info.compress_type == zipfile.ZIP_LZMA else READ_BYTES
        with archive.open(info) as member:
            while data := b"".join([member.read(step) for _ in range(READ_BYTES // step)]):
                yield data
    except NotImplementedError:
        raise InputError(
            f"{name} is packed by a method that Python cannot read; unpack the archive first"
        ) from None
    except DAMAGE as error:
        raise _damaged(name, error) from None


def _next_chunk(chunks: Iterator[bytes], _size: int) -> bytes:
    return next(chunks, b"")


def _damaged(name: str, error: Exception | str) -> InputError:
    return InputError(f"{name} is not a whole, valid zip file ({error}); copy or download it again")
