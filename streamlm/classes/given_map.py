"""Classes that the user gives in a file. They are counted for a reader, and never stored."""

import codecs
import os
import weakref
from functools import cache, partial
from pathlib import Path

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import InputError
from streamlm.base.ids import FIRST_WORD
from streamlm.base.resources import Resources
from streamlm.ingest.class_counts import with_counts
from streamlm.store.class_trees import ClassTree
from streamlm.store.classes import as_model
from streamlm.store.database import Database
from streamlm.store.loose import new_file
from streamlm.store.scratch import Scratch, fresh_path, lasting_folder
from streamlm.store.segment_writer import write_tree
from streamlm.store.snapshot import Snapshot

_LAYOUT = "each line must have a word and its class, with a tab or a space between"


def read_map(path: str, model: Snapshot) -> np.ndarray:
    """uint32[ids]: each one's class. Markers and unlisted words are classes of their own."""
    words, labels = model.words.as_dict(), _labels(path)
    if labels.keys().isdisjoint(words):
        raise InputError(f"{path} lists no word of {model.path}; {_LAYOUT}, as `vocab` spells it")
    numbers: dict[bytes | int, int] = {}
    class_of = np.arange(model.state.id_limit, dtype=np.uint32)
    class_of[FIRST_WORD:] = FIRST_WORD  # for the ids that forgotten words have left
    for word, id_ in words.items():
        class_of[id_] = numbers.setdefault(labels.get(word, id_), FIRST_WORD + len(numbers))
    return class_of


def counted(model: Snapshot, class_of: np.ndarray, resources: Resources, in_use: int) -> Snapshot:
    """The class counts, in a temporary file that lasts as long as the result."""
    folder = _folder(os.getpid())
    empty = ClassTree.empty(int(class_of.max()) + 1 - FIRST_WORD, model.state.settings.order)
    with (
        new_file(fresh_path(folder, "tree")) as database,
        Scratch.within(folder, resources) as scratch,
        progress.paused(),
    ):
        write = partial(write_tree, database, 1, resources=resources)
        start = as_model(database, empty, model.state)
        tree = with_counts(start, model.counts.in_order(), class_of, scratch, write)
    counts = as_model(Database(database.path), tree, model.state, in_use)
    weakref.finalize(counts, _remove, counts.database, os.getpid())
    return counts


def _labels(path: str) -> dict[bytes, bytes]:
    try:
        data = Path(path).expanduser().read_bytes().removeprefix(codecs.BOM_UTF8)
        data.decode()
    except OSError as error:
        raise InputError(
            f"cannot read the class map {path}: {error.strerror}; check its name and your rights"
        ) from error
    except UnicodeDecodeError as error:
        number = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {number} is not UTF-8; save the map as UTF-8") from None
    labels: dict[bytes, bytes] = {}
    for number, fields in enumerate(map(bytes.split, data.splitlines()), 1):
        if len(fields) not in (0, 2):
            raise InputError(f"{path}, line {number} has {len(fields)} fields; {_LAYOUT}")
        if fields and labels.setdefault(*fields) != fields[1]:
            raise InputError(
                f"{path}, line {number} gives {fields[0].decode()!r} a second class; keep only one"
            )
    return labels


def _remove(database: Database, maker: int) -> None:
    if maker == os.getpid():
        database.close()
        database.path.unlink(missing_ok=True)


@cache
def _folder(_process: int) -> Path:
    return lasting_folder("classes")
