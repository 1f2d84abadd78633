from collections import Counter

import numpy as np
import pytest

from streamlm.base.ids import BOS, GAP, PAD
from streamlm.base.resources import Resources
from streamlm.counting import batch, positions, suffixes
from streamlm.counting.addition import add_up
from streamlm.counting.counts import Counts, HeldCounts
from streamlm.counting.keys import key_width


def random_ids(seed, size, words):
    random = np.random.default_rng(seed)
    ids = 4 + random.zipf(1.3, size) % words
    ids[random.random(size) < 0.08], ids[random.random(size) < 0.02], ids[0] = BOS, GAP, BOS
    return ids.astype(np.uint32)


def by_hand(ids, order):
    counts, width, ids = Counter(), key_width(order), ids.tolist()
    for at, word in enumerate(ids):
        key = ()
        while word not in (BOS, GAP) and len(key) < order - 1 and BOS not in key:
            if (earlier := ids[at - len(key) - 1]) == GAP:
                break
            key += (earlier,)
            counts[(*key, *[PAD] * (width - len(key)), word)] += 1
    return sorted(counts.items())


def whole(source):
    return Counts.concatenate([c for each in source.family_ranges() for c in source.chunks(each)])


def listed(counts):
    rows = np.column_stack([np.repeat(counts.keys, counts.sizes, axis=0), counts.words])
    assert ((counts.keys != PAD).sum(axis=1) == counts.depths).all()
    return list(zip(map(tuple, rows.tolist()), counts.counts.tolist(), strict=True))


@pytest.mark.parametrize(
    "order, parts, size, words",
    [(2, 1, 3000, 50), (3, 5, 120_000, 3), (5, 3, 6000, 400), (9, 11, 6000, 2)],
)
def test_the_longest_ngrams_of_any_parts_give_all_of_the_whole(
    monkeypatch, order, parts, size, words
):
    for module in (batch, suffixes):
        monkeypatch.setattr(module, "CHUNK_NGRAMS", 37)
    monkeypatch.setattr("streamlm.counting.counts.CHUNK_NGRAMS", 23)
    monkeypatch.setattr(positions, "_LEAST_PER_WAVE", 1)
    texts = [random_ids(seed, size // parts, words) for seed in range(parts)]
    expected = by_hand(ids := np.concatenate(texts), order)
    assert listed(whole(batch.Batch(ids, order, words + 4))) == expected
    runs = [whole(batch.Batch(each, order, words + 4, longest_only=True)) for each in texts]
    longest = HeldCounts(add_up(runs, key_width(order)))
    assert listed(whole(suffixes.WithSuffixes(longest, Resources.of(threads=2)))) == expected


def test_a_context_adds_its_followers_up_before_they_crowd_the_memory():
    keys = np.column_stack([np.full(200_000, 5), 5 + np.arange(200_000)]).astype(np.uint32)
    counts = np.full(200_000, 1 << 33)
    longest = HeldCounts(Counts.of_ngrams(keys, 5 + np.arange(200_000) % 2, counts, counts))
    last = list(suffixes.WithSuffixes(longest, Resources.of()).chunks(range(9)))[-1]
    assert listed(last)[-2:] == [((5, PAD, word), 100_000 << 33) for word in (5, 6)]
