"""The one writer of a model: its transactions, its merges, and new files."""

import contextlib
import os
import threading
from collections.abc import Iterator
from pathlib import Path

from streamlm.base import progress
from streamlm.base.errors import DiskError, ModelError, warn
from streamlm.base.resources import Resources
from streamlm.base.settings import Settings
from streamlm.store.background_merge import BackgroundMerge
from streamlm.store.connection import LAST_WAIT_SECONDS
from streamlm.store.database import Database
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


class Writer(Snapshot):
    def __init__(self, database: Database, resources: Resources) -> None:
        super().__init__(database)
        self.resources = resources
        self.scratch = Scratch(Path(f"{database.file}{_SCRATCH}"), resources)
        self._has_committed = False
        self.merges_in_background = False  # those that are large
        self._merging: BackgroundMerge | None = None
        self._turn = threading.RLock()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[Transaction]:
        """It is committed if the block ends well."""
        with self._turn:
            try:
                reserved = [self._merging.stream] if self._merging else []
                yield (transaction := Transaction(self, self.resources, reserved))
                transaction.commit()
                self._has_committed = True
            finally:
                self.database.roll_back()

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
        self.database.delete_streams_except(info.stream for info in self.state.own_segments)
        self.database.commit()

    def merge_as_due(self) -> None:
        """It follows a commit, which stands even if there is no room to merge."""
        before = self.state.segments
        try:
            self._settle_background_merge()
            self._start_due_merge()
        except DiskError as error:
            warn(f"the text is committed, but segments could not be merged: {error}")
            self._cancel_background_merge()
            with contextlib.suppress(DiskError):
                self.remove_leftovers()
        if self.state.segments != before:
            self.give_back_space()

    def give_back_space(self) -> None:
        """Shrink the file if much of it is free; later commits will use a little."""
        most = _LARGE_BYTES if self.merges_in_background else None
        with self._turn, contextlib.suppress(DiskError):
            if not self._merging:  # which will fill what is free
                self.database.shrink(_TOLERATED_FREE_SHARE, most)

    def compact(self) -> None:
        """Merge all segments (shards stay as they are), and give all free space back."""
        self._cancel_background_merge()
        if len(self._own_segments) > 1:
            self._merge(self._own_segments)
        try:
            self.database.shrink()
            self.database.fold_log()
        except DiskError:
            if not self._has_committed:
                raise
            warn(
                f"the change to {self.path} is committed, but the disk is too full to shrink the "
                "file; free some space, and run `streamlm compact`"
            )

    def close(self) -> None:
        """SQLite folds the log only when no reader is left. A copy of the file should be whole."""
        if self._merging:
            with contextlib.suppress(ModelError):
                self._settle_background_merge()
            self._cancel_background_merge()
        self.database.roll_back()
        self.scratch.close()
        with contextlib.suppress(ModelError):
            self.database.fold_log(LAST_WAIT_SECONDS)
        super().close()

    @property
    def _own_segments(self) -> list[SegmentInfo]:
        return [info for info in self.state.segments if not info.shard]

    def _start_due_merge(self) -> None:
        infos = self._own_segments
        if self._merging:
            infos = infos[infos.index(self._merging.inputs[-1]) + 1 :]
        if not (count := segments_to_merge([info.size for info in infos])):
            return
        while self._merging and count > 1 and self._is_large(infos[-count:]):
            count -= 1  # the rest must wait for the thread
        if self._is_large(infos[-count:]) and not self._merging:
            work = self.state.next_stream, self.counts.only(infos[-count:]), self.resources.memory
            self._merging = BackgroundMerge(self.database, self._turn, *work)
        elif count > 1:
            self._merge(infos[-count:])

    def _is_large(self, infos: list[SegmentInfo]) -> bool:
        return self.merges_in_background and sum(info.size for info in infos) > _LARGE_BYTES

    def _settle_background_merge(self) -> None:
        """List its segment if that is ready. Pruning may have replaced what it merges."""
        merging = self._merging
        if merging and not set(merging.inputs) <= set(self.state.segments):
            self._cancel_background_merge()
        elif merging and merging.has_ended:
            merged = merging.result()
            with self.transaction() as transaction:
                transaction.list_merged(merged, merging.inputs)
            self._merging = None

    def _cancel_background_merge(self) -> None:
        if self._merging:
            self._merging.cancel()
            self._merging = None
            with contextlib.suppress(ModelError):
                self._drop_unlisted_rows()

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
