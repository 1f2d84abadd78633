"""A large merge on a thread of its own, so that a follower's commits need not wait for it."""

import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor

from streamlm.base import progress
from streamlm.base.resources import Resources
from streamlm.store.database import Database
from streamlm.store.segment_writer import write_tree
from streamlm.store.segments import SegmentInfo, SegmentSum


class BackgroundMerge:
    """It writes rows only while it has the writer's `turn`, and commits them at once."""

    def __init__(
        self,
        database: Database,
        turn: threading.RLock,
        stream: int,
        source: SegmentSum,
        memory: int,
    ) -> None:
        self._database, self._turn, self._cancelled = database, turn, False
        self.stream, self.inputs = stream, [segment.info for segment in source.segments]
        pool = ThreadPoolExecutor(1, "streamlm merge", progress.work_unseen)
        self._work = pool.submit(write_tree, self, stream, source, Resources(memory, 1))
        pool.shutdown(wait=False)

    @property
    def has_ended(self) -> bool:
        return self._work.done()

    def result(self) -> SegmentInfo:
        return self._work.result()

    def cancel(self) -> None:
        """It waits for the thread, so call it without the turn."""
        self._cancelled = True
        self._work.exception()

    def append_rows(self, stream: int, seal: int, first_row: int, data: bytes) -> None:
        with self._turn:
            if self._cancelled:
                raise CancelledError
            try:
                self._database.append_rows(stream, seal, first_row, data)
                self._database.commit()
            finally:
                self._database.roll_back()

    def commit(self) -> None:
        pass
