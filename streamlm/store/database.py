"""One SQLite file: checksummed records, and byte streams cut into checksummed rows."""

import contextlib
import json
import os
import sqlite3
import threading
import weakref
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import mmh3
from mmh3 import mmh3_x64_128_stupledigest as _hash

from streamlm.base.errors import BusyError, DamagedModelError, DiskError, ModelError, NotAModelError

APPLICATION_ID = int.from_bytes(b"stLM")
FORMAT_VERSION = 2
ROW_BYTES = 4064  # four rows fill a page
_PAGE_BYTES = 16384
_WAL_BYTES = 16 << 20  # a checkpoint is due at this size
_BUSY_SECONDS = 10
_MOST_PARAMETERS = 64  # each number of them is a statement to prepare

_SCHEMA = f"""
PRAGMA page_size = {_PAGE_BYTES};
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


class Database:
    """Safe to share between threads. It connects on first use, and again after a fork."""

    def __init__(self, path: Path, *, writable: bool = False) -> None:
        self.path, self._writable = path, writable
        self._lock = threading.RLock()
        self._connection: sqlite3.Connection | None = None
        self._closer: weakref.finalize | None = None
        self._unshared = self._sealed = False
        self._wal_limit = 2 * _WAL_BYTES
        _databases.add(self)

    @classmethod
    def create(cls, path: Path) -> "Database":
        """A new file that nobody else reads yet. It keeps no journal until `share` is called."""
        database = cls(path, writable=True)
        database._unshared = True
        with database._using() as connection:
            connection.executescript(_SCHEMA)
        return database

    def share(self) -> None:
        """Make a created file durable and ready for readers, and close it."""
        self.commit()
        self._execute("PRAGMA journal_mode = WAL")
        self.close()
        self._unshared = False
        with open(self.path, "rb+") as file:
            os.fsync(file.fileno())

    def close(self) -> None:
        with self._lock:
            if self._closer:
                self._closer()
            self._connection = self._closer = None

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Everything read inside belongs to one commit."""
        if self._sealed:  # someone with more rights may have written since
            self.close()
        self._execute("BEGIN")
        try:
            yield
        finally:
            self.roll_back()

    def commit(self) -> None:
        with self._using() as connection:
            if not connection.in_transaction:
                return
            connection.execute("COMMIT")
            if self._wal_size() > self._wal_limit:
                self.empty_wal()

    def roll_back(self) -> None:
        with self._lock, contextlib.suppress(sqlite3.Error):
            if self._connection and self._connection.in_transaction:
                self._connection.execute("ROLLBACK")

    def empty_wal(self) -> None:
        """Overlapping readers starve SQLite's own checkpoints; this one waits a moment for them."""
        self._execute("PRAGMA busy_timeout = 1000")
        self._execute("PRAGMA wal_checkpoint(TRUNCATE)")
        self._execute(f"PRAGMA busy_timeout = {_BUSY_SECONDS * 1000}")
        self._wal_limit = 2 * max(_WAL_BYTES, self._wal_size())

    def shrink(self, tolerated_share: float = 0.0) -> None:
        """Give free pages back to the file system, if they are more than this share of the file."""
        if self._pragma("freelist_count") > tolerated_share * self._pragma("page_count"):
            for _ in range(0, self._pragma("freelist_count"), step := _WAL_BYTES // _PAGE_BYTES):
                with self._using() as connection:
                    connection.executescript(f"PRAGMA incremental_vacuum({step})")

    @property
    def size(self) -> int:
        """The bytes of the file, once its write-ahead log is folded in."""
        return self._pragma("page_count") * _PAGE_BYTES

    @property
    def used_size(self) -> int:
        return self.size - self._pragma("freelist_count") * _PAGE_BYTES

    def verify(self) -> None:
        """SQLite's own structure, and every record's checksum."""
        if (finding := self._execute("PRAGMA integrity_check(1)")[0][0]) != "ok":
            raise self.damaged(" ".join(finding.split()))
        for kind, key in self.record_keys():
            if self.get(kind, key) is None:
                raise self.damaged(f"its {kind} record {key!r} cannot be found")

    def damaged(self, what: str) -> DamagedModelError:
        return DamagedModelError(
            f"{self.path} is damaged ({what}); restore it from a copy, or ingest the text again"
        )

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
        ids = [stream << 32 | number for number in numbers]
        query = "SELECT checksum, data FROM streams WHERE id "
        if ids and ids[-1] - ids[0] == len(ids) - 1:
            rows = self._execute(query + "BETWEEN ? AND ? ORDER BY id", ids[0], ids[-1])
        elif len(ids) <= _MOST_PARAMETERS:
            rows = self._execute(query + f"IN ({','.join('?' * len(ids))}) ORDER BY id", *ids)
        else:
            query += "IN (SELECT value FROM json_each(?)) ORDER BY id"
            rows = self._execute(query, json.dumps(ids))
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

    def _wal_size(self) -> int:
        try:
            return os.path.getsize(f"{self.path}-wal")
        except OSError:
            return 0

    def _pragma(self, name: str) -> int:
        return self._execute(f"PRAGMA {name}")[0][0]

    def _execute(self, query: str, *parameters: object) -> list[tuple]:
        with self._lock:  # as `_using`, which would cost as much as reading a row
            try:
                return self._connected().execute(query, parameters).fetchall()
            except (sqlite3.Error, UnicodeDecodeError) as error:
                raise self._explain(error) from error

    def _write(self, statement: str, rows: list) -> None:
        with self._using() as connection:
            if not connection.in_transaction:
                connection.execute("BEGIN IMMEDIATE")
            connection.executemany(statement, rows)

    @contextlib.contextmanager
    def _using(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            try:
                yield self._connected()
            except (sqlite3.Error, UnicodeDecodeError) as error:
                raise self._explain(error) from error

    def _connected(self) -> sqlite3.Connection:
        if self._connection is None:
            self._connection = self._connect()
            self._closer = weakref.finalize(self, self._connection.close)
        return self._connection

    def _connect(self) -> sqlite3.Connection:
        if not self._unshared:
            _require_sqlite_file(self.path)
        connection = sqlite3.connect(
            f"{self.path.absolute().as_uri()}?{self._access()}",
            uri=True,
            timeout=_BUSY_SECONDS,
            isolation_level=None,
            check_same_thread=False,
        )
        try:
            if self._unshared:
                connection.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
            else:
                _require_our_format(self.path, connection)
                connection.execute("PRAGMA synchronous = NORMAL")
            connection.executescript(
                f"""PRAGMA query_only = {not self._writable}; PRAGMA trusted_schema = OFF;
                PRAGMA secure_delete = FAST; PRAGMA cell_size_check = ON;
                PRAGMA wal_autocheckpoint = {_WAL_BYTES // _PAGE_BYTES};
                PRAGMA journal_size_limit = {2 * _WAL_BYTES}"""
            )
        except BaseException:
            connection.close()
            raise
        return connection

    def _access(self) -> str:
        if self._unshared:
            return "mode=rwc"
        # Readers ask for write access too: the last connection to close then removes the log.
        if self._writable or os.access(self.path.resolve().parent, os.W_OK):
            return "mode=rw"
        # On read-only storage SQLite cannot create the log, and needs to be told that it need not.
        self._sealed = not os.path.exists(f"{self.path.resolve()}-wal")
        return "immutable=1" if self._sealed else "mode=ro"

    def _explain(self, error: Exception) -> ModelError:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            return BusyError(f"{self.path} is locked by another program; try again when it is done")
        if name.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            return DiskError(
                f"cannot use {self.path}: {error}. The disk may be full; "
                "the last commit stands, so free some space and run the command again"
            )
        if name.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_PERM")):
            return ModelError(f"cannot use {self.path}: {error}; check its and its folder's rights")
        return self.damaged(str(error))


def stream_footprint(size: int) -> int:
    """The bytes of the file that a stream of this size takes, SQLite's index pages included."""
    pages = -(-size // (4 * ROW_BYTES))
    return (pages + pages // 500) * _PAGE_BYTES


def _require_sqlite_file(path: Path) -> None:
    # Not by reading it: closing any descriptor of a file drops this process's SQLite locks on it.
    if not path.exists():
        raise ModelError(f"there is no model at {path}; `streamlm ingest` creates one")
    if not path.is_file():
        raise ModelError(f"{path} is not a file, so it is not a model; give the model's path")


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


_databases: "weakref.WeakSet[Database]" = weakref.WeakSet()


def _close_idle_connections() -> None:
    """SQLite forbids carrying a connection across a fork."""
    for database in list(_databases):
        with database._lock:
            if database._connection and not database._connection.in_transaction:
                database.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_close_idle_connections)
