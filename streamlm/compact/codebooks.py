"""A compact model's numbers: the few that stand for all of one order's, and the unigrams' own."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamlm.base.errors import StreamlmError
from streamlm.store.database import Database
from streamlm.store.snapshot import Snapshot

CODEBOOK_RECORDS, UNIGRAM_RECORD = "codebook", "unigrams"


class Codebook(NamedTuple):
    """Each is float64, by code. They are not logarithms, so that a reader needs no powers, which
    machines round differently.
    """

    probabilities: np.ndarray  # ascending
    backoffs: np.ndarray

    def to_bytes(self) -> bytes:
        size = len(self.probabilities).to_bytes(8, "little")
        return size + np.concatenate(self).astype("<f8").tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Codebook":
        size = int.from_bytes(data[:8], "little")
        return cls(*np.split(np.frombuffer(data, "<f8", offset=8).astype(np.float64), [size]))


def stored_codebooks(snapshot: Snapshot) -> dict[int, Codebook]:
    """By order. A unigram is not rounded: both its codes are its id."""
    database = snapshot.database
    with decoding(database):
        log10s = np.frombuffer(required_record(database, UNIGRAM_RECORD, 0), "<f4")
        return {1: Codebook(*10 ** log10s.reshape(2, snapshot.state.id_limit).astype(float))} | {
            order: Codebook.from_bytes(required_record(database, CODEBOOK_RECORDS, order))
            for order in range(2, snapshot.state.settings.order + 1)
        }


@contextlib.contextmanager
def decoding(database: Database) -> Iterator[None]:
    """NumPy checks the sizes and the codes that records give. What it refuses is damage."""
    try:
        yield
    except StreamlmError:
        raise
    except (IndexError, ValueError) as error:
        raise database.damaged(f"its codes do not decode: {error}") from error


def required_record(database: Database, kind: str, key: int) -> bytes:
    if (data := database.get(kind, key)) is None:
        raise database.damaged(f"it lacks its {kind} record {key}")
    return data
