"""The ways to make a model."""

import os
import pickle

import numpy as np
import pytest

from streamlm import Model, UsageError


@pytest.mark.parametrize(
    "mistake",
    [
        {"estimator": "nonesuch"},
        {"memory": "much"},
        {"threads": 0},
        {"shards": 2.5},
        {"shards": "two"},
        {"bloom_capacity": float("inf")},
    ],
    ids=str,
)
def test_a_mistake_leaves_no_model(tmp_path, mistake):
    with pytest.raises(UsageError):
        Model.create(tmp_path / "m.db", **mistake)
    assert os.listdir(tmp_path) == []


def test_whole_numbers_of_any_type_serve(new_path):
    assert Model.create(new_path(), shards=np.int32(2)).info()["shards"] == 2
    assert Model.create(new_path(), bloom_capacity=1e4).ingest(["a b"]).tokens == 3


def test_one_path_is_one_model_to_merge(trained, new_path):
    assert Model.merge(str(trained(["a b"]).path), new_path()).count("a b") == 1


def test_a_pickle_names_the_class_as_the_first_release_did():
    assert pickle.loads(b"cstreamlm.model\nModel\n.") is Model
