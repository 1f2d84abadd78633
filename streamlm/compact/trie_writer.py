"""Labels, sorts and codes the n-grams of a quantised back-off form, an order at a time.

Each order is labelled by searching those that are already written, just as a query would.
"""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamlm.base import progress
from streamlm.base.ids import FIRST_WORD
from streamlm.compact.codebooks import Codebook
from streamlm.compact.huffman import SYMBOLS, Encoder, code_lengths, symbols_of
from streamlm.compact.quantiser import CodedRows, QuantisedForm
from streamlm.compact.trie import ABSENT, Trie
from streamlm.compact.trie_pages import (
    BACKOFF,
    CODES,
    FIRST,
    GUESSED,
    HEAD,
    INDEX_RECORDS,
    LABEL,
    LATER,
    PAGE_BYTES,
    PAGE_RECORDS,
    PROBABILITY,
    index_bytes,
    page_record,
)
from streamlm.native import kernel
from streamlm.store.numbers import put_field
from streamlm.store.sorter import Sorter
from streamlm.store.transaction import Transaction
from streamlm.store.writer import Writer

_LOW_BITS = 16  # in the sorter, a prefix's index is a context of two ids
_CODE_BITS, _CODE_MASK = 16, 0xFFFF  # and its first value has a code below that code's guess
_SPANS_AT_ONCE = 1 << 18
_MEMORY_SHARE = 3  # for the pages of the lower orders


class _Part(NamedTuple):
    """Some entries, in order. Each is int64."""

    ends: np.ndarray  # [entries, 3]: its row of the directory, should it end a page
    codes: np.ndarray  # [entries, 4]: the Huffman code for each of its numbers
    numbers: np.ndarray  # [entries, 4]


def write_trie(
    form: QuantisedForm, id_limit: int, writer: Writer, transaction: Transaction
) -> dict[int, Codebook]:
    """Returns the codebooks, with the back-offs renumbered."""
    trie = Trie(writer.database, form.header, id_limit, writer.resources.memory // _MEMORY_SHARE)
    progress.begin("coding", sum(form.header[1:]))
    for order, book in form.codebooks.items():
        trie.books[order] = book
        level = _SortedLevel(form, order, trie, writer)
        counts = np.zeros(CODES * SYMBOLS, np.int64)
        for part in level.parts():
            cells = part.codes * SYMBOLS + symbols_of(part.numbers)
            counts += np.bincount(cells.ravel(), minlength=len(counts))
        lengths = np.array([code_lengths(row) for row in counts.reshape(CODES, SYMBOLS)])
        directory = [np.array([-1, -1, 0])]
        for page, (data, end) in enumerate(_pages(level.parts(), Encoder(lengths))):
            transaction.put_records(PAGE_RECORDS, [(page_record(order, page), data)])
            directory.append(end)
        transaction.put_records(INDEX_RECORDS, [(order, index_bytes(lengths, directory))])
        trie.open(order, book._replace(backoffs=book.backoffs[level.commonest_backoffs]))
    return trie.books


class _SortedLevel:
    """Common back-offs get low codes, since only small numbers have Huffman codes of their own."""

    def __init__(self, form: QuantisedForm, order: int, trie: Trie, writer: Writer) -> None:
        self._order, self._trie, self._sorter = order, trie, Sorter(writer.scratch, width=2)
        uses = np.zeros(len(trie.books[order].backoffs), np.int64)
        for pages in trie.pages.values():
            if pages.fits:
                pages.read_all()
        # Only the writer's own thread can read what it has not yet committed.
        held = all(pages.complete for pages in trie.pages.values())
        resources = writer.resources if held else replace(writer.resources, threads=1)
        with (
            closing(form.coded(order)) as section,
            closing(resources.map(self._add, _pieces(section))) as added,  # type: ignore[type-var]
        ):
            for backoffs in added:
                uses += np.bincount(backoffs, minlength=len(uses))
                progress.advance(len(backoffs))
        self.commonest_backoffs = np.argsort(-uses, kind="stable")
        self._sorted = self._sorter.sorted()

    def parts(self) -> Iterator[_Part]:
        renumbered, last_prefix, done = np.argsort(self.commonest_backoffs), -1, 0
        for chunk in self._sorted.below_root():
            high, low = chunk.keys.T.astype(np.int64) - FIRST_WORD
            prefixes, firsts = high << _LOW_BITS | low, chunk.starts[:-1]
            labels, places = chunk.words.astype(np.int64) - FIRST_WORD, np.arange(len(chunk.words))
            guesses, codes = (chunk.counts - 1 >> _CODE_BITS) - 1, chunk.counts - 1 & _CODE_MASK
            guessed = (chunk.sizes == 1) & (guesses[firsts] != ABSENT)
            errors = codes[firsts[guessed]] - guesses[firsts[guessed]]
            codes[firsts[guessed]] = errors << 1 ^ errors >> 63
            heads, kinds = np.zeros(len(labels), np.int64), np.full(len(labels), LATER)
            heads[firsts] = 2 * np.diff(prefixes, prepend=last_prefix) - 1 + guessed
            kinds[firsts] = np.where(guessed, GUESSED, FIRST)
            gaps = np.where(heads, labels, np.diff(labels, prepend=0) - 1)
            keys = prefixes.repeat(chunk.sizes) << self._trie.label_bits | labels
            yield _Part(
                np.column_stack([keys, done + places, places - firsts.repeat(chunk.sizes)]),
                np.array([HEAD, LABEL, PROBABILITY, BACKOFF]) + kinds[:, None] * [0, 1, 1, 1],
                np.column_stack([heads, gaps, codes, renumbered[chunk.adjusted]]),
            )
            last_prefix, done = prefixes[-1], done + len(labels)

    def _add(self, rows: CodedRows) -> np.ndarray:
        """Returns their back-offs."""
        order, size = self._order, len(rows.ids)
        *_, spans = self._trie.spans_of(rows.ids, order - 1)
        prefixes, suffixes = spans[:size], spans[size:]
        assert (prefixes["index"] != ABSENT).all()
        guesses = self._trie.guesses(order, prefixes, suffixes)
        keys = np.column_stack(np.divmod(prefixes["index"], 1 << _LOW_BITS)) + FIRST_WORD
        values = (guesses + 1 << _CODE_BITS | rows.probabilities) + 1, rows.backoffs
        self._sorter.add_keyed(keys.astype(np.uint32), suffixes["label"] + FIRST_WORD, *values)
        return rows.backoffs


def _pieces(section: Iterator[CodedRows]) -> Iterator[CodedRows]:
    for rows in section:
        step = _SPANS_AT_ONCE // rows.ids.shape[1]
        for start in range(0, len(rows.ids), step):
            yield CodedRows(*(column[start : start + step] for column in rows))


def _pages(parts: Iterator[_Part], encoder: Encoder) -> Iterator[tuple[bytes, np.ndarray]]:
    """Each page, with its last entry's row of the directory."""
    page, bit, end = np.zeros(PAGE_BYTES + 8, np.uint8), 0, None
    for part in parts:
        fields, widths = encoder.encode(part.codes, part.numbers)
        ends, start = np.append(0, widths.sum(axis=1).cumsum()), 0
        while True:
            stop = int(ends.searchsorted(ends[start] + 8 * PAGE_BYTES - bit, "right")) - 1
            bit = _put_fields(page, bit, fields[start:stop].ravel(), widths[start:stop].ravel())
            end = part.ends[stop - 1].copy() if stop > start else end
            if stop == len(fields):
                break
            assert end is not None
            yield page[: bit + 7 >> 3].tobytes(), end
            bit, start = 0, stop
    if end is not None:
        yield page[: bit + 7 >> 3].tobytes(), end


@kernel
def _put_fields(page: np.ndarray, bit: int, fields: np.ndarray, widths: np.ndarray) -> int:
    """Write int64 fields of these widths from this bit on. Returns the bit after them."""
    for index in range(len(fields)):
        put_field(page, bit, fields[index])
        bit += widths[index]
    return bit
