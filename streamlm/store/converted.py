"""A temporary tree for readers of format 1, who must leave the model as it is."""

import logging
import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

from streamlm.base import progress
from streamlm.base.resources import Resources
from streamlm.store.database import Database
from streamlm.store.loose import new_file
from streamlm.store.scratch import fresh_path, lasting_folder
from streamlm.store.segment_writer import write_tree
from streamlm.store.segments import Segment
from streamlm.store.snapshot import Snapshot

_NOTICEABLE_NGRAMS = 5_000_000


class _Copy(NamedTuple):
    commit: tuple
    maker: int  # a process
    tree: Segment


_copies: dict[Path, _Copy] = {}  # by the model's file


def converted(model: Snapshot, resources: Resources) -> Segment:
    """All its counts. They are converted once for each commit, and last until the process exits."""
    state, file = model.state, model.database.path.resolve()
    commit, copy = (state.identity, state.revision, state.segments), _copies.get(file)
    if not (copy and copy.commit == commit and copy.tree.database.path.exists()):
        if model.counts.ngrams > _NOTICEABLE_NGRAMS:
            logging.getLogger("streamlm").info(
                f"converting {model.path} from format 1 for this process; "
                f"`streamlm upgrade {model.path}` would do this only once"
            )
        if copy and copy.maker == os.getpid():
            copy.tree.database.path.unlink(missing_ok=True)
        with new_file(fresh_path(_folder(os.getpid()), "tree")) as database, progress.paused():
            info = write_tree(database, 1, model.counts, resources)
        tree = Segment(Database(database.path), info, model.counts.width)
        copy = _copies[file] = _Copy(commit, os.getpid(), tree)
    return copy.tree


@cache
def _folder(_process: int) -> Path:
    return lasting_folder("converted")
