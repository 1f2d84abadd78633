"""Temporary files. Every one that holds counts or words is made, and removed, here."""

import atexit
import contextlib
import itertools
import os
import shutil
import sys
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import IO, Any

import numpy as np

from streamlm.base.errors import DiskError, ModelError
from streamlm.base.resources import Resources
from streamlm.counting.counts import CountSource
from streamlm.store.database import Database
from streamlm.store.segment_writer import write_plain
from streamlm.store.segments import Segment

_places = threading.Lock()


class Scratch:
    """A folder that appears on first use and goes on `close`, after which it may be used again.

    Threads may share it, and several may have one place.
    """

    def __init__(self, place: Path, resources: Resources) -> None:
        self._place, self.resources = place, resources
        self._lock, self._streams = threading.RLock(), itertools.count(1)
        self._free_threads = threading.Semaphore(resources.threads)
        self._pool: ThreadPoolExecutor | None = None
        self._folder: Path | None = None
        self._runs: Database | None = None
        self._spool: IO[bytes] | None = None

    @classmethod
    def within(cls, parent: Path, resources: Resources) -> "Scratch":
        return cls(parent / f".streamlm-{uuid.uuid4().hex}", resources)

    @property
    def folder(self) -> Path:
        with self._using():
            if not self._folder:
                with _places:
                    self._place.mkdir(exist_ok=True)
                    # A name that tasks which outlive an earlier run cannot reach.
                    (folder := self._place / uuid.uuid4().hex).mkdir()
                self._folder = folder
            return self._folder

    def database(self) -> Database:
        with self._lock:
            self._runs = self._runs or Database.create(self.folder / "runs")
            return self._runs

    def write(self, source: CountSource, threads: int | None = None) -> Segment:
        resources = Resources(self.resources.memory, threads or self.resources.threads)
        return write_plain(self.database(), next(self._streams), source, resources)

    def put(self, values: np.ndarray, place: int | None = None) -> int:
        """Keep an array's bytes, at a new place or over earlier ones. Returns the place."""
        with self._using():
            self._spool = self._spool or open(self.folder / "spool", "w+b")  # noqa: SIM115
            place = self._spool.seek(0, os.SEEK_END) if place is None else self._spool.seek(place)
            self._spool.write(values.ravel().data)
            return place

    def get(self, place: int, out: np.ndarray) -> np.ndarray:
        with self._using():
            assert self._spool
            self._spool.seek(place)
            self._spool.readinto(out.ravel().data)  # type: ignore[attr-defined]
        return out

    def in_background(self, work: Callable[[Any], Segment], item: Any) -> Future[Segment]:
        """Waits while every thread has work. With one thread, the work is done on return."""
        self._free_threads.acquire()
        with self._lock:
            self._pool = self._pool or ThreadPoolExecutor(self.resources.threads)
        run = self._pool.submit(work, item)
        run.add_done_callback(lambda _: self._free_threads.release())
        if self.resources.threads == 1:
            run.result()
        return run

    def __enter__(self) -> "Scratch":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown()
        if self._runs:
            self._runs.close()
        if self._spool:
            with contextlib.suppress(OSError):  # what could not be written is no longer needed
                self._spool.close()
        if self._folder:
            remove(self._folder)
            with _places, contextlib.suppress(OSError):  # another may be using it
                self._place.rmdir()
        self._folder = self._runs = self._spool = self._pool = None

    @contextlib.contextmanager
    def _using(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except OSError as error:
            raise DiskError(
                f"cannot write temporary files in {self._place.parent}: {error.strerror}; check "
                "the folder, your rights there, and the free space. No model was changed"
            ) from error


def fresh_path(folder: Path, kind: str) -> Path:
    """In a scratch folder that machines share: a name that no other attempt at any task has."""
    if not folder.is_dir():
        import socket

        raise ModelError(
            f"the Dask worker on {socket.gethostname()} cannot see {folder}; "
            "keep the model on storage that every worker has at the same path"
        )
    return folder / f"{uuid.uuid4().hex}.{kind}"


def discard(folder: Path, kind: str) -> None:
    for path in folder.glob(f"*.{kind}"):
        remove(path)


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def lasting_folder(purpose: str) -> Path:
    """One that is removed at exit. Pool workers and killed processes get no chance to do that, so
    each is locked while its process lives, and those that are not are removed now.
    """
    for other in Path(tempfile.gettempdir()).glob(f"streamlm-{purpose}-*"):
        # An empty one may be about to be locked.
        with contextlib.suppress(OSError):
            if any(other.iterdir()) and (lock := _lock(other)) is not None:
                remove(other)
                os.close(lock)
    folder, owner = Path(tempfile.mkdtemp(prefix=f"streamlm-{purpose}-")), os.getpid()
    atexit.register(lambda: remove(folder) if os.getpid() == owner else None)
    _lock(folder)
    return folder


def _lock(folder: Path) -> int | None:
    """A descriptor that holds the folder's lock, for forked children too, if it can be had."""
    if sys.platform == "win32":
        return None
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        return None
    return descriptor
