"""The paged filter, its keys and its sorter."""

import mmh3
import numpy as np
import pytest
from pybloom_live import BloomFilter

from streamlm.base.errors import DamagedModelError
from streamlm.base.ids import BOS
from streamlm.base.resources import Resources
from streamlm.bloom.key_sorter import KeySorter
from streamlm.bloom.keys import keys_of, sums_in_text
from streamlm.store.database import Database
from streamlm.store.features import PAGE_BITS, FilterInfo, sized_for
from streamlm.store.paged_filter import PAGE_RECORD, PagedFilter, with_levels
from streamlm.store.scratch import Scratch
from streamlm.store.vocabulary import word_hashes


@pytest.fixture
def database(new_path):
    return Database.create(new_path())


def random_keys(count, seed=0):
    return np.random.default_rng(seed).integers(0, 1 << 64, count, np.uint64)


def filled(database, info, keys, levels=1, cached=True):
    paged = PagedFilter(database, info, cached=cached)
    paged.add(np.sort(with_levels(keys, levels)))
    info.keys = len(keys)
    return paged


@pytest.mark.parametrize("rate", [0.05, 0.01])
def test_as_few_false_positives_as_pybloom_live_at_the_same_size(database, rate):
    def keys(words):
        return keys_of(word_hashes([word.encode() for word in words]))

    info = sized_for(0, 3, 20_000, rate)
    present = [f"in{number}" for number in range(info.capacity)]
    absent = [f"out{number}" for number in range(100_000)]
    peer = BloomFilter(info.capacity, rate)
    for word in present:
        peer.add(word)
    assert info.pages * PAGE_BITS == pytest.approx(peer.num_bits, rel=0.005)
    ours = filled(database, info, keys(present))
    assert ours.levels(keys(present)).all()
    our_errors, their_errors = ours.levels(keys(absent)).sum(), sum(word in peer for word in absent)
    assert our_errors < their_errors + 3 * (2 * their_errors) ** 0.5  # three standard deviations
    assert our_errors / len(absent) == pytest.approx(info.false_positive_rate(), rel=0.12)


@pytest.mark.parametrize("cached", [True, False])
def test_a_level_is_never_too_low_and_never_above_its_cap(database, cached):
    keys, levels = random_keys(50_000), np.random.default_rng(1).geometric(0.5, 50_000)
    paged = filled(database, FilterInfo(0, 2, 1100, 8, 4), keys, levels, cached)
    found = paged.levels(keys, 255)
    assert (found >= levels).all() and (found == levels).mean() > 0.99
    assert (paged.levels(keys, 2) == np.minimum(found, 2)).all()
    assert paged.info.further_levels == (levels - 1).sum()


def test_the_estimated_fill_is_the_real_one(database):
    info = sized_for(0, 3, 100_000, 0.01)
    filled(database, info, random_keys(70_000))
    bits = np.unpackbits(np.frombuffer(b"".join(database.get_many(PAGE_RECORD).values()), np.uint8))
    assert bits.mean() == pytest.approx(info.fill(), rel=0.005)


def test_a_cached_page_follows_later_keys(database):
    paged = filled(database, FilterInfo(0, 3, 4, 8), random_keys(100))
    later = random_keys(100, seed=1)
    assert not paged.levels(later).any()
    paged.add(np.sort(with_levels(later)))
    assert paged.levels(later).all()


def test_a_lost_page_is_damage(database):
    info = FilterInfo(0, 3, 4, 8)
    filled(database, info, random_keys(1000))
    database.delete(PAGE_RECORD, [2])
    with pytest.raises(DamagedModelError, match="Bloom filter 0"):
        PagedFilter(database, info, cached=True).levels(random_keys(1000))


def test_keys_and_bits_are_as_documented(database):
    def scrambled(x):
        for factor in (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53):
            x = (x ^ x >> 33) * factor % 2**64
        return x ^ x >> 33

    words, total = [b"<s>", b"the", b"cat"], 0
    for word in words:
        total = (mmh3.hash64(word, signed=False)[0] + 0x9E3779B97F4A7C15 * total) % 2**64
    key, expected = scrambled(total), set()
    state = scrambled(key >> 8)
    for _ in range(5):
        state = (state * 6364136223846793005 + 1442695040888963407) % 2**64
        expected.add((state >> 32) * 32256 >> 32)

    hashes = word_hashes([b""] * BOS + words)
    ((_, _, sums),) = sums_in_text(np.arange(BOS, BOS + 3), hashes, [3])
    filled(database, FilterInfo(7, 3, 1000, 5), keys_of(sums[-1:]))
    ((record, page),) = database.get_many(PAGE_RECORD).items()
    assert record == 7 << 32 | (key >> 32) * 1000 >> 32
    bits = np.unpackbits(np.frombuffer(page, np.uint8), bitorder="little")
    assert set(np.flatnonzero(bits)) == expected


@pytest.mark.parametrize("count", [0, 1000, 300_000])
def test_a_sorter_gives_its_keys_back_in_order(tmp_path, count):
    keys, scratch = random_keys(count), Scratch.within(tmp_path, Resources.of())
    keys[::97], sorter = keys[:1], KeySorter(scratch, 1)
    for part in np.array_split(keys, 17):
        sorter.add(part)
    assert (np.concatenate(list(sorter.ascending())) == np.sort(keys)).all()
    scratch.close()
    assert not list(tmp_path.iterdir())
