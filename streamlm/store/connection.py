"""The connection to one SQLite file: opening it, its transactions, its log, and its errors."""

import contextlib
import os
import sqlite3
import threading
import time
import weakref
from collections.abc import Iterator
from pathlib import Path

from streamlm.base import progress
from streamlm.base.errors import BusyError, DamagedModelError, DiskError, ModelError
from streamlm.store import forks, side_files
from streamlm.store.lock import writer_lock
from streamlm.store.read_only import guarded, has_sealed_readers, is_read_only
from streamlm.store.side_files import inode_of, log_size

PAGE_BYTES = 16384
LOG_PAGES = 1024  # a checkpoint is due at this size
_LOG_BYTES = LOG_PAGES * PAGE_BYTES
_BUSY_SECONDS = 10
_RETRY_SECONDS = (0, 0.01, 0.1)
LAST_WAIT_SECONDS = 0.1  # of a writer that leaves; a reader that takes longer folds the log itself
_DAMAGE = ("no such table", "no such column", "unsupported file format", "Could not decode")


class Connection:
    """Safe to share between threads. It connects on first use, and again after a fork.

    A file that is `unshared` is new, is read by nobody else, and keeps no journal.
    """

    def __init__(self, path: Path, *, writable: bool = False, unshared: bool = False) -> None:
        self.path, self.writable, self._unshared = path, writable, unshared
        self.file = Path(os.path.realpath(path))  # the side files lie beside this one
        self.inode: int | None = None  # of the shared file that it first connected to
        self.lock = threading.RLock()
        self._connection: sqlite3.Connection | None = None
        self._closer: weakref.finalize | None = None
        self._read_only = not writable and is_read_only(self.file)
        self._sealed = True  # how one that is read-only connects
        self._log, self._log_limit = f"{self.file}{side_files.LOG}", 2 * _LOG_BYTES
        self._log_inode: int | None = None
        forks.register(self)

    @property
    def in_transaction(self) -> bool:
        return bool(self._connection and self._connection.in_transaction)

    def close(self) -> None:
        with self.lock:
            if self._closer:
                self._closer()
            self._connection = self._closer = None

    def abandon(self) -> sqlite3.Connection | None:
        """Give SQLite's connection up without closing it."""
        if self._closer:
            self._closer.detach()
        connection, self._connection, self._closer = self._connection, None, None
        return connection

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Everything read inside belongs to one commit."""
        start = time.monotonic()
        if self._has_lost_its_log():
            self._reconnect()
        with self._guarded() if self._read_only else contextlib.nullcontext():
            self._execute("BEGIN")
            try:
                yield
            finally:
                self.roll_back()
                if time.monotonic() - start > LAST_WAIT_SECONDS:
                    self._fold_abandoned_log()

    @contextlib.contextmanager
    def committing(self) -> Iterator[None]:
        """What is written inside is committed if the block ends well, and else dropped."""
        try:
            yield
            self.commit()
        finally:
            self.roll_back()

    def commit(self) -> None:
        with self._using() as connection:
            if not connection.in_transaction:
                return
            if self._unshared:
                connection.execute("COMMIT")
                return
            self._require_in_place()
            # With an empty log the transaction is too small to set a checkpoint off.
            held_back = log_size(self.file) and has_sealed_readers(self.file, self.inode or 0)
            connection.execute(f"PRAGMA wal_autocheckpoint = {0 if held_back else LOG_PAGES}")
            connection.execute("COMMIT")
            if log_size(self.file) > self._log_limit:
                with contextlib.suppress(DiskError):  # the commit stands, in the log
                    self.fold_log()

    def roll_back(self) -> None:
        with self.lock, contextlib.suppress(sqlite3.Error):
            if self._connection and self._connection.in_transaction:
                self._connection.execute("ROLLBACK")

    def fold_log(self, patience: float = 1.0) -> None:
        """Move the log into the file and empty it, unless readers hold that up for so many seconds.

        Only the holder of the writer's lock may: before 3.51.3, SQLite can lose a commit that
        races with another connection's checkpoint.
        """
        if log_size(self.file) and not has_sealed_readers(self.file, self.inode or 0):
            self._execute(f"PRAGMA busy_timeout = {int(patience * 1000)}")
            try:
                self._execute("PRAGMA wal_checkpoint(TRUNCATE)")
            finally:
                self._execute(f"PRAGMA busy_timeout = {_BUSY_SECONDS * 1000}")
        self._log_limit = 2 * max(_LOG_BYTES, log_size(self.file))

    def sync(self) -> None:
        """Make all commits outlast a power cut. SQLite does so only when it folds the log."""
        try:
            if log_size(self.file):
                side_files.sync(Path(self._log))
                side_files.sync(self.file.parent)
        except OSError as error:
            raise DiskError(f"cannot sync {self.path}: {error.strerror}; check the disk") from error

    def copy_to(self, target: "Connection") -> None:
        """Every page, as of the transaction under way."""
        copied = 0

        def report(_status: int, left: int, total: int) -> None:
            nonlocal copied
            progress.advance((total - left - copied) * PAGE_BYTES)
            copied = total - left

        with self.lock, target._using() as destination:
            self._connected().backup(destination, pages=LOG_PAGES, progress=report)

    def damaged(self, what: str) -> DamagedModelError:
        return DamagedModelError(
            f"{self.path} is damaged ({what}); restore it from a copy, or ingest the text again"
        )

    def _require_format(self, connection: sqlite3.Connection) -> None:
        """The first read of a shared file."""
        raise NotImplementedError

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        """A sealed connection notices no change, so each transaction has a new one."""
        while True:
            with guarded(self.file, inode := self._require_file()) as sealed:
                try:
                    with self.lock:
                        self.close()
                        self._sealed = sealed
                        with self._using():
                            is_guarded = inode_of(self.file) == inode
                    if is_guarded:
                        yield
                        return
                finally:
                    with self.lock:
                        if not self._sealed:
                            self.close()
                        self._sealed = True

    def _has_lost_its_log(self) -> bool:
        """Someone removed it, perhaps SQLite itself after this process's locks were dropped."""
        is_lost = self._log_inode not in (None, inode_of(self._log))
        return is_lost and self._connection is not None and inode_of(self.file) == self.inode

    def _reconnect(self) -> None:
        """With all others of this file, since a process's connections share the log's index."""
        for other in forks.registered():
            if other.inode == self.inode and other.lock.acquire(blocking=False):
                if not other.in_transaction:
                    other.close()
                other.lock.release()

    def _fold_abandoned_log(self) -> None:
        """That of a writer who could not wait for this reader."""
        if self._connection and not self._read_only and log_size(self.file):
            with contextlib.suppress(ModelError), writer_lock(self.file, patience=0):
                self._require_in_place()
                self.fold_log(0)

    def _require_in_place(self) -> None:
        if self.inode not in (None, inode_of(self.file)):
            raise ModelError(
                f"{self.path} was moved, removed or replaced while this command wrote to it, so "
                "it stopped at its last commit; run it again"
            )
        if self._has_lost_its_log():
            raise ModelError(
                f"{self._log} was removed while this command wrote to it; run `streamlm check`, "
                "and then the command again"
            )

    def _execute(self, query: str, *parameters: object) -> list[tuple]:
        with self.lock:  # as `_using`, which would cost as much as reading a row
            try:
                return self._connected().execute(query, parameters).fetchall()
            except (sqlite3.Error, UnicodeDecodeError) as error:
                raise self._explain(error) from error

    @contextlib.contextmanager
    def _using(self) -> Iterator[sqlite3.Connection]:
        with self.lock:
            try:
                yield self._connected()
            except (sqlite3.Error, UnicodeDecodeError) as error:
                raise self._explain(error) from error

    def _connected(self) -> sqlite3.Connection:
        if self._connection is None:
            self._connection = self._connect_unshared() if self._unshared else self._connect()
            self._closer = weakref.finalize(self, self._connection.close)
        return self._connection

    def _connect_unshared(self) -> sqlite3.Connection:
        connection = self._open("mode=rwc")
        connection.executescript(
            "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA secure_delete = FAST"
        )
        return connection

    def _connect(self) -> sqlite3.Connection:
        """A first try can fail on side files that are just being made, or that are stale."""
        for pause in _RETRY_SECONDS:
            try:
                if connection := self._try_to_connect():
                    return connection
            except sqlite3.DatabaseError as error:
                if not _name_of(error).startswith(
                    ("SQLITE_CORRUPT", "SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_IOERR")
                ):
                    raise
            time.sleep(pause)
        if connection := self._try_to_connect():
            return connection
        raise BusyError(f"{self.path} keeps being replaced; try again when it is in place")

    def _try_to_connect(self) -> sqlite3.Connection | None:
        """None if the file was replaced meanwhile."""
        if self.writable:
            self._require_in_place()
        inode = self._require_file()
        # Readers ask for write access too: the last connection to close then removes the log.
        access = "immutable=1" if self._sealed else "mode=ro&readonly_shm=1"
        with contextlib.ExitStack() as stack:
            connection = self._open(access if self._read_only else "mode=rw")
            stack.callback(connection.close)
            if inode_of(self.file) != inode:
                return None
            if not self._read_only:  # SQLite has opened the file, but not yet its log
                side_files.remove_foreign_log(self.file)
            self._require_format(connection)
            if inode_of(self.file) != inode:
                return None
            if not (self._read_only or side_files.claim_log(self.file, inode)):
                return None
            connection.executescript(
                f"""PRAGMA query_only = {not self.writable}; PRAGMA trusted_schema = OFF;
                PRAGMA synchronous = NORMAL; PRAGMA checkpoint_fullfsync = ON;
                PRAGMA secure_delete = FAST; PRAGMA cell_size_check = ON;
                PRAGMA journal_size_limit = {2 * _LOG_BYTES}"""
            )
            stack.pop_all()
        self.inode = self.inode or inode
        self._log_inode = None if self._read_only else inode_of(self._log)
        return connection

    def _open(self, access: str) -> sqlite3.Connection:
        uri = f"{self.file.as_uri()}?{access}"
        return sqlite3.connect(
            uri, uri=True, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
        )

    def _require_file(self) -> int:
        # Not by reading it: closing any descriptor of a file drops this process's locks on it.
        if not self.file.exists() or (inode := inode_of(self.file)) is None:
            raise ModelError(f"there is no model at {self.path}; `streamlm ingest` creates one")
        if not self.file.is_file():
            raise ModelError(
                f"{self.path} is not a file, so it is not a model; give the model's path"
            )
        if inode in forks.abandoned:
            raise ModelError(
                f"this process was forked in the middle of a commit to {self.path}, and cannot "
                "use it; start processes with `spawn`, or before writing"
            )
        if self.writable and is_read_only(self.file):  # SQLite would leave side files behind
            raise ModelError(f"cannot write to {self.path}; check its and its folder's rights")
        return inode

    def _explain(self, error: Exception) -> ModelError:
        name, failure = _name_of(error), f"cannot use {self.path}: {error}"
        if name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_PROTOCOL")):
            return BusyError(f"{self.path} is locked by another program; try again when it is done")
        if name.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            cause = "full" if name == "SQLITE_FULL" else "full, or failing"
            return DiskError(
                f"{failure}. The disk may be {cause}; "
                "the last commit stands, so free some space and run the command again"
            )
        if name.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_PERM")):
            return ModelError(
                f"{failure}; check the rights of the file, its folder and its -wal and -shm files, "
                "and the limit on open files"
            )
        if (
            name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB"))
            or isinstance(error, UnicodeDecodeError)
            or str(error).startswith(_DAMAGE)
        ):
            return self.damaged(str(error))
        return ModelError(
            f"{failure} ({name or type(error).__name__}, from SQLite {sqlite3.sqlite_version}); "
            "`streamlm check` tells whether the model itself is whole"
        )


def _name_of(error: Exception) -> str:
    return getattr(error, "sqlite_errorname", None) or ""
