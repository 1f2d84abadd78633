"""The shards of a model's folder. A shard never changes: adding text replaces it."""

import contextlib
import re
import uuid
from collections.abc import Container
from pathlib import Path

from streamlm.base.errors import DiskError
from streamlm.counting.counts import Counts
from streamlm.store.features import Shards
from streamlm.store.loose import Loose, join_loose, new_file
from streamlm.store.side_files import sync
from streamlm.store.snapshot import OWNER_RECORD, Snapshot, owner_mark
from streamlm.store.transaction import Transaction

_NAME = re.compile(r"shard-\d{4,}-[0-9a-f]{12}\.db")


def write_shard(path: Path, identity: str, number: int, parts: list[Loose], width: int) -> Loose:
    """A durable file, ready for `install_shards`. Its root has no followers."""
    name = f"shard-{number:04}-{uuid.uuid4().hex[:12]}.db"
    with new_file(path) as database:
        info = join_loose(database, 1, parts, Counts.room_for(width, 0, 0))
        database.put_many(OWNER_RECORD, [(0, owner_mark(identity, name))])
    sync(path)
    return Loose(path, info._replace(shard=name))


def install_shards(transaction: Transaction, folder: Path, new: list[tuple[Loose, range]]) -> None:
    """Move shards, each of a range of families, into the model's folder, and list them."""
    assert transaction.state.shards
    families = {str(shard.info.shard): [held.start, held.stop] for shard, held in new}
    for shard, _ in new:
        shard.path.replace(folder / str(shard.info.shard))
    transaction.list_segments(*(shard.info for shard, _ in new))
    transaction.set_shards(Shards(transaction.state.shards.count, families))
    sync(folder)


def remove_unlisted_shards(writer: Snapshot) -> None:
    """Those that a commit replaced, or that a killed writer never listed."""
    listed = {info.shard for info in writer.state.segments if info.shard}
    if writer.state.shards and _shards_except(folder := writer.database.path.parent, listed):
        # This waits for readers of earlier commits, who open every shard as soon as they learn of
        # it. An open file outlives its name; where it cannot be removed, the next run tries again.
        with contextlib.suppress(DiskError):
            writer.database.fold_log()
        writer.database.sync()  # or a power cut could bring back a commit that lists them
        remove_shards_except(folder, listed)


def remove_shards_except(folder: Path, kept: Container[str]) -> None:
    for path in _shards_except(folder, kept):
        with contextlib.suppress(OSError):
            path.unlink()


def _shards_except(folder: Path, kept: Container[str]) -> list[Path]:
    return [
        each for each in folder.iterdir() if _NAME.fullmatch(each.name) and each.name not in kept
    ]
