"""Every record's verdict, on disk, so that the best share is exact in a fixed amount of memory."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from streamlm.filtering.judge import VERDICT
from streamlm.store.scratch import Scratch

_RECORDS_PER_READ = 1 << 17
_DIGIT_BITS = 16
_SIGN = np.uint64(1 << 63)
_BINS = 60
_TAIL = 2000  # one record in so many, at each end, is drawn in the outermost bin


class Ranking:
    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch
        self.size = 0

    def add(self, verdicts: np.ndarray) -> None:
        self._scratch.put(verdicts.view(np.uint8), self.size * VERDICT.itemsize)
        self.size += len(verdicts)

    def keep_best(self, share: Fraction) -> float | None:
        """Of those kept so far, keep this share, to the nearest record. Ties go to the earlier.

        Returns the value of the worst that stays, if any does.
        """
        passing = sum(int(np.count_nonzero(chunk["kept"])) for _, chunk in self._chunks())
        wanted = math.floor(share * passing + Fraction(1, 2))
        cutoff, ties = self._ranked(wanted - 1, only_kept=True) if wanted else (math.nan, 0)
        for start, chunk in self._chunks():
            tied = np.flatnonzero(chunk["kept"] & (chunk["value"] == cutoff))[:ties]
            chunk["kept"] &= chunk["value"] < cutoff
            chunk["kept"][tied], ties = True, ties - len(tied)
            self._scratch.put(chunk.view(np.uint8), start * VERDICT.itemsize)
        return cutoff if wanted else None

    def kept_bits(self, records: range) -> np.ndarray:
        """Packed as `np.packbits` does it."""
        packed = [np.packbits(chunk["kept"]) for _, chunk in self._chunks(records)]
        return np.concatenate([np.empty(0, np.uint8), *packed])

    def histogram(self, *, logarithmic: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The bins' edges, and how many records in each are kept, and dropped."""
        finite = sum(int(np.isfinite(chunk["value"]).sum()) for _, chunk in self._chunks())
        ranks = (finite // _TAIL, finite - 1 - finite // _TAIL)
        ends = [self._ranked(rank, only_kept=False)[0] if finite else 1.0 for rank in ranks]
        low, high = np.clip(ends, 1e-3 if logarithmic else -1e300, 1e300)
        space = np.geomspace if logarithmic else np.linspace
        edges = space(low, high if high > low else low + max(abs(low), 1), _BINS + 1)
        kept, dropped = np.zeros((2, _BINS), np.int64)
        for _, chunk in self._chunks():
            bins = np.searchsorted(edges[1:-1], chunk["value"])
            kept += np.bincount(bins[chunk["kept"]], minlength=_BINS)
            dropped += np.bincount(bins[~chunk["kept"]], minlength=_BINS)
        return edges, kept, dropped

    def _ranked(self, rank: int, *, only_kept: bool) -> tuple[float, int]:
        """The value with this rank from 0, and how many of its equals go up to and with it.

        Each pass over the records settles one digit of the value's key.
        """
        prefix, digits = 0, 1 << _DIGIT_BITS
        for shift in range(64 - _DIGIT_BITS, -1, -_DIGIT_BITS):
            counts = np.zeros(digits, np.int64)
            for _, chunk in self._chunks():
                keys = _keys_of(chunk["value"][chunk["kept"]] if only_kept else chunk["value"])
                keys = (keys >> np.uint64(shift)) - np.uint64(prefix << _DIGIT_BITS)
                counts += np.bincount(keys[keys < digits].astype(np.intp), minlength=digits)
            digit = int(np.searchsorted(np.cumsum(counts), rank, "right"))
            prefix, rank = prefix << _DIGIT_BITS | digit, rank - int(counts[:digit].sum())
        key = np.uint64(prefix)
        return float((key ^ _SIGN if key & _SIGN else ~key).view(np.float64)), rank + 1

    def _chunks(self, records: range | None = None) -> Iterator[tuple[int, np.ndarray]]:
        records = range(self.size) if records is None else records
        for start in records[::_RECORDS_PER_READ]:
            chunk = np.empty(min(_RECORDS_PER_READ, records.stop - start), VERDICT)
            self._scratch.get(start * VERDICT.itemsize, chunk.view(np.uint8))
            yield start, chunk


def _keys_of(values: np.ndarray) -> np.ndarray:
    """uint64 in the order of the floats. Adding zero makes −0 equal to 0."""
    bits = (values + 0.0).view(np.uint64)
    return np.where(bits & _SIGN, ~bits, bits | _SIGN)
