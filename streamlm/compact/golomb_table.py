"""Where one order's n-grams and their codes are in a Golomb-coded model."""

from typing import NamedTuple

import numpy as np

from streamlm.bloom.keys import keys_of
from streamlm.compact.codebooks import Codebook
from streamlm.compact.golomb_codes import Layout

PAGE_RECORDS = "golomb"


class Table(NamedTuple):
    order: int
    ngrams: int  # M, with those that are lost to collisions
    layout: Layout
    backoff_bits: int  # a value's low bits; the probability's code is above them

    @classmethod
    def of(cls, order: int, ngrams: int, bits: int, book: Codebook) -> "Table":
        widths = [max(len(column) - 1, 0).bit_length() for column in book]
        return cls(order, ngrams, Layout(bits, sum(widths)), widths[1])

    @property
    def pages(self) -> int:
        return -(-(self.ngrams << self.layout.bits) >> self.layout.page_bits)

    def keys(self, sums: np.ndarray) -> np.ndarray:
        """int64, below M × 2^bits, from the sums that `bloom.keys` defines."""
        return (keys_of(sums) % np.uint64(self.ngrams << self.layout.bits)).astype(np.int64)

    def record(self, page: int) -> int:
        return self.order << 32 | page

    def by_page(self, keys: np.ndarray) -> list[tuple[int, slice]]:
        """The pages that these ascending keys are in, each with its part of them."""
        pages, starts = np.unique(keys >> self.layout.page_bits, return_index=True)
        edges = [*starts.tolist(), len(keys)]
        return list(zip(pages.tolist(), map(slice, edges, edges[1:]), strict=True))

    def within_page(self, keys: np.ndarray) -> np.ndarray:
        return keys & (1 << self.layout.page_bits) - 1
