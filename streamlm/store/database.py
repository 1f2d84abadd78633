"""One SQLite file: checksummed records, and byte streams cut into checksummed rows."""

import json
import sqlite3
from collections.abc import Iterable, Sequence
from pathlib import Path

import mmh3
from mmh3 import mmh3_x64_128_stupledigest as _hash

from streamlm.base.errors import ModelError, NotAModelError
from streamlm.store.connection import LOG_PAGES, PAGE_BYTES, Connection

APPLICATION_ID = int.from_bytes(b"stLM")
FORMAT_VERSION = 2
ROW_BYTES = 4064  # four rows fill a page

_SCHEMA = f"""
PRAGMA page_size = {PAGE_BYTES};
PRAGMA auto_vacuum = INCREMENTAL;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE records (
    kind TEXT NOT NULL, key NOT NULL, checksum INTEGER NOT NULL, data BLOB NOT NULL,
    UNIQUE (kind, key)
);
CREATE TABLE streams (id INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, data BLOB NOT NULL);
"""

ARPA_HAS_NO_COUNTS = (
    "{} is an ARPA file, and has no counts; ingest text into a new model, "
    "and query a mixture of the two"
)

Key = int | str


class Database(Connection):
    @classmethod
    def create(cls, path: Path) -> "Database":
        """A new file that nobody else reads yet. It keeps no journal until `share` is called."""
        database = cls(path, writable=True, unshared=True)
        with database._using() as connection:
            connection.executescript(_SCHEMA)
        return database

    def share(self) -> None:
        """Make a created file ready for readers beside a writer, and close it."""
        self.commit()
        self._execute("PRAGMA journal_mode = WAL")
        self.close()
        self._unshared = False

    def shrink(self, tolerated_share: float = 0.0, most_bytes: int | None = None) -> None:
        """Give free pages back to the file system, if they are more than this share of the file."""
        if self._pragma("freelist_count") > tolerated_share * self._pragma("page_count"):
            pages = most_bytes // PAGE_BYTES if most_bytes else self._pragma("freelist_count")
            for _ in range(0, pages, LOG_PAGES):
                with self.committing(), self._using() as connection:
                    connection.executescript(
                        f"BEGIN IMMEDIATE; PRAGMA incremental_vacuum({LOG_PAGES})"
                    )

    @property
    def size(self) -> int:
        """The bytes of the file, once its write-ahead log is folded in."""
        return self._pragma("page_count") * PAGE_BYTES

    @property
    def used_size(self) -> int:
        return self.size - self._pragma("freelist_count") * PAGE_BYTES

    def verify(self) -> None:
        """SQLite's own structure, and every record's checksum."""
        if (finding := self._execute("PRAGMA integrity_check(1)")[0][0]) != "ok":
            raise self.damaged(" ".join(finding.split()))
        for kind, key in self.record_keys():
            if self.get(kind, key) is None:
                raise self.damaged(f"its {kind} record {key!r} cannot be found")

    def get(self, kind: str, key: Key = 0) -> bytes | None:
        return self.get_many(kind, [key]).get(key)

    def get_many(self, kind: str, keys: Sequence[Key] | None = None) -> dict[Key, bytes]:
        """The records of this kind that exist, of those with these keys or of all."""
        query = "SELECT key, checksum, data FROM records WHERE kind = ?"
        if keys is None:
            rows = self._execute(query, kind)
        else:
            query += " AND key IN (SELECT value FROM json_each(?))"
            rows = self._execute(query, kind, json.dumps(keys))
        for key, checksum, data in rows:
            if not isinstance(data, bytes) or checksum != _record_checksum(kind, key, data):
                raise self.damaged(f"its {kind} record {key!r} fails its checksum")
        return {key: data for key, _, data in rows}

    def record_keys(self) -> list[tuple[str, Key]]:
        return self._execute("SELECT kind, key FROM records")

    def record_sizes(self) -> dict[str, int]:
        return dict(self._execute("SELECT kind, sum(length(data)) FROM records GROUP BY kind"))

    def put_many(self, kind: str, records: Iterable[tuple[Key, bytes]]) -> None:
        self._write(
            "INSERT INTO records VALUES (?, ?, ?, ?) ON CONFLICT (kind, key) "
            "DO UPDATE SET checksum = excluded.checksum, data = excluded.data",
            [(kind, key, _record_checksum(kind, key, data), data) for key, data in records],
        )

    def delete(self, kind: str, keys: Iterable[Key] | None = None) -> None:
        if keys is None:
            self._write("DELETE FROM records WHERE kind = ?", [(kind,)])
        else:
            self._write("DELETE FROM records WHERE kind = ? AND key = ?", [(kind, k) for k in keys])

    def mark_as_current(self) -> None:
        """As part of the commit under way, which must have written something already."""
        self._execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    def append_rows(self, stream: int, seal: int, first_row: int, data: bytes) -> None:
        view, first_id = memoryview(data), stream << 32 | first_row
        pieces = (view[start : start + ROW_BYTES] for start in range(0, len(data), ROW_BYTES))
        rows = [
            (id_, _row_checksum(id_ ^ seal, row), row) for id_, row in enumerate(pieces, first_id)
        ]
        self._write("INSERT INTO streams VALUES (?, ?, ?)", rows)

    def read_rows(self, stream: int, seal: int, numbers: Sequence[int]) -> list[bytes]:
        """The stream's rows with these ascending numbers. No other stream's pass for them."""
        ids = [stream << 32 | number for number in map(int, numbers)]
        if ids and ids[-1] - ids[0] == len(ids) - 1:
            query = "SELECT checksum, data FROM streams WHERE id BETWEEN ? AND ? ORDER BY id"
            rows = self._execute(query, ids[0], ids[-1])
        else:  # `IN` would build an index first. CROSS JOIN keeps the list's order
            query = "SELECT checksum, data FROM json_each(?) CROSS JOIN streams s ON s.id = value"
            rows = self._execute(query, repr(ids))
        if len(rows) != len(ids):
            raise self.damaged(f"segment {stream} lacks rows")
        for id_, (checksum, data) in zip(ids, rows, strict=True):
            if not isinstance(data, bytes) or checksum != _row_checksum(id_ ^ seal, data):
                raise self.damaged(f"row {id_ & 0xFFFFFFFF} of segment {stream} fails its checksum")
        return [data for _, data in rows]

    def delete_streams_except(self, kept: Iterable[int]) -> None:
        bounds = [-1, *sorted(kept), (1 << 31) - 1]
        gaps = [(low + 1 << 32, high << 32) for low, high in zip(bounds, bounds[1:], strict=False)]
        self._write("DELETE FROM streams WHERE id >= ? AND id < ?", gaps)

    def _pragma(self, name: str) -> int:
        return self._execute(f"PRAGMA {name}")[0][0]

    def _write(self, statement: str, rows: list) -> None:
        with self._using() as connection:
            if not connection.in_transaction:
                connection.execute("BEGIN IMMEDIATE")
            connection.executemany(statement, rows)

    def _require_format(self, connection: sqlite3.Connection) -> None:
        _require_our_format(self.path, connection)


def stream_footprint(size: int) -> int:
    """The bytes of the file that a stream of this size takes, SQLite's index pages included."""
    pages = -(-size // (4 * ROW_BYTES))
    return (pages + pages // 500) * PAGE_BYTES


def _require_our_format(path: Path, connection: sqlite3.Connection) -> None:
    try:
        (application,) = connection.execute("PRAGMA application_id").fetchone()
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorname != "SQLITE_NOTADB":
            raise
        application = None
    if application is None:
        _refuse_other_toolkits(path)
    if application != APPLICATION_ID:
        raise NotAModelError(
            f"{path} is not a streamlm model; the model comes first, as in "
            "`streamlm ingest MODEL TEXT`"
        )
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if not 1 <= version <= FORMAT_VERSION:
        raise ModelError(
            f"{path} has format version {version}, and this streamlm reads versions 1 to "
            f"{FORMAT_VERSION}; upgrade streamlm to open it"
        )


def _refuse_other_toolkits(path: Path) -> None:
    with open(path, "rb") as file:
        opening = file.read(4096)
    if opening.startswith(b"mmap lm http"):
        raise NotAModelError(
            f"{path} is a KenLM binary, which has no counts and cannot change; ingest the text "
            "into a new model, and query a mixture of the two"
        )
    if b"\\data\\" in opening.split():
        raise NotAModelError(ARPA_HAS_NO_COUNTS.format(path))


def _record_checksum(kind: str, key: object, data: bytes) -> int:
    return _hash(data, mmh3.hash(f"{kind}/{key}", signed=False))[0]


def _row_checksum(place: int, data: bytes | memoryview) -> int:
    # Folding in the row's place exposes a row that is whole but misplaced.
    return _hash(data)[0] ^ place
