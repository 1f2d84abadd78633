"""An ARPA or count file as numbered blocks of whole lines."""

import codecs
import contextlib
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamlm.base.errors import InputError, NotAModelError
from streamlm.base.resources import Resources
from streamlm.store.scratch import Scratch
from streamlm.text.charsets import opening_encoding
from streamlm.text.compression import Content
from streamlm.text.decoder import count_lines, unix_line_ends
from streamlm.text.detection import SNIFFED_BYTES, refuse_binary
from streamlm.text.sources import STDIN, display_name, open_binary

_BLOCK_BYTES = 1 << 20
_LONGEST_LINE = 1 << 20
_QUOTED_BYTES = 100


class Block(NamedTuple):
    text: bytes  # each line ends in a line feed
    file: str
    first_line: int

    def part(self, start: int, stop: int | None = None) -> "Block":
        """`start` and `stop` are where lines start."""
        return Block(self.text[start:stop], self.file, self.line_at(start))

    def line_at(self, offset: int) -> int:
        return self.first_line + self.text.count(b"\n", 0, offset)

    def error(self, offset: int, problem: str) -> InputError:
        """Names and quotes the line that has this offset."""
        line = self.text[self.text.rfind(b"\n", 0, offset) + 1 : self.text.find(b"\n", offset)]
        quoted = line[:_QUOTED_BYTES].decode(errors="replace") + "…" * (len(line) > _QUOTED_BYTES)
        return InputError(f"{self.file}, line {self.line_at(offset)}, {quoted!r}: {problem}")


@contextlib.contextmanager
def open_blocks(path: str, encoding: str | None) -> Iterator[tuple[Block, Iterator[Block]]]:
    """The first block, which tells the kind of file, and all the blocks.

    Unless `encoding` or a byte-order mark names another encoding than UTF-8, bytes stay as they
    are: it is cheaper and surer to decode each word once, when all are known.
    """
    name = display_name(path)
    with open_binary(path) as file:
        stream: Any = file
        chunks = filter(None, Content(stream, name, {"offset": 0}, following=False).chunks())
        head = b""
        while len(head) < SNIFFED_BYTES and (data := next(chunks, None)):
            head += data
        encoding = opening_encoding(head[:SNIFFED_BYTES], encoding)
        if head.startswith(b"mmap lm http"):
            raise NotAModelError(
                f"{name} holds a KenLM binary, which is read where it lies; "
                "give it alone, as a plain file that is not compressed"
            )
        wide = str(encoding).startswith(("utf-16", "utf-32"))
        refuse_binary(head[:SNIFFED_BYTES], name, wide=wide, following=False)
        content: Iterable[bytes] = chain([head], chunks)
        if encoding not in (None, "utf-8"):
            content = _transcoded(content, str(encoding), name)
        blocks = _whole_lines(content, name)
        first = next(blocks, Block(b"", name, 1))
        first = first._replace(text=first.text.removeprefix(codecs.BOM_UTF8))
        yield first, chain([first], blocks)


class Rereadable:
    """A file's blocks, as often as they are wanted. Those of a pipe are kept in a scratch file."""

    def __init__(
        self, path: str, blocks: Iterator[Block], encoding: str | None, *, beside: Path
    ) -> None:
        self._path, self._encoding, self._unread = path, encoding, [blocks]
        self._scratch = Scratch.within(beside.absolute().parent, Resources.of())
        self._is_stored = path != STDIN and Path(path).is_file()
        self._kept: list[tuple[int, int, Block]] = []  # a place, a size, and the block without text

    def blocks(self) -> Iterator[Block]:
        """Later readings go no further than the first did."""
        if self._unread:
            yield from (
                self._unread.pop() if self._is_stored else map(self._keep, self._unread.pop())
            )
        elif self._is_stored:
            with open_blocks(self._path, self._encoding) as (_, blocks):
                yield from blocks
        else:
            for place, size, block in self._kept:
                text = self._scratch.get(place, np.empty(size, np.uint8)).tobytes()
                yield block._replace(text=text)

    def __enter__(self) -> "Rereadable":
        return self

    def __exit__(self, *exception: object) -> None:
        self._scratch.close()

    def _keep(self, block: Block) -> Block:
        place = self._scratch.put(np.frombuffer(block.text, np.uint8))
        self._kept.append((place, len(block.text), block._replace(text=b"")))
        return block


def _transcoded(chunks: Iterable[bytes], encoding: str, name: str) -> Iterator[bytes]:
    try:
        yield from (text.encode() for text in codecs.iterdecode(chunks, encoding))
    except UnicodeError as error:
        raise InputError(
            f"{name} is not in {encoding} ({error}); give another --encoding"
        ) from None


def _whole_lines(chunks: Iterable[bytes], name: str) -> Iterator[Block]:
    pending, line = b"", 1
    for data in chunks:
        if len(pending) + len(data) < _BLOCK_BYTES:
            pending += data
            continue
        # A last carriage return may be half of a CRLF.
        if cut := data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1:
            text, pending = unix_line_ends(pending + memoryview(data)[:cut]), data[cut:]
            yield Block(text, name, line)
            line += count_lines(text)
        elif len(pending := pending + data) > _BLOCK_BYTES + _LONGEST_LINE:
            raise InputError(
                f"{name}, line {line + count_lines(pending)}: the line has over {_LONGEST_LINE:,} "
                "bytes, so it is no n-gram; for text, use `streamlm ingest`"
            )
    if pending := unix_line_ends(pending):
        yield Block(pending if pending.endswith(b"\n") else pending + b"\n", name, line)
