"""A model as of one commit."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from streamlm.base.errors import ModelError
from streamlm.counting.keys import key_width
from streamlm.store.database import Database
from streamlm.store.segments import Segment, SegmentInfo, SegmentSum
from streamlm.store.state import State
from streamlm.store.tokenizer_record import with_tokenizer
from streamlm.store.vocabulary import StoredWords

MANIFEST = "manifest.db"  # in a sharded model's folder: the state and the words
STATE_RECORD, OWNER_RECORD = "state", "owner"


def main_file(path: str | os.PathLike[str]) -> Path:
    manifest = Path(path) / MANIFEST
    return manifest if manifest.exists() else Path(path)


class Snapshot:
    """The state, counts and words. `refresh` moves it to the commit that its database now sees."""

    state: State
    counts: SegmentSum
    words: StoredWords

    def __init__(self, database: Database) -> None:
        self.database = database
        self._stored_state = b""
        self._segments: dict[SegmentInfo, Segment] = {}

    @property
    def path(self) -> Path:
        """As the user knows it: the file, or a sharded model's folder."""
        file = self.database.path
        return file.parent if file.name == MANIFEST else file

    @property
    def size(self) -> int:
        return sum(database.size for database in self.databases)

    @property
    def databases(self) -> set[Database]:
        return {self.database, *(segment.database for segment in self._segments.values())}

    @property
    def files(self) -> list[Path]:
        return [database.path for database in self.databases]

    def refresh(self) -> None:
        stored = self.database.get(STATE_RECORD)
        if stored is None:
            raise self.database.damaged("it has no state record")
        if stored != self._stored_state:
            try:
                state = State.from_bytes(stored)
            except (ValueError, TypeError, KeyError, AttributeError, OverflowError) as error:
                raise self.database.damaged(f"its state is unreadable: {error}") from error
            self._require_room_for(state)
            self.adopt(with_tokenizer(state, self.database, getattr(self, "state", None)), stored)

    def require_text(self) -> None:
        state = self.state
        if not (state.ngrams[0] and (state.segments or state.compact)):
            raise ModelError(f"{self.path} has no text yet; ingest some first")

    def close(self) -> None:
        for database in self.databases:
            database.close()

    def adopt(self, state: State, stored: bytes) -> None:
        self.state = state
        width = key_width(state.settings.order)
        self._segments = {
            info: self._segments.get(info) or Segment(self._home_of(info), info, width)
            for info in state.segments
        }
        self.counts = SegmentSum(list(self._segments.values()), width, state.id_limit)
        self.words = StoredWords(self.database, state)
        self._stored_state = stored

    def _require_room_for(self, state: State) -> None:
        """Readers allocate by these sizes, before they read what would expose them."""
        sizes = [max(info.size, info.blocks, info.ngrams // 8) for info in state.own_segments]
        if max(sum(sizes), *(link.capacity for link in state.dedupe), 0) > self.database.size:
            raise self.database.damaged("its state lists more than the file holds")

    def _home_of(self, info: SegmentInfo) -> Database:
        if info.shard is None:
            return self.database
        path = self.database.path.parent / Path(info.shard).name
        if not path.exists():
            raise ModelError(f"{self.path} lacks its shard {path.name}; restore that file")
        shard = Database(path)
        if shard.get(OWNER_RECORD) != owner_mark(self.state.identity, info.shard):
            raise ModelError(f"{path} is not the shard that {self.path} wrote; restore that one")
        return shard


def owner_mark(identity: str, shard: str) -> bytes:
    """A shard's `owner` record, which ties it to one model and one name."""
    return f"{identity}/{shard}".encode()


@contextlib.contextmanager
def read_model(path: str | os.PathLike[str]) -> Iterator[Snapshot]:
    """The latest commit, unchanging until the block ends."""
    snapshot = Snapshot(Database(main_file(path)))
    with contextlib.closing(snapshot), snapshot.database.reading():
        snapshot.refresh()
        yield snapshot
