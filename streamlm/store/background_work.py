"""A large segment that a thread of its own writes, so that a follower's commits need not wait."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from streamlm.base import progress
from streamlm.base.resources import Item, Resources, Result
from streamlm.counting.counts import CountSource
from streamlm.store.database import Database
from streamlm.store.scratch import Scratch
from streamlm.store.segment_writer import write_tree
from streamlm.store.segments import SegmentInfo

Write = Callable[[CountSource], SegmentInfo]
Work = Callable[[Scratch, Write], SegmentInfo | None]  # it writes one segment at most


class BackgroundWork:
    """It writes rows only while it has the writer's `turn`, and commits them at once.

    The segments that are its `inputs` must stay in the file until it has ended.
    """

    def __init__(
        self,
        work: Work,
        inputs: list[SegmentInfo],
        stream: int,
        database: Database,
        turn: threading.RLock,
        scratch_place: Path,
        memory: int,
    ) -> None:
        self.inputs, self.stream, self.written_bytes = inputs, stream, 0
        self._database, self._turn = database, turn
        self._resources = resources = _OneThread(memory, 1, threading.Event())
        self._scratch = Scratch(scratch_place, resources)
        pool = ThreadPoolExecutor(1, "streamlm background", progress.work_unseen)
        self._work = pool.submit(
            work, self._scratch, lambda source: write_tree(self, stream, source, resources)
        )
        pool.shutdown(wait=False)

    @property
    def has_ended(self) -> bool:
        return self._work.done()

    def result(self) -> SegmentInfo | None:
        """It waits for the thread, so call it without the turn."""
        return self._work.result()

    def close(self) -> None:
        """Cancel what is left. It too waits for the thread."""
        self._resources.cancelled.set()
        self._work.exception()
        self._scratch.close()

    def append_rows(self, stream: int, seal: int, first_row: int, data: bytes) -> None:
        with self._turn:
            self._resources.raise_if_cancelled()
            with self._database.committing():
                self._database.append_rows(stream, seal, first_row, data)
            self.written_bytes += len(data)

    def commit(self) -> None:
        pass


@dataclass(frozen=True)
class _OneThread(Resources):
    """A pass that writes nothing can be cancelled too."""

    cancelled: threading.Event

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        for item in items:
            self.raise_if_cancelled()
            yield work(item)

    def raise_if_cancelled(self) -> None:
        if self.cancelled.is_set():
            raise CancelledError
