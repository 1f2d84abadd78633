"""Back-off probabilities from a Golomb-coded model."""

from collections.abc import Iterator

import numpy as np

from streamlm.base.ids import GAP
from streamlm.base.resources import Resources
from streamlm.bloom.keys import STEP, hashes_by_id, sums_in_text
from streamlm.compact.codebooks import Codebook, decoding, required_record, stored_codebooks
from streamlm.compact.golomb_codes import ABSENT, Page
from streamlm.compact.golomb_table import PAGE_RECORDS, Table
from streamlm.compact.options import KEY_BITS
from streamlm.compact.scorer import CompactScorer, Found
from streamlm.estimators.base import Estimator
from streamlm.formats.arpa.stored_probabilities import QUANTISED_CAVEAT
from streamlm.store.snapshot import Snapshot


class _Tables:
    """Reads pages as they are asked for, and keeps as many as fit in `memory`."""

    def __init__(self, snapshot: Snapshot, books: dict[int, Codebook], memory: int) -> None:
        self._database, self._room, state = snapshot.database, memory, snapshot.state
        if (bits := state.compact.get("bits", 0)) not in KEY_BITS:
            raise self._database.damaged("its state has an impossible number of bits")
        self._tables = {
            order: Table.of(order, ngrams, bits, books[order])
            for order, ngrams in enumerate(state.ngrams[1:], 2)
        }
        self._pages: dict[int, Page] = {}

    def find(self, order: int, sums: np.ndarray) -> Found:
        table, values = self._tables[order], np.full(len(sums), ABSENT)
        if table.ngrams:
            ranked = np.argsort(keys := table.keys(sums))
            for page, part in table.by_page(keys := keys[ranked]):
                asked = table.within_page(keys[part])
                values[ranked[part]] = self._page(table, page).values_of(asked, table.layout)
        places = np.flatnonzero(values != ABSENT)
        return Found(places, *np.divmod(values[places], 1 << table.backoff_bits))

    def require_every_page(self) -> None:
        for table in self._tables.values():
            for page in range(table.pages):
                self._page(table, page)

    def _page(self, table: Table, number: int) -> Page:
        if (page := self._pages.get(record := table.record(number))) is None:
            data = required_record(self._database, PAGE_RECORDS, record)
            with decoding(self._database):
                page = Page.from_bytes(data, table.layout)
            # Pages are asked for evenly and in turn, so replacing one would gain nothing.
            if page.nbytes <= self._room:
                self._pages[record], self._room = page, self._room - page.nbytes
        return page


class GolombScorer(CompactScorer):
    caveat = f"{QUANTISED_CAVEAT}, and a few absent n-grams are taken for stored ones"

    def __init__(self, snapshot: Snapshot, estimator: Estimator, resources: Resources) -> None:
        super().__init__(snapshot)
        self._hashes = hashes_by_id(snapshot.words)
        self._tables = _Tables(snapshot, self.books, resources.memory * 3 // 4)

    def ngrams_in(self, ids: np.ndarray) -> Iterator[Found]:
        return (found for _, found in self._sums_and_ngrams_in(ids))

    def _distribution(self, context: np.ndarray) -> np.ndarray:
        """Followers cannot be listed, so every word is asked for."""
        context, out = context[-self.order :], self.books[1].probabilities.copy()
        for order, (sums, found) in enumerate(self._sums_and_ngrams_in(context), 1):
            if order < self.order and len(context) - 1 in found.places:
                out *= self.books[order].backoffs[found.backoffs[-1]]
                words, codes, _ = self._tables.find(order + 1, self._hashes + STEP * sums[-1:])
                out[words] = self.books[order + 1].probabilities[codes]
        return out

    def _sums_and_ngrams_in(self, ids: np.ndarray) -> Iterator[tuple[np.ndarray, Found]]:
        """By order: the sum of the n-gram that ends at each place, and those that were found."""
        places = np.flatnonzero(ids != GAP)
        yield self._hashes[ids], Found(places, ids[places], ids[places])
        for order, whole, sums in sums_in_text(ids, self._hashes, range(2, self.order + 1)):
            asked = places[places + 1 < len(ids)] + 1
            asked = asked[whole[asked]]
            found = self._tables.find(order, sums[asked])
            places = asked[found.places]
            yield sums, found._replace(places=places)


def check_golomb(snapshot: Snapshot) -> None:
    snapshot.database.verify()
    snapshot.words.verify()
    _Tables(snapshot, stored_codebooks(snapshot), memory=0).require_every_page()
