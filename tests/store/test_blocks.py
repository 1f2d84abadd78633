import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlm import DamagedModelError
from streamlm.base.ids import ID_LIMIT, PAD
from streamlm.counting.counts import Counts
from streamlm.store.blocks import PADDING, decode, encode
from streamlm.store.merge_policy import segments_to_merge


def random_counts(seed, width, size):
    random = np.random.default_rng(seed)
    keys = random.choice([2, 5, 6, 300, 70_000, ID_LIMIT - 1], (size, width)).astype(np.uint32)
    keys[np.arange(width) >= random.integers(0, width + 1, (size, 1))] = PAD
    words = random.zipf(1.2, size).clip(0, ID_LIMIT - 1)
    values = random.choice([1, 1, 1, 1, 2, -1, 1 << 40, 2**63 - 1, -(2**63)], (2, size))
    hiding = np.repeat(keys[: size // 4], 2, axis=0)  # these contexts also get ids 0 and 1
    keys, words = np.concatenate([keys, hiding]), np.append(words, np.arange(len(hiding)) % 2)
    return Counts.of_ngrams(
        keys, words, *np.pad(values, ((0, 0), (0, len(hiding))), constant_values=3)
    )


def as_array(data):
    return np.frombuffer(bytes(data) + PADDING, np.uint8)


def assert_equal(left, right):
    assert all(np.array_equal(*columns) for columns in zip(left, right, strict=True))


@given(
    seed=st.integers(0, 999), width=st.sampled_from([1, 2, 4, 7, 8, 31]), size=st.integers(0, 4000)
)
def test_round_trip(seed, width, size):
    counts = random_counts(seed, width, size)
    data, directory = encode(counts)
    assert_equal(decode(as_array(data), directory, ID_LIMIT), counts)
    some = counts.take(np.arange(0, len(counts.keys), 3))
    assert_equal(decode(as_array(data), directory, ID_LIMIT, some.keys), some)


@pytest.mark.parametrize("width", [1, 4, 9])
def test_fuzzed_blocks_give_sound_counts_or_an_error(width):
    random, outcomes = np.random.default_rng(width), set()
    data, directory = encode(random_counts(width, width, 400))
    for _ in range(3000):
        mutant, entries = (
            np.frombuffer(data, np.uint8).copy(),
            directory.select(np.arange(len(directory.sizes))),
        )
        start, length = random.integers(len(data)), random.choice([1, 1, 2, 12, len(data)])
        span = mutant[start : start + length]
        span[:] = random.integers(0, 256, len(span)) if random.random() < 0.8 else 255
        if random.random() < 0.1:
            column = entries[random.integers(1, len(entries))]
            column[random.integers(len(column))] = random.integers(1 << random.integers(1, 32))
        try:
            counts = decode(as_array(mutant), entries, ID_LIMIT)
        except DamagedModelError:
            outcomes.add("refused")
            continue
        outcomes.add("decoded")
        assert (counts.sizes > 0).all() and counts.words.max() < ID_LIMIT
        assert ((counts.keys != PAD).sum(axis=1) == counts.depths).all()
    assert outcomes == {"refused", "decoded"}


def test_merge_policy_keeps_segments_few_and_rewrites_little():
    sizes, rewritten, commits, each = [], 0, 20_000, 50_000
    for _ in range(commits):
        sizes.append(each)
        if count := segments_to_merge(sizes):
            sizes[-count:] = [sum(sizes[-count:])]
            rewritten += sizes[-1]
        assert len(sizes) <= 9
    assert rewritten < 25 * commits * each
