"""Families that are cut among reduce tasks give the model that one process gives."""

import numpy as np
import pytest

from streamlm import Model
from streamlm.base.ids import HIDDEN_MASS, HIDDEN_TYPES
from streamlm.counting.counts import Counts
from streamlm.counting.keys import key_of
from streamlm.distributed import update
from streamlm.distributed.reduce_stage import Finisher
from tests.support import assert_same_model, zipf_lines


@pytest.fixture(autouse=True)
def cut_families(monkeypatch, few_ranges):
    """Asks for ranges enough that every run on the cluster cuts a family, and sees that it does."""
    plan = update.balanced_shares

    def planned(weights, _, order):
        shares = plan(weights, 12, order)
        assert sum(share.is_piece for share in shares) > 1
        return shares

    monkeypatch.setattr(update, "balanced_shares", planned)


def skewed(count, seed, words=300):
    """A third of the tokens are one word."""
    lines = (line.split() for line in zipf_lines(count, seed, words))
    return [" ".join(w if at % 3 != 1 else "the" for at, w in enumerate(line)) for line in lines]


@pytest.fixture
def saved(new_path):
    def save(lines):
        (path := new_path(".txt")).write_text("\n".join(lines) + "\n")
        return path

    return save


def assert_alike(alone, spread):
    assert_same_model(alone.path, spread.path)
    spread.check()
    lines = skewed(200, 1) + skewed(100, 99)
    assert np.array_equal(spread.score_batch(lines), alone.score_batch(lines))


@pytest.mark.parametrize(("order", "shards"), [(3, None), (5, 3)])
def test_a_new_model_and_additions(scheduler, new_path, saved, monkeypatch, order, shards):
    """An addition stands alone, folds the last segment, or folds them all."""
    alone, spread = Model.create(new_path(), order), Model.create(new_path(), order, shards=shards)
    for seed, (merged, segments) in enumerate([(1, 1), (1, 2), (2, 2), (3, 1)], 1):
        monkeypatch.setattr(update, "segments_to_merge", lambda _, merged=merged: merged)
        path = saved(skewed(1000 // seed, seed))
        assert spread.ingest_files(path, scheduler=scheduler) == alone.ingest_files(path)
        assert_alike(alone, spread)
        assert spread.info()["segments"] == (shards + 1 if shards else segments)


def test_folding_what_was_forgotten(scheduler, new_path, saved):
    alone, spread = Model.create(new_path(), 4), Model.create(new_path(), 4)
    gone, path = skewed(200, 2), saved(skewed(3000, 3))
    for model in (alone, spread):
        model.ingest(skewed(300, 1) + gone)
        model.forget(gone)
    assert spread.ingest_files(path, scheduler=scheduler) == alone.ingest_files(path)
    assert_alike(alone, spread)


@pytest.mark.parametrize(("shards", "min_count"), [(3, "1,2,2"), (None, "1,9999")])
def test_thresholds(scheduler, new_path, saved, shards, min_count):
    alone, spread = Model.create(new_path(), 4), Model.create(new_path(), 4, shards=shards)
    for seed in (1, 2):
        alone.ingest_files(path := saved(skewed(600, seed)))
        alone.prune(min_count=min_count, in_place=True)
        spread.ingest_files(path, scheduler=scheduler, min_count=min_count)
        assert_alike(alone, spread)


def test_a_family_that_has_only_its_head(scheduler, new_path, saved):
    alone, spread = Model.create(new_path(), 3), Model.create(new_path(), 3)
    alone.ingest_files(path := saved([f"w{n} the end" for n in range(200)]))
    alone.prune(min_count="1,2,2", in_place=True)
    spread.ingest_files(path, scheduler=scheduler, min_count="1,2,2")
    assert_alike(alone, spread)


def test_a_head_without_followers_stays_only_if_its_extensions_do():
    head = Counts.of_ngrams(key_of([9], 3), np.array([7]), np.array([1]), np.array([1]))
    assert not len(Finisher(4, [1, 2, 2, 2])(head).keys)
    (finish := Finisher(4, [1, 2, 2, 2])).resume(9)
    assert finish(head).words.tolist() == [HIDDEN_MASS, HIDDEN_TYPES]
    assert not finish.ngrams.any()
