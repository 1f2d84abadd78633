"""The tier's filters by themselves, against sets, and the chains that they form."""

import numpy as np
import pytest

from streamlm.base.errors import DamagedModelError
from streamlm.bloom.tier.growth import error_bound, next_filter
from streamlm.store.database import Database
from streamlm.store.features import KEY_BITS, RunInfo, SparseInfo, Tier
from streamlm.store.gap_codes import Coding
from streamlm.store.paged_filter import PAGE_RECORD
from streamlm.store.sparse_filter import SparseFilter


@pytest.fixture
def database(tmp_path):
    yield (created := Database.create(tmp_path / "filters.db"))
    created.close()


def random_keys(count, seed=0):
    return np.sort(np.random.default_rng(seed).integers(0, 2**64, count, np.uint64))


def filter_of(database, bits, cached=True):
    return SparseFilter(database, SparseInfo(3, 1, 2**KEY_BITS // bits, 0), cached=cached)


@pytest.mark.parametrize("cached", [True, False])
@pytest.mark.parametrize("bits", [1000, 10**7, 2**KEY_BITS])
def test_it_reports_exactly_the_keys_whose_bit_is_set(database, bits, cached):
    sparse, added = filter_of(database, bits, cached), np.empty(0, np.uint64)
    edges = np.array([0, 255, 256, 2**64 - 1], np.uint64)
    crowd = np.arange(2**63, 2**63 + 2**21, 256, np.uint64)  # all in one page
    commits = [random_keys(250_000), edges, random_keys(1, 1), crowd, random_keys(30_000, 2)]
    for number, keys in enumerate(commits):
        sparse.add(np.array_split(keys, 3), len(keys), number)
        added = np.append(added, keys)
        asked = np.concatenate([added[::7], keys, edges, random_keys(5000, 9)])
        places = [
            (each >> np.uint64(64 - KEY_BITS)) // np.uint64(sparse.info.divisor)
            for each in (asked, added)
        ]
        assert (sparse.has(asked) == np.isin(*places)).all()
    assert len(database.get_many(PAGE_RECORD)) == sum(run.pages for run in sparse.info.runs)
    sparse.delete()
    assert not database.get_many(PAGE_RECORD)


def test_its_size_and_its_error_are_as_foreseen(database):
    sparse = filter_of(database, 256 * 200_000)
    for number in range(100):
        sparse.add([random_keys(2000, number)], 2000, number)
    assert len(sparse.info.runs) <= 3 and sparse.info.stored_bytes * 8 / 200_000 < 8 + 2
    rate = sparse.has(random_keys(500_000, 100)).mean()
    assert rate == pytest.approx(sparse.info.false_positive_rate(), rel=0.1)


@pytest.mark.parametrize("page", [None, b"", bytes(4000), b"\xff" * 4000])
def test_a_page_that_is_not_whole_is_damage(database, page):
    sparse = filter_of(database, 10**7)
    sparse.add([keys := random_keys(10_000)], 10_000, 0)
    database.delete(PAGE_RECORD, [1])
    database.put_many(PAGE_RECORD, [] if page is None else [(1, page)])
    with pytest.raises(DamagedModelError, match="Bloom filter 0"):
        sparse.has(keys)


@pytest.mark.parametrize("expected_tokens", [None, 10**6])
def test_a_chain_grows_to_a_trillion_keys_within_its_bound(expected_tokens):
    tier, held = Tier(expected_tokens), 0
    while held < 10**12:
        tier.sparse.append(info := next_filter(tier, 4, 1000, held + 1000, np.inf))
        coding = Coding.best(info.capacity, info.bits)
        info.runs.append(RunInfo(0, info.capacity, 4000 * coding.pages, *coding))
        held += info.capacity
    assert sum(info.false_positive_rate() for info in tier.sparse) < error_bound(4)
    assert len(tier.sparse) < 15 and tier.nbytes / held < 3
