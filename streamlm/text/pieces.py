"""What reading takes and gives, and its limits."""

import dataclasses
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple, Protocol

from streamlm.base.errors import InputError, warn

READ_BYTES = 1 << 20
MAX_WORD_BYTES = 1 << 20
MAX_RECORD_BYTES = 1 << 26
MOST_NAMED = 20  # of the records or files that are skipped; the rest are only counted
PUBLIC_OPTIONS = ("encoding", "field", "strict", "skip_bad", "table")

Position = dict[str, Any]
Record = dict[str, Any]

START: Position = {"offset": 0, "lines": 0}


class ByteStream(Protocol):
    def read(self, size: int, /) -> bytes | None:
        """At most `size` bytes; b"" at the end; None if there are none yet, but may be later."""

    def skip_to(self, offset: int, /) -> None:
        """Move to a later offset. Called only on files."""


@dataclass
class Skipped:
    """The bad records that reading has gone on without."""

    count: int = 0
    last_problem: str = ""


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None
    field: str | None = None  # "" reads plain text, whatever it looks like
    strict: bool = False
    following: bool = False  # a bad record is skipped with a warning, instead of being an error
    by_line: bool = False  # each line or record stands alone, and gives exactly one line
    keep_records: bool = False
    skip_bad: bool = False
    skipped: Skipped = dataclasses.field(default_factory=Skipped, compare=False)
    keep_originals: bool = False  # it needs `by_line`
    table: str | None = None  # each source is an SQLite database, and this is read of it

    @classmethod
    def of(cls, **given: Any) -> "ReadOptions":
        """From the keywords of a public method."""
        if strangers := sorted(given.keys() - set(PUBLIC_OPTIONS)):
            raise TypeError(
                f"unexpected keyword argument {strangers[0]!r}; the options for reading are "
                + ", ".join(PUBLIC_OPTIONS)
            )
        return cls(**given)

    def reject(self, problem: str) -> None:
        """Deal with one bad record. It returns only if reading must go on without it."""
        if not (self.following or self.skip_bad):
            raise InputError(f"{problem} (--skip-bad goes on without such records)")
        self.skipped.count += 1
        self.skipped.last_problem = problem
        if self.following or self.skipped.count <= MOST_NAMED:
            warn(f"skipped: {problem}")


class Piece(NamedTuple):
    """Canonical text. It stops between words, and inside a line only if the line is very long."""

    text: bytes
    # JSON that resumes reading just after this piece, with "lines" (read so far) among its keys.
    # None inside a line. While the stream is idle, pieces are empty and repeat the last position.
    position: Position | None
    records: list[Record] | None = None  # with `keep_records`: the record behind each line
    # With `keep_originals`, what the source has for each line that this piece ends: `Originals`,
    # or Parquet's rows as an Arrow batch. None for a format that cannot be copied so.
    originals: Any = None

    def without_lines(self, numbers: list[int], *, continues: bool) -> "Piece":
        """With their records and originals. A line that began earlier must still end here."""
        lines = self.text.split(b"\n")
        stays = [True] * len(lines)
        for number in numbers:
            lines[number], stays[number] = b"", continues and not number
        ended, stays[-1] = stays[:-1], True
        return Piece(
            b"\n".join(compress(lines, stays)),
            self.position,
            self.records and list(compress(self.records, ended)),
            None if self.originals is None else self.originals.filter(ended),
        )
