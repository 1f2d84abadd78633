"""What any release stored still opens, whole, and gives the same answers."""

import json
import tarfile
from pathlib import Path

import pytest

from streamlm import Model

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def expected(request, tmp_path):
    with tarfile.open(request.param.with_suffix(".tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return json.loads(request.param.read_text())


def test_the_first_release_is_kept():
    assert RELEASES[0].stem == "0.1.0"


def test_stored_models_give_their_stored_answers(expected, tmp_path):
    for row in expected:
        model = Model(tmp_path / row["model"], row["estimator"])
        model.check()
        assert model.info()["ngrams"] == row["ngrams"]
        assert model.score_batch(list(row["scores"])) == pytest.approx(list(row["scores"].values()))


@pytest.mark.parametrize("name", ["exact.db", "pruned.db", "tiered.db", "sharded"])
def test_stored_models_learn_on(expected, tmp_path, name):
    model = Model(tmp_path / name)
    model.ingest(["a new sentence"])
    model.check()
    assert model.count("new sentence") == 1


def test_the_stored_filter_of_seen_lines_still_knows_them(expected, tmp_path):
    first_line = next(iter(expected[0]["scores"]))
    assert Model(tmp_path / "exact.db").ingest([first_line], dedupe=True).duplicates == 1
