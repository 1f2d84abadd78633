"""The one writer of a model: its transactions, its merges, and new files."""

import contextlib
import os
import threading
from collections.abc import Iterator
from pathlib import Path

from streamlm.base import progress
from streamlm.base.errors import DamagedModelError, DiskError, ModelError, warn
from streamlm.base.resources import Resources
from streamlm.base.settings import Settings
from streamlm.store.background_work import BackgroundWork, Work
from streamlm.store.connection import LAST_WAIT_SECONDS
from streamlm.store.database import Database, stream_footprint
from streamlm.store.forks import wait_for_writers
from streamlm.store.lock import writer_lock
from streamlm.store.merge_policy import segments_to_merge
from streamlm.store.replacement import replacing
from streamlm.store.scratch import Scratch, remove
from streamlm.store.segments import SegmentInfo
from streamlm.store.side_files import INDEX, LOCK, LOG, OLD_LOG, PARTIAL, only_name_in_use
from streamlm.store.snapshot import Snapshot, main_file
from streamlm.store.state import State
from streamlm.store.tokenizer_record import store_tokenizer
from streamlm.store.transaction import Transaction

_SIDE_FILES = ("", LOG, INDEX, LOCK, PARTIAL, OLD_LOG)
_SCRATCH, _EARLIER_SCRATCH = "-scratch", ("-staging", "-dask")  # those of release 0.1.0
_TOLERATED_FREE_SHARE = 0.15
_LARGE_BYTES = 16 << 20  # a merge of so much takes about half a second
_MOST_SHRUNK_BYTES = 64 << 20  # at a time, by a follower


class Writer(Snapshot):
    def __init__(self, database: Database, resources: Resources) -> None:
        super().__init__(database)
        self.resources = resources
        self._scratch_place = Path(f"{database.file}{_SCRATCH}")
        self.scratch = Scratch(self._scratch_place, resources)
        self._has_committed = False
        self.works_in_background = False  # on whatever is large
        self._background: BackgroundWork | None = None
        self._is_merging = False  # rather than rewriting, in the background
        self._turn = threading.RLock()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[Transaction]:
        """It is committed if the block ends well."""
        with self._turn:
            try:
                yield (transaction := Transaction(self, self.resources, self._reserved_streams))
                transaction.commit()
                self._has_committed = True
            finally:
                self.database.roll_back()

    @property
    def listed_size(self) -> int:
        """The bytes in use, without the segment that is being written in the background."""
        with self._turn:
            work, listed = self._background, [info.stream for info in self._own_segments]
            unlisted = work.written_bytes if work and work.stream not in listed else 0
            return self.database.used_size - stream_footprint(unlisted)

    def owns(self, path: str) -> bool:
        """Whether this is the model's file, or one that it keeps beside it."""
        rest = os.path.realpath(path).removeprefix(str(self.database.file))
        return rest in _SIDE_FILES or rest.startswith(f"{_SCRATCH}{os.sep}")

    def remove_leftovers(self) -> None:
        """What a killed writer left behind."""
        for suffix in (_SCRATCH, *_EARLIER_SCRATCH):
            remove(Path(f"{self.database.file}{suffix}"))
        self._drop_unlisted_rows()

    def _drop_unlisted_rows(self) -> None:
        kept = [info.stream for info in self.state.own_segments]
        with self._turn, self.database.committing():
            self.database.delete_streams_except({*kept, *self._reserved_streams})

    def merge_as_due(self) -> None:
        """It follows a commit, which stands even if there is no room to merge."""
        before = self.state.segments
        try:
            self._list_ended_merge()
            self._start_due_merge()
        except DiskError as error:
            warn(f"the text is committed, but segments could not be merged: {error}")
            if self._is_merging:
                self.stop_background_work()
            with contextlib.suppress(DiskError):
                self._drop_unlisted_rows()
        except DamagedModelError as error:
            raise DamagedModelError(f"the text is committed, but {error}") from error
        if self.state.segments != before:
            self.give_back_space()

    def start_rewrite(self, work: Work) -> BackgroundWork:
        """Today's segments stay as they are until the caller lists the result, and stops it."""
        self.stop_background_work()
        return self._start_in_background(work, list(self.state.segments))

    def stop_background_work(self) -> None:
        """What it wrote is dropped, unless that is listed by now. Call it between transactions."""
        if self._background:
            self._background.close()
            self._background, self._is_merging = None, False
            with contextlib.suppress(ModelError):
                self.refresh()  # a commit that was interrupted may stand, or not
                self._drop_unlisted_rows()

    def give_back_space(self, tolerated_share: float = _TOLERATED_FREE_SHARE) -> None:
        """Shrink the file if more than this share of it is free; later commits will use that."""
        most = _LARGE_BYTES if self.works_in_background else None
        if not self._background:  # which will fill what is free
            with contextlib.suppress(DiskError):
                self.database.shrink(tolerated_share, most)

    def shrink(self) -> bool:
        """Give all free space back, and empty the log. False if a follower has left some of that
        for later calls.
        """
        if self._background and self.works_in_background:
            return False
        self.stop_background_work()
        try:
            self.database.shrink(0, _MOST_SHRUNK_BYTES if self.works_in_background else None)
            if self.database.used_size < self.database.size:
                return False
            self.database.fold_log()
        except DiskError:
            if not self._has_committed:
                raise
            warn(
                f"the change to {self.path} is committed, but the disk is too full to shrink the "
                "file; free some space, and run `streamlm compact`"
            )
        return True

    def compact(self) -> None:
        """Merge all segments (shards stay as they are), and give all free space back."""
        self.stop_background_work()
        if len(self._own_segments) > 1:
            self._merge(self._own_segments)
        self.shrink()

    def close(self) -> None:
        """SQLite folds the log only when no reader is left. A copy of the file should be whole."""
        with contextlib.suppress(ModelError):
            self._list_ended_merge()
        self.stop_background_work()
        self.database.roll_back()
        self.scratch.close()
        with contextlib.suppress(ModelError):
            self.database.fold_log(LAST_WAIT_SECONDS)
        super().close()

    @property
    def _own_segments(self) -> list[SegmentInfo]:
        return [info for info in self.state.segments if not info.shard]

    @property
    def _reserved_streams(self) -> list[int]:
        return [self._background.stream] if self._background else []

    def _start_due_merge(self) -> None:
        busy = self._background.inputs if self._background else ()
        infos = self._own_segments
        infos = infos[infos.index(busy[-1]) + 1 :] if busy else infos
        if not (count := segments_to_merge([info.size for info in infos])):
            return
        while busy and count > 1 and self._is_large(infos[-count:]):
            count -= 1  # the rest must wait for the thread
        if self._is_large(infos[-count:]) and not busy:
            source = self.counts.only(infos[-count:])
            self._start_in_background(lambda _, write: write(source), infos[-count:])
            self._is_merging = True
        elif count > 1:
            self._merge(infos[-count:])

    def _is_large(self, infos: list[SegmentInfo]) -> bool:
        return self.works_in_background and sum(info.size for info in infos) > _LARGE_BYTES

    def _start_in_background(self, work: Work, inputs: list[SegmentInfo]) -> BackgroundWork:
        means = self.database, self._turn, self._scratch_place, self.resources.memory // 2
        self._background = BackgroundWork(work, inputs, self.state.next_stream, *means)
        return self._background

    def _list_ended_merge(self) -> None:
        """A recount may have replaced what it merges."""
        if not (self._is_merging and (merge := self._background)):
            return
        if not set(merge.inputs) <= set(self.state.segments):
            self.stop_background_work()
        elif merge.has_ended and (merged := merge.result()):
            with self.transaction() as transaction:
                transaction.list_merged(merged, merge.inputs)
            self.stop_background_work()

    def _merge(self, infos: list[SegmentInfo]) -> None:
        source = self.counts.only(infos)
        progress.begin("merging segments", source.ngrams)
        with self.transaction() as transaction:
            transaction.list_segments(transaction.write(source), replacing=infos)


@contextlib.contextmanager
def write_model(path: str | os.PathLike[str], resources: Resources) -> Iterator[Writer]:
    """Become the writer of an existing model. What is not committed by the end is dropped."""
    writer = Writer(database := Database(main_file(path), writable=True), resources)
    with contextlib.closing(database):
        writer.refresh()  # no lock file appears beside what is not a model
        with (
            writer_lock(database.file),
            only_name_in_use(database.file),
            contextlib.closing(writer),
        ):
            if database.file.stat().st_nlink > 1:
                database.close()  # it may have been written under another name since
            writer.refresh()
            writer.remove_leftovers()
            yield writer


@contextlib.contextmanager
def new_model(
    path: str | os.PathLike[str], settings: Settings, resources: Resources, *, force: bool = False
) -> Iterator[Writer]:
    """The writer of an empty model, which appears at `path` only if the block ends well."""
    with (
        replacing(Path(path), force=force) as partial,
        contextlib.closing(Writer(Database.create(partial), resources)) as writer,
    ):
        writer.adopt(State.new(settings), b"")
        writer.remove_leftovers()
        with writer.transaction() as transaction:
            transaction.replace_words({})
            store_tokenizer(writer.database, settings)
        yield writer
        writer.database.shrink()
        writer.database.share()


if hasattr(os, "register_at_fork"):
    # Registered late, so that it runs before the hooks that take locks which a writer needs.
    os.register_at_fork(before=wait_for_writers)
