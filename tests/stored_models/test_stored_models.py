"""What any release stored still opens, whole, and gives the same answers."""

from pathlib import Path

import pytest

from streamlm import Model
from tests.stored_models.store import ESTIMATORS, HALF_READ, LINES
from tests.support import assert_same_model

RELEASES = sorted(path.name[: -len(".tar.xz")] for path in Path(__file__).parent.glob("*.tar.xz"))
EVERY_SETTING = "0.1.0-settings"


@pytest.fixture(params=RELEASES)
def expected(request, unpack):
    return unpack(request.param)


def test_the_first_release_is_kept():
    assert RELEASES[:2] == ["0.1.0", EVERY_SETTING]


def test_stored_models_give_their_stored_answers(expected, tmp_path):
    for row in expected:
        model = Model(tmp_path / row["model"], row["estimator"])
        model.check()
        assert model.info()["ngrams"] == row["ngrams"]
        assert model.score_batch(list(row["scores"])) == pytest.approx(list(row["scores"].values()))


def test_stored_models_learn_on(expected, tmp_path):
    for name in {row["model"] for row in expected} - {"frozen.db", "arpa.db"}:
        model = Model(tmp_path / name)
        ngram = ["w1", "w1"][: model.order] if name != "chars.db" else ["w", "1"]
        before = model.count(ngram)
        model.ingest([ngram, "a new sentence"])
        model.check()
        assert model.count(ngram) == before + 1, name
        if name in ("exact.db", "pruned.db", "tiered.db", "sharded"):
            assert model.count("new sentence") == 1


def test_the_stored_filter_of_seen_lines_still_knows_them(expected, tmp_path):
    first_line = next(iter(expected[0]["scores"]))
    assert Model(tmp_path / "exact.db").ingest([first_line], dedupe=True).duplicates == 1


def test_the_archive_has_every_kind_and_setting(unpack):
    assert {row["model"] for row in unpack(EVERY_SETTING)} == ESTIMATORS.keys()


@pytest.mark.parametrize("unbroken", [False, True])
def test_a_half_read_source_is_read_on(unpack, tmp_path, trained, unbroken):
    unpack(EVERY_SETTING)
    path = tmp_path / ("half_read_unbroken.db" if unbroken else "half_read.db")
    Model(path).ingest_files(tmp_path / HALF_READ)
    assert_same_model(path, trained(LINES[:700], unbroken=unbroken).path)
