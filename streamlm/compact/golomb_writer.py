"""Hashes, sorts and codes the n-grams of a quantised back-off form."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from streamlm.base import progress
from streamlm.base.ids import FIRST_WORD
from streamlm.bloom.keys import hashes_by_id, suffix_sums
from streamlm.compact.golomb_codes import page_bytes
from streamlm.compact.golomb_table import PAGE_RECORDS, Table
from streamlm.compact.quantiser import QuantisedForm
from streamlm.formats.ngrams import distinct
from streamlm.store.scratch import Scratch
from streamlm.store.snapshot import Snapshot
from streamlm.store.sorter import Sorter
from streamlm.store.transaction import Transaction


def write_golomb(
    form: QuantisedForm, source: Snapshot, bits: int, scratch: Scratch, transaction: Transaction
) -> None:
    hashes = hashes_by_id(source.words)
    progress.begin("coding", sum(form.header[1:]))
    for order, book in form.codebooks.items():
        if (table := Table.of(order, form.header[order - 1], bits, book)).ngrams:
            for page, data in enumerate(_SortedTable(table, form, source, hashes, scratch).pages()):
                transaction.put_records(PAGE_RECORDS, [(table.record(page), data)])


class _SortedTable:
    """In the sorter a key is a bigram: its high bits are the context, and its low bits the word."""

    def __init__(
        self,
        table: Table,
        form: QuantisedForm,
        source: Snapshot,
        hashes: np.ndarray,
        scratch: Scratch,
    ) -> None:
        self._table, self._form, self._counts, self._hashes = table, form, source.counts, hashes
        self._word_bits, sorter = table.layout.bits + 6, Sorter(scratch, width=1)
        for _, keys, values in self._rows():
            halves = np.column_stack(np.divmod(keys, 1 << self._word_bits)) + FIRST_WORD
            sorter.add(halves.astype(np.uint32), 1, values)
        self._sorted = sorter.sorted()

    def pages(self) -> Iterator[bytes]:
        """Every page in turn, even an empty one."""
        table, winners = self._table, self._winners()
        page, held = 0, [np.empty((2, 0), np.int64)]

        def finished(upto: int) -> Iterator[bytes]:
            nonlocal page
            while page < upto:
                keys, values = np.concatenate(held, axis=1)
                yield page_bytes(keys, values, table.layout)
                del held[1:]
                page += 1

        for keys, sharers, values in self._ascending():
            shared = sharers > 1
            values = values.copy()
            values[shared], winners = np.split(winners, [np.count_nonzero(shared)])
            for number, part in table.by_page(keys):
                yield from finished(number)
                held.append(np.array([table.within_page(keys[part]), values[part]]))
            progress.advance(int(sharers.sum()))
        yield from finished(table.pages)

    def _winners(self) -> np.ndarray:
        """For each key that n-grams share, in turn: the value of the commonest.

        Of those with equal counts, or with none, the more probable wins.
        """
        shared = np.concatenate([keys[sharers > 1] for keys, sharers, _ in self._ascending()])
        if not len(shared):
            return shared
        rivals = []
        for ids, keys, values in self._rows():
            if (chosen := shared.take(np.searchsorted(shared, keys), mode="clip") == keys).any():
                counts, _ = self._counts.values_of(distinct(ids[chosen], self._counts.width))
                rivals.append([values[chosen], counts, keys[chosen]])
        values, _, keys = columns = np.concatenate(rivals, axis=1)
        ranked = np.lexsort(columns)
        return values[ranked[np.searchsorted(keys[ranked], shared, "right") - 1]]

    def _rows(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """N-grams, their keys and their values."""
        with closing(self._form.coded(self._table.order)) as section:
            for ids, probabilities, backoffs in section:
                sums = suffix_sums(self._hashes[ids])[self._table.order]
                values = probabilities << self._table.backoff_bits | backoffs
                yield ids, self._table.keys(sums), values

    def _ascending(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Keys, the number of n-grams that have each, and the sum of their values."""
        for chunk in self._sorted.below_root():
            high = np.repeat(chunk.keys[:, 0].astype(np.int64) - FIRST_WORD, chunk.sizes)
            yield high << self._word_bits | chunk.words - FIRST_WORD, chunk.counts, chunk.adjusted
