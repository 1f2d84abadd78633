"""A binary, standing where a model's snapshot is expected."""

import contextlib
import mmap
import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from streamlm.base.errors import DamagedModelError, ModelError, NotAModelError
from streamlm.formats.kenlm.layout import Layout, damaged, is_binary
from streamlm.formats.kenlm.search import LARGEST_LOG10
from streamlm.formats.kenlm.words import BinaryWords
from streamlm.store.snapshot import Snapshot, read_model
from streamlm.store.state import State


class MappedModel(Snapshot):
    """It has a state and words, but no database and no counts. The map ends with its last user."""

    words: BinaryWords  # type: ignore[assignment]

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            with open(path, "rb") as file:
                self.version = version_of(os.fstat(file.fileno()))
                mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        except (OSError, ValueError) as error:
            raise ModelError(f"cannot map {path} into memory ({error}); check the file") from error
        self._layout = Layout(path, np.frombuffer(mapped, np.uint8))
        self.words = BinaryWords(path, self._layout)
        self.binary = self.words.binary

    @cached_property
    def state(self) -> State:  # type: ignore[override]
        return State.of_binary(self._layout.counts, self.words.size, self.words.id_limit)

    @property
    def path(self) -> Path:
        return self._path

    @property
    def size(self) -> int:
        return len(self.binary.data)

    @property
    def files(self) -> list[Path]:
        return [self._path]

    def refresh(self) -> None:
        """A map never changes."""

    def require_text(self) -> None:
        """It always has its unigrams."""

    def close(self) -> None:
        """A kernel in another thread may still be reading the map."""

    def description(self) -> dict[str, Any]:
        """The fields of `info`."""
        return {
            "kind": self.state.kind.value,
            "type": self._layout.type,
            "order": self.state.settings.order,
            "vocabulary": self.state.vocabulary_size,
            "spellings": self.words.is_spelled,
            "ngrams": self.state.header_ngrams,
            "bytes": self.size,
            "exact": False,
        }

    def unigrams(self) -> tuple[np.ndarray, np.ndarray]:
        """The float32 log10 probabilities and back-offs, by KenLM's id."""
        start, stride = self.binary.levels[["start", "stride"]][0].item()
        columns = np.ndarray((2, self.binary.words), "<f4", self.binary.data, start, (4, stride))
        self.require_sound(not (columns <= LARGEST_LOG10).all())
        return -np.abs(columns[0]), columns[1].copy()

    def damaged(self, order: int) -> DamagedModelError:
        return damaged(self._path, f"its {order:d}-grams have an impossible id, pointer or weight")

    def require_sound(self, faulty_order: int) -> None:
        if faulty_order:
            raise self.damaged(faulty_order)


def version_of(status: os.stat_result) -> tuple:
    return status.st_ino, status.st_size, status.st_mtime_ns


@contextlib.contextmanager
def read_model_or_binary(path: str | os.PathLike[str]) -> Iterator[Snapshot]:
    """A model comes first, for to open and close one's file would drop SQLite's locks on it."""
    with contextlib.ExitStack() as stack:
        try:
            model = stack.enter_context(read_model(path))
        except NotAModelError:
            if not is_binary(Path(path)):
                raise
            model = MappedModel(Path(path))
        yield model
