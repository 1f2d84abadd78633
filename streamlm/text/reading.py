"""The one reading path: a stream of bytes to pieces of canonical text."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from streamlm.settings import Settings

READ_BYTES = 1 << 20


class ByteStream(Protocol):
    def read(self, size: int, /) -> bytes | None:
        """At most `size` bytes; b"" at the end; None if there are none yet, but may be later."""

    def skip_to(self, offset: int, /) -> None:
        """Move to a later offset. Called only to resume, and so only on files."""


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None
    field: str | None = None
    strict: bool = False
    following: bool = False  # a bad record is skipped with a warning, instead of being an error


class Piece(NamedTuple):
    """Canonical text. It stops between words, and inside a line only if the line is very long."""

    text: bytes
    # JSON that resumes reading just after this piece, with "lines" (read so far) among its keys.
    # None inside a line. An empty piece, with the last position, says that the stream is idle.
    position: dict[str, Any] | None
    records: list[dict[str, Any]] | None = None  # on request: the record behind each line


def read_pieces(
    stream: ByteStream,
    name: str,
    settings: Settings,
    options: ReadOptions,
    position: dict[str, Any] | None = None,
) -> Iterator[Piece]:
    """Read a stream from its start, or from a position that an earlier piece of it gave."""
    position = position or {"offset": 0, "lines": 0}
    if position["offset"]:
        stream.skip_to(position["offset"])
    rest = b""
    while (data := stream.read(READ_BYTES)) != b"":
        data = rest + (data or b"")
        cut = data.rfind(b"\n") + 1
        text, rest = data[:cut], data[cut:]
        position = {
            "offset": position["offset"] + cut,
            "lines": position["lines"] + text.count(b"\n"),
        }
        yield Piece(text, position)
    if rest:
        position = {"offset": position["offset"] + len(rest), "lines": position["lines"] + 1}
        yield Piece(rest + b"\n", position)
