"""The tier's filters by themselves, against sets, and the chains that they form."""

import copy
import itertools

import numpy as np
import pytest

from streamlm.base.errors import DamagedModelError
from streamlm.bloom.tier.growth import (
    error_bound,
    false_positive_rate,
    needs_whole_hashes,
    next_filter,
)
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


def filter_of(database, bits, cached=True, payload_bits=0):
    info = SparseInfo(3, 1, 2**KEY_BITS // bits, 0, payload_bits=payload_bits)
    return SparseFilter(database, info, cached=cached)


def commit(sparse, keys, numbers):
    sparse.add(np.array_split(keys, 3), len(keys), numbers)
    sparse.merge_some(len(keys), numbers, closed=False)


@pytest.mark.parametrize("cached", [True, False])
@pytest.mark.parametrize("bits", [1000, 10**7, 2**KEY_BITS])
def test_it_reports_exactly_the_keys_whose_bit_is_set(database, bits, cached):
    sparse, added = filter_of(database, bits, cached), np.empty(0, np.uint64)
    edges = np.array([0, 255, 256, 2**64 - 1], np.uint64)
    crowd = np.arange(2**63, 2**63 + 2**21, 256, np.uint64)  # all in one page
    commits = [random_keys(250_000), edges, random_keys(1, 1), crowd, random_keys(30_000, 2)]
    numbers = itertools.count()
    for keys in commits:
        commit(sparse, keys, numbers)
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


@pytest.mark.parametrize("cached", [True, False])
def test_a_payload_is_matched_whole_or_by_its_first_bits(database, cached):
    sparse, keys = filter_of(database, 2**16, cached, payload_bits=5), random_keys(20_000)
    commit(sparse, keys, itertools.count())
    asked = np.append(keys[::9], random_keys(20_000, 1))
    for open_bits in (0, 2, 5):
        compared = np.uint64(0xFFFF << 48 | 31 >> open_bits << open_bits)
        assert (sparse.has(asked, open_bits) == np.isin(asked & compared, keys & compared)).all()


@pytest.mark.parametrize("cached", [True, False])
def test_a_large_merge_is_spread_over_commits_and_loses_nothing(database, monkeypatch, cached):
    monkeypatch.setattr("streamlm.store.sparse_filter._LEAST_MERGED_KEYS", 1)
    sparse, numbers = filter_of(database, 2**36, cached, payload_bits=15), itertools.count()
    commit(sparse, added := random_keys(100_000), numbers)
    pages, merging = database.get_many(PAGE_RECORD), 0
    for seed in range(1, 60):
        if seed % 7 == 0:  # another writer takes over
            sparse = SparseFilter(database, copy.deepcopy(sparse.info), cached=cached)
        if seed < 40:
            commit(sparse, keys := random_keys(500, seed), numbers)
            added = np.append(added, keys)
        else:
            sparse.merge_some(2000, numbers, closed=True)
        pages, before = database.get_many(PAGE_RECORD), pages
        assert len(pages.keys() - before.keys()) < len(pages) / 3
        assert sparse.info.stored_bytes == sum(map(len, pages.values()))
        assert sparse.info.keys == len(added) and sparse.has(added[seed::5]).all()
        assert not sparse.has(random_keys(200, 100 + seed)).any()
        merging += bool(sparse.info.runs[0].absorbs)
    assert merging > 20 and len(sparse.info.runs) == 1


def test_its_size_and_its_error_are_as_foreseen(database):
    sparse = filter_of(database, 256 * 200_000)
    numbers = itertools.count()
    for seed in range(100):
        commit(sparse, random_keys(2000, seed), numbers)
    assert len(sparse.info.runs) <= 3 and sparse.info.stored_bytes * 8 / 200_000 < 8 + 2
    rate = sparse.has(random_keys(500_000, 100)).mean()
    assert rate == pytest.approx(sparse.info.false_positive_rate(), rel=0.1)


@pytest.mark.parametrize("page", [None, b"", bytes(4000), b"\xff" * 4000])
def test_a_page_that_is_not_whole_is_damage(database, page):
    sparse = filter_of(database, 10**7)
    sparse.add([keys := random_keys(10_000)], 10_000, itertools.count())
    database.delete(PAGE_RECORD, [1])
    database.put_many(PAGE_RECORD, [] if page is None else [(1, page)])
    with pytest.raises(DamagedModelError, match="Bloom filter 0"):
        sparse.has(keys)


@pytest.mark.parametrize("expected_tokens", [None, 10**6])
@pytest.mark.parametrize("order", [3, 4, 5])
def test_a_chain_grows_to_a_trillion_keys_within_its_bound(expected_tokens, order):
    tier, held, waiting = Tier(expected_tokens, carrying=True), 0, dict.fromkeys(range(2, 6), 1000)
    while held < 10**12:
        tier.sparse.append(info := next_filter(tier, order, waiting, held + 1000, np.inf))
        tier.carrying &= not needs_whole_hashes(info)
        keys = 1000 if needs_whole_hashes(info) else info.capacity
        coding = Coding.best(keys, info.bits)
        info.runs.append(RunInfo(0, keys, 4000 * coding.pages, *coding))
        held += keys
    assert false_positive_rate(tier, order) < error_bound(order)
    assert len(tier.sparse) < 15 and tier.nbytes / held < 3
