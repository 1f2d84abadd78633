"""A model's back-off form, with codes from bigrams up (Federico and Bertoldi, 2006)."""

from collections.abc import Generator, Iterable
from contextlib import closing
from typing import NamedTuple

import numpy as np

from streamlm.base import progress
from streamlm.bloom.key_sorter import KeySorter
from streamlm.compact.codebooks import Codebook
from streamlm.estimators.base import Estimator
from streamlm.formats.arpa.exporter import back_off_form
from streamlm.formats.arpa.stored_probabilities import UNLISTED_LOG10
from streamlm.formats.arpa.text_writer import LOG10_OF_ZERO, ArpaRows, to_units
from streamlm.formats.line_renderer import UNITS_PER_LOG10
from streamlm.store.lexicon import Lexicon
from streamlm.store.scratch import Scratch
from streamlm.store.snapshot import Snapshot

_ZERO = int(LOG10_OF_ZERO * UNITS_PER_LOG10)
_KEY_SHIFT = 28  # spreads the keys over the sorter's contexts
_MEMORY_SHARE = 6  # for each of two sorters


class CodedRows(NamedTuple):
    ids: np.ndarray  # uint32[n, order]
    probabilities: np.ndarray  # int64 codes
    backoffs: np.ndarray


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
    return np.searchsorted((centres[:-1] + centres[1:]) / 2, values)


class _Column:
    """One order's probabilities, or its back-offs, in units. `add` them all, and then `fit`.

    A probability or weight of zero would spoil the mean of its bin, so it gets a code of its own.
    """

    def __init__(self, scratch: Scratch, exact: list[int]) -> None:
        self._sorter = KeySorter(scratch, scratch.resources.working_memory // _MEMORY_SHARE)
        self._exact = exact

    def add(self, units: np.ndarray) -> None:
        if _ZERO not in self._exact and (units == _ZERO).any():
            self._exact.append(_ZERO)
        binned = units[~np.isin(units, self._exact)]
        self._sorter.add((binned - _ZERO).astype(np.uint64) << np.uint64(_KEY_SHIFT))

    def fit(self, bits: int) -> np.ndarray:
        """By code: first the exact values, and then ascending centres. They are not logarithms."""
        parts = (
            (keys >> np.uint64(_KEY_SHIFT)).astype(np.int64) + _ZERO
            for keys in self._sorter.ascending()
        )
        self._centres = bin_means(parts, self._sorter.size, 2**bits - len(self._exact))
        return 10 ** (np.concatenate([self._exact, self._centres]) / UNITS_PER_LOG10)

    def codes(self, units: np.ndarray) -> np.ndarray:
        codes = nearest(self._centres, units) + len(self._exact)
        for code, value in enumerate(self._exact):
            codes[units == value] = code
        return codes


class QuantisedForm:
    def __init__(
        self, snapshot: Snapshot, estimator: Estimator, scratch: Scratch, bits: int
    ) -> None:
        self.names = Lexicon(snapshot.words, scratch.resources.memory).names
        self._form = back_off_form(snapshot, estimator, scratch)
        self.header: list[int] = self._form.header
        self.least_order: int = self._form.least_order
        self.unigrams: ArpaRows = self._form.unigrams(np.flatnonzero(self.names != ""))
        self.codebooks: dict[int, Codebook] = {}
        self._columns: dict[int, tuple[_Column, _Column]] = {}
        progress.begin("choosing centres", sum(self.header[1:]))
        for order in range(2, len(self.header) + 1):
            probabilities, backoffs = _Column(scratch, []), _Column(scratch, [0])
            with closing(self._form.section(order)) as section:
                for rows in section:
                    for column, units in zip((probabilities, backoffs), _units(rows), strict=True):
                        column.add(units)
                    progress.advance(len(rows.ids))
            self.codebooks[order] = Codebook(probabilities.fit(bits), backoffs.fit(bits))
            self._columns[order] = probabilities, backoffs

    def unigram_bytes(self) -> bytes:
        words, *columns = self.unigrams
        log10s = np.full((2, len(self.names)), UNLISTED_LOG10, "<f4")
        log10s[:, words[:, 0]] = to_units(np.array(columns)) / UNITS_PER_LOG10
        return log10s.tobytes()

    def coded(self, order: int) -> Generator[CodedRows, None, None]:
        """Each part's n-grams are distinct, and in key order. Close it before the scratch file."""
        with closing(self._form.section(order)) as section:
            for rows in section:
                yield CodedRows(rows.ids, *map(_Column.codes, self._columns[order], _units(rows)))

    def section(self, order: int) -> Generator[ArpaRows, None, None]:
        """The same, with the centres that the codes stand for."""
        book = Codebook(*map(np.log10, self.codebooks[order]))
        with closing(self.coded(order)) as section:
            for ids, probabilities, backoffs in section:
                yield ArpaRows(ids, book.probabilities[probabilities], book.backoffs[backoffs])


def _units(rows: ArpaRows) -> tuple[np.ndarray, np.ndarray]:
    backoffs = np.zeros(len(rows.ids)) if rows.log10_backoffs is None else rows.log10_backoffs
    return (
        np.clip(to_units(rows.log10_probs), _ZERO, 0),
        np.clip(to_units(backoffs), _ZERO, -_ZERO),
    )
