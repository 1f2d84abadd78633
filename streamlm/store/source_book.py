"""A writer's records of sources, and which of their pages the next commit must write."""

import os
from collections.abc import Iterator

from streamlm.store.snapshot import Snapshot
from streamlm.store.sources import SOURCE_RECORDS, Source, page_of, stored_sources, unpaged_keys
from streamlm.store.transaction import Transaction

_PER_PAGE = 64
_SHARE_OF_MAX_SIZE = 8  # the records may take one part in so many, before old ones are dropped


class SourceBook:
    """It iterates over the records, oldest first."""

    def __init__(self, model: Snapshot, max_size: int | None) -> None:
        self._database, self._max_size = model.database, max_size
        self._records = stored_sources(model)
        self._numbers = {record: number for number, record in self._records.items()}
        self._next_number = max(self._records, default=-1) + 1
        self._unpaged = unpaged_keys(model, self._records)
        self._changed_pages: set[int] = set()
        self._fewest_to_trim = 0

    def __iter__(self) -> Iterator[Source]:
        return iter(self._records.values())

    def add(self, record: Source) -> None:
        self._records[self._next_number], self._numbers[record] = record, self._next_number
        self._next_number += 1
        self.touch(record)

    def touch(self, record: Source) -> None:
        if record in self._numbers:
            self._changed_pages.add(self._numbers[record] // _PER_PAGE)

    def remove(self, record: Source) -> None:
        self.touch(record)
        if record in self._numbers:
            del self._records[self._numbers.pop(record)]

    @property
    def has_changes(self) -> bool:
        return bool(self._changed_pages)

    def write(self, transaction: Transaction) -> None:
        if not self._changed_pages:
            return
        if self._unpaged:
            self._changed_pages.update(number // _PER_PAGE for number in self._records)
        self._write_pages(transaction)
        if self._max_size and self._trim(self._max_size // _SHARE_OF_MAX_SIZE):
            self._write_pages(transaction)

    def _write_pages(self, transaction: Transaction) -> None:
        pages = {}
        for page in self._changed_pages:
            numbers = range(page * _PER_PAGE, (page + 1) * _PER_PAGE)
            if held := [(n, self._records[n]) for n in numbers if n in self._records]:
                pages[page] = page_of(held)
        removed = self._changed_pages.union(self._unpaged) - pages.keys()
        transaction.set_sources(pages, sorted(removed), len(self._records))
        self._changed_pages, self._unpaged = set(), []

    def _trim(self, limit: int) -> bool:
        """Past the limit, drop the oldest records whose files are gone, down to half of it."""
        count = len(self._records)
        if count < self._fewest_to_trim:
            return False
        size = self._database.record_sizes().get(SOURCE_RECORDS, 0)
        kept = count * limit // 2 // size if size > limit else count
        for record in list(self):
            if len(self._records) <= kept:
                break
            is_local = os.path.isabs(record.path)
            if record.gone or (record.finished and is_local and not os.path.lexists(record.path)):
                self.remove(record)
        self._fewest_to_trim = len(self._records) + max(len(self._records) // 16, 1)
        return len(self._records) < count
