import pytest

from streamlm import Model
from tests.support import zipf_lines


@pytest.mark.parametrize("shards", [None, 2])
def test_a_cluster_keeps_the_class_counts_current(new_path, text_file, scheduler, shards):
    model = Model.create(new_path(), 3, shards=shards, estimator="class")
    model.ingest_files(text_file(100), scheduler=scheduler)
    model.tune(zipf_lines(10, seed=1))
    model.ingest_files(text_file(300, seed=2), scheduler=scheduler)
    model.check()
    assert model.distribution("w1").sum() == pytest.approx(1)
