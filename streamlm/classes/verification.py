"""Verifies that the class counts are those of the words."""

import numpy as np

from streamlm.ingest.class_counts import mapped
from streamlm.store.classes import stored_maps
from streamlm.store.snapshot import Snapshot

_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


def verify_against_words(model: Snapshot, class_models: list[Snapshot]) -> None:
    for class_of, classes in zip(stored_maps(model), class_models, strict=True):
        themselves = np.arange(classes.state.id_limit, dtype=np.uint32)
        order = classes.state.settings.order
        if _fingerprint(model, class_of, order) != _fingerprint(classes, themselves, order):
            raise model.database.damaged("its class counts are not those of its words")


def _fingerprint(model: Snapshot, class_of: np.ndarray, order: int) -> int:
    """Σ count × hash(the n-gram's classes). Being a sum, it needs no sorting."""
    total = 0
    for chunk in model.counts.in_order():
        keys, words, counts = mapped(chunk, class_of, order)
        hashes = np.zeros(len(words), np.uint64)
        for column in (words, *keys.T):
            hashes = (hashes + column) * _SCRAMBLE
            hashes ^= hashes >> np.uint64(32)
        total += int(hashes @ counts.astype(np.uint64))
    return total % (1 << 64)
