"""Skips lines that were seen before, by a growing Bloom filter that is stored in the model."""

from collections.abc import Iterator

import mmh3
import numpy as np
from pybloom_live import BloomFilter, ScalableBloomFilter

from streamlm.store.features import DedupeLink
from streamlm.store.snapshot import Snapshot
from streamlm.store.transaction import DEDUPE_RECORDS, Transaction

_FIRST_CAPACITY = 1 << 14
_ERROR_RATE = 1e-5  # of each filter in the chain; a new line risks their sum
_PAGE_BYTES = 4000


class SeenLines:
    def __init__(self, writer: Snapshot) -> None:
        self._seen = ScalableBloomFilter(_FIRST_CAPACITY, _ERROR_RATE)
        pages = writer.database.get_many(DEDUPE_RECORDS)
        for number, (capacity, error_rate, count) in enumerate(writer.state.dedupe):
            link = BloomFilter(capacity, error_rate)
            link.count, bits = count, _bytes_of(link)
            for page, start in enumerate(range(0, len(bits), _PAGE_BYTES)):
                if (data := pages.pop(number << 32 | page, None)) is None:
                    raise writer.database.damaged("part of its filter of seen lines is missing")
                bits[start : start + _PAGE_BYTES] = np.frombuffer(data, np.uint8)
            self._seen.filters.append(link)
        self._saved_links = len(self._seen.filters)
        self._saved_bits = _bytes_of(self._seen.filters[-1]).copy() if self._saved_links else None

    def unseen(self, text: bytes) -> tuple[bytes, int]:
        """Of whole lines of canonical text, those that are new, and how many were not."""
        lines = [line for line in map(b" ".join, map(bytes.split, text.split(b"\n"))) if line]
        new = [line for line in lines if not self._seen.add(mmh3.mmh3_x64_128_digest(line).hex())]
        return b"\n".join([*new, b""]), len(lines) - len(new)

    def write(self, transaction: Transaction) -> None:
        links = self._seen.filters
        described = (DedupeLink(link.capacity, link.error_rate, link.count) for link in links)
        transaction.set_dedupe(described, self._changed_pages(links))
        if links:
            self._saved_links, self._saved_bits = len(links), _bytes_of(links[-1]).copy()

    def _changed_pages(self, links: list[BloomFilter]) -> Iterator[tuple[int, bytes]]:
        for number in range(max(self._saved_links - 1, 0), len(links)):
            bits = _bytes_of(links[number])
            starts = np.arange(0, len(bits), _PAGE_BYTES)
            if number < self._saved_links:
                starts = starts[np.logical_or.reduceat(bits != self._saved_bits, starts)]
            for at in starts.tolist():
                yield number << 32 | at // _PAGE_BYTES, bits[at : at + _PAGE_BYTES].tobytes()


def _bytes_of(link: BloomFilter) -> np.ndarray:
    return np.frombuffer(link.bitarray, np.uint8)
