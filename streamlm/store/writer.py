"""The one writer of a model: new segments, the commit point, merges, and new files."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from streamlm import progress
from streamlm.counting.counts import CountSource
from streamlm.errors import DiskError, ModelError, warn
from streamlm.resources import Resources
from streamlm.settings import Settings
from streamlm.store.database import Database
from streamlm.store.lock import writer_lock
from streamlm.store.merge_policy import segments_to_merge
from streamlm.store.segments import Segment, SegmentSum, write_segment
from streamlm.store.snapshot import STATE_RECORD, Snapshot, main_file
from streamlm.store.state import State
from streamlm.store.vocabulary import StoredWords

SIDE_FILE_SUFFIXES = ("", "-wal", "-shm", "-lock", "-staging", "-partial")
_TOLERATED_FREE_SHARE = 0.15


class Writer(Snapshot):
    """Write segments, then change `state`, `words` and records, then `commit`: all of it shows at
    once. Keep to that order, since writing a segment ends the transaction that records are in.
    """

    def __init__(self, database: Database, resources: Resources) -> None:
        super().__init__(database)
        self.resources = resources
        self._scratch: Database | None = None
        self._scratch_streams = 0

    def write(self, source: CountSource) -> Segment:
        """A new segment in the model's file. It counts once `state.segments` lists its `info`."""
        self.state.next_stream += 1
        segment = write_segment(self.database, self.state.next_stream - 1, source, self.resources)
        self._segments[segment.info] = segment
        return segment

    def stage(self, source: CountSource) -> Segment:
        """A temporary segment, in a side file that lasts until `drop_staged`."""
        self._scratch = self._scratch or Database.create(self._scratch_path)
        self._scratch_streams += 1
        return write_segment(self._scratch, self._scratch_streams, source, self.resources)

    def drop_staged(self) -> None:
        if self._scratch:
            self._scratch.close()
            self._scratch = None
        self._scratch_path.unlink(missing_ok=True)

    def commit(self, *, same_answers: bool = False) -> None:
        state = self.state
        state.revision += not same_answers
        state.segments = [info for info in state.segments if info.blocks]
        self._stored_state = state.to_bytes()
        self.database.put_many(STATE_RECORD, [(0, self._stored_state)])
        self.drop_unlisted_segments()
        self._adopt(state)

    def drop_unlisted_segments(self) -> None:
        self.database.delete_streams_except(i.stream for i in self.state.segments if not i.shard)
        self.database.commit()

    def merge_as_due(self) -> None:
        """It follows a commit, which stands even if there is no room to merge."""
        if count := segments_to_merge([segment.info.size for segment in self._own_segments]):
            listed = self.state.segments
            try:
                self._merge(self._own_segments[-count:])
            except DiskError as error:
                warn(f"the text is committed, but segments could not be merged: {error}")
                self.database.roll_back()
                self.state.segments = listed
            with contextlib.suppress(DiskError):
                self.drop_unlisted_segments()
                self.give_back_space()

    def give_back_space(self) -> None:
        """Shrink the file if much of it is free; later commits will use a little."""
        self.database.shrink(_TOLERATED_FREE_SHARE)

    def compact(self) -> None:
        """Merge all segments (shards stay as they are), and give all free space back."""
        if len(self._own_segments) > 1:
            self._merge(self._own_segments)
        self.database.shrink()
        self.database.empty_wal()

    def close(self) -> None:
        self.database.roll_back()
        self.drop_staged()
        super().close()

    @property
    def _own_segments(self) -> list[Segment]:
        return [segment for segment in self.counts.segments if not segment.info.shard]

    @property
    def _scratch_path(self) -> Path:
        return Path(f"{self.database.path}-staging")

    def _merge(self, segments: list[Segment]) -> None:
        source = SegmentSum(segments, self.counts.width, self.state.id_limit)
        progress.begin("merging segments", source.ngrams)
        merged, replaced = self.write(source), {segment.info for segment in segments}
        self.state.segments = [i for i in self.state.segments if i not in replaced] + [merged.info]
        self.commit(same_answers=True)


@contextlib.contextmanager
def write_model(path: str | os.PathLike[str], resources: Resources) -> Iterator[Writer]:
    """Become the writer of an existing model. What is not committed by the end is dropped."""
    writer = Writer(Database(main_file(path), writable=True), resources)
    with contextlib.closing(writer.database):
        writer.refresh()  # no lock file appears beside what is not a model
        with writer_lock(writer.database.path), contextlib.closing(writer):
            writer.refresh()
            writer.drop_staged()  # a writer that was killed leaves these behind
            writer.drop_unlisted_segments()
            yield writer


@contextlib.contextmanager
def new_model(
    path: str | os.PathLike[str], settings: Settings, resources: Resources, *, force: bool = False
) -> Iterator[Writer]:
    """The writer of an empty model, which appears at `path` only if the block ends well."""
    path = Path(path)
    partial = Path(f"{path}-partial")
    with writer_lock(path):
        require_vacant(path, force=force)
        partial.unlink(missing_ok=True)
        try:
            with contextlib.closing(Writer(Database.create(partial), resources)) as writer:
                writer.drop_staged()
                writer.state = State.new(settings)
                StoredWords(writer.database, writer.state).replace({})
                writer.commit(same_answers=True)
                yield writer
                writer.database.shrink()
                writer.database.share()
            for leftover in ("-wal", "-shm"):  # of an earlier file with this name
                Path(f"{path}{leftover}").unlink(missing_ok=True)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def is_vacant(path: Path) -> bool:
    """Nothing is there, or an empty file such as `mktemp` leaves."""
    return not path.exists() or (path.is_file() and path.stat().st_size == 0)


def require_vacant(path: Path, *, force: bool = False) -> None:
    if path.is_dir():
        raise ModelError(f"{path} is a folder; give the name of a file")
    if not force and not is_vacant(path):
        raise ModelError(f"{path} already exists; choose another name, or replace it with --force")
