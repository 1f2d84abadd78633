"""The few logarithms that stand for all of one order's (Federico and Bertoldi, 2006)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamlm.store.snapshot import Snapshot

CODEBOOK_RECORDS = "codebook"


class Codebook(NamedTuple):
    """Each is float32 log10s by code: first any that are kept exact, then ascending centres."""

    probabilities: np.ndarray
    backoffs: np.ndarray  # code 0 is exactly 0

    def to_bytes(self) -> bytes:
        size = len(self.probabilities).to_bytes(4, "little")
        return size + np.concatenate(self).astype("<f4").tobytes()


def stored_codebooks(snapshot: Snapshot) -> dict[int, Codebook]:
    """By order, from 2 up."""
    records, books = snapshot.database.get_many(CODEBOOK_RECORDS), {}
    for order in range(2, snapshot.state.settings.order + 1):
        if order not in records:
            raise snapshot.database.damaged(f"it lacks the codebook of order {order}")
        size = int.from_bytes(records[order][:4], "little")
        books[order] = Codebook(*np.split(np.frombuffer(records[order], "<f4", offset=4), [size]))
    return books


def bin_means(ascending: Iterable[np.ndarray], size: int, bins: int) -> np.ndarray:
    """Cut `size` sorted values at ⌊i × size / bins⌋. Gives the distinct means of the bins."""
    cuts = np.unique(np.arange(bins + 1) * size // bins)
    sums, seen = np.zeros(len(cuts) - 1), 0
    for part in ascending:
        owners = np.searchsorted(cuts, np.arange(seen, seen + len(part)), "right") - 1
        sums += np.bincount(owners, part, len(sums))
        seen += len(part)
    return np.unique(sums / np.diff(cuts))


def nearest(centres: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The index of each value's nearest centre; of two, the lower."""
    return np.searchsorted((centres[:-1].astype(np.float64) + centres[1:]) / 2, values)
