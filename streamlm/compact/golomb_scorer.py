"""Back-off probabilities from a Golomb-coded model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamlm.base.ids import BOS, GAP
from streamlm.base.resources import Resources
from streamlm.bloom.filter_scorer import FilterScorer
from streamlm.bloom.keys import STEP, before, sums_in_text
from streamlm.compact.codebooks import stored_codebooks
from streamlm.compact.golomb_codes import ABSENT, Page
from streamlm.compact.golomb_table import PAGE_RECORDS, UNIGRAM_RECORD, Table
from streamlm.estimators.base import Estimator
from streamlm.formats.arpa.stored_probabilities import QUANTISED_CAVEAT
from streamlm.query.recursion import TokenScores
from streamlm.store.snapshot import Snapshot


class _Found(NamedTuple):
    """Some n-grams of one order."""

    places: np.ndarray  # among those asked for
    log10_probs: np.ndarray
    log10_backoffs: np.ndarray


class _Tables:
    """Reads pages as they are asked for, and keeps as many as fit in `memory`."""

    def __init__(self, snapshot: Snapshot, memory: int) -> None:
        self._database, self._room, state = snapshot.database, memory, snapshot.state
        self._books, bits = stored_codebooks(snapshot), state.compact["bits"]
        self._tables = {
            n: Table.of(n, state.ngrams[n - 1], bits, b) for n, b in self._books.items()
        }
        self._pages: dict[int, Page] = {}
        stored = np.frombuffer(self._record(UNIGRAM_RECORD, 0), "<f4")
        self.unigrams = stored.reshape(2, -1).astype(np.float64)

    def find(self, order: int, sums: np.ndarray) -> _Found:
        table, book, values = self._tables[order], self._books[order], np.full(len(sums), ABSENT)
        if table.ngrams:
            ranked = np.argsort(keys := table.keys(sums))
            for page, part in table.by_page(keys := keys[ranked]):
                asked = table.within_page(keys[part])
                values[ranked[part]] = self._page(table, page).values_of(asked, table.layout)
        places = np.flatnonzero(values != ABSENT)
        probabilities, backoffs = np.divmod(values[places], 1 << table.backoff_bits)
        return _Found(places, book.probabilities[probabilities], book.backoffs[backoffs])

    def require_every_page(self) -> None:
        for table in self._tables.values():
            for page in range(table.pages):
                self._page(table, page)

    def _page(self, table: Table, number: int) -> Page:
        if (page := self._pages.get(record := table.record(number))) is None:
            page = Page.from_bytes(self._record(PAGE_RECORDS, record), table.layout)
            # Pages are asked for evenly and in turn, so replacing one would gain nothing.
            if page.nbytes <= self._room:
                self._pages[record], self._room = page, self._room - page.nbytes
        return page

    def _record(self, kind: str, key: int) -> bytes:
        if (data := self._database.get(kind, key)) is None:
            raise self._database.damaged(f"it lacks its {kind} record {key}")
        return data


class GolombScorer(FilterScorer):
    """An n-gram is asked for only if its prefix was found."""

    caveat = f"{QUANTISED_CAVEAT}, and a few absent n-grams are taken for stored ones"

    def __init__(self, snapshot: Snapshot, estimator: Estimator, resources: Resources) -> None:
        super().__init__(snapshot)
        self._tables = _Tables(snapshot, resources.memory * 3 // 4)

    def score_part(self, ids: np.ndarray) -> TokenScores:
        predicted = (ids != BOS) & (ids != GAP)
        log10s, orders, passed = np.zeros(len(ids)), predicted.astype(np.uint8), np.zeros(len(ids))
        for order, _, found in self._ngrams_in(ids):
            log10s += before(passed)
            log10s[found.places], orders[found.places] = found.log10_probs, order
            passed[:], passed[found.places] = 0, found.log10_backoffs
        return TokenScores(10 ** (log10s * predicted), orders * predicted)

    def distribution(self, context: np.ndarray) -> np.ndarray:
        """Followers cannot be listed, so every word is asked for."""
        context, log10s = context[-self.order :], self._tables.unigrams[0].copy()
        for order, sums, found in self._ngrams_in(context):
            if order < self.order and len(context) - 1 in found.places:
                log10s += found.log10_backoffs[-1]
                followers = self._tables.find(order + 1, self.hashes + STEP * sums[-1:])
                log10s[followers.places] = followers.log10_probs
        return 10**log10s

    def _ngrams_in(self, ids: np.ndarray) -> Iterator[tuple[int, np.ndarray, _Found]]:
        """By order: the sum of the n-gram that ends at each place, and those that were found."""
        places = np.flatnonzero(ids != GAP)
        yield 1, self.hashes[ids], _Found(places, *self._tables.unigrams[:, ids[places]])
        for order, whole, sums in sums_in_text(ids, self.hashes, range(2, self.order + 1)):
            asked = places[places + 1 < len(ids)] + 1
            asked = asked[whole[asked]]
            found = self._tables.find(order, sums[asked])
            places = asked[found.places]
            yield order, sums, found._replace(places=places)


def check_golomb(snapshot: Snapshot) -> None:
    snapshot.database.verify()
    snapshot.words.verify()
    _Tables(snapshot, memory=0).require_every_page()
