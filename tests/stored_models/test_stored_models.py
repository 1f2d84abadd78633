"""What any release stored still opens, whole, and gives the same answers."""

from importlib.util import find_spec
from pathlib import Path

import pytest

from streamlm import Model
from tests.stored_models.store import (
    ESTIMATORS,
    HALF_LIFE,
    HALF_READ,
    LIBRARY_FOR,
    LINES,
    WINDOW,
    read_sources,
)
from tests.support import assert_same_model

RELEASES = sorted(path.name[: -len(".tar.xz")] for path in Path(__file__).parent.glob("*.tar.xz"))
EVERY_SETTING = "0.1.0-settings"
LATER = RELEASES[2:]
FROZEN = {"frozen.db", "arpa.db", "quantized.db", "golomb.db", "quantized_arpa.db", "trie.db"}
# An n-gram that these read as it is; the others take "w1 w1".
NGRAM_OF = {
    "sentencepiece.db": ["▁", "."],
    "hf.db": ["Ġcat", "."],
    "chars.db": ["w", "1"],
    "ids.db": ["5", "3"],
}


@pytest.fixture(params=RELEASES)
def expected(request, unpack):
    rows = unpack(request.param)
    return [row for row in rows if find_spec(LIBRARY_FOR.get(row["model"], "streamlm"))]


@pytest.fixture(params=LATER)
def later(request, unpack):
    return unpack(request.param)


def test_the_releases_are_kept():
    assert RELEASES[:3] == ["0.1.0", EVERY_SETTING, "0.2.0"]


def test_stored_models_give_their_stored_answers(expected, tmp_path):
    for row in expected:
        model = Model(tmp_path / row["model"], row["estimator"])
        model.check()
        info, facts = model.info(), {"ngrams": row["ngrams"], **row.get("info", {})}
        assert {fact: info[fact] for fact in facts} == facts
        assert model.score_batch(list(row["scores"])) == pytest.approx(list(row["scores"].values()))


def test_stored_models_learn_on(expected, tmp_path):
    for name in {row["model"] for row in expected} - FROZEN:
        model = Model(tmp_path / name)
        ngram = NGRAM_OF.get(name, ["w1", "w1"])[: model.order]
        before = model.count(ngram)
        model.ingest([ngram, "9 9" if name == "ids.db" else "a new sentence"])
        model.check()
        assert model.count(ngram) == before + 1, name
        if name in ("exact.db", "pruned.db", "tiered.db", "sharded"):
            assert model.count("new sentence") == 1


def test_the_stored_filter_of_seen_lines_still_knows_them(expected, tmp_path):
    first_line = next(iter(expected[0]["scores"]))
    assert Model(tmp_path / "exact.db").ingest([first_line], dedupe=True).duplicates == 1


def test_the_archive_has_every_kind_and_setting(unpack):
    assert {row["model"] for row in unpack(EVERY_SETTING)} == ESTIMATORS.keys()


@pytest.mark.parametrize("release", RELEASES[1:])
@pytest.mark.parametrize("unbroken", [False, True])
def test_a_half_read_source_is_read_on(unpack, tmp_path, trained, release, unbroken):
    unpack(release)
    path = tmp_path / ("half_read_unbroken.db" if unbroken else "half_read.db")
    Model(path).ingest_files(tmp_path / HALF_READ)
    assert_same_model(path, trained(LINES[:700], unbroken=unbroken).path)


def test_sources_that_moved_and_grew_are_read_on(later, tmp_path, trained):
    read_sources(model := Model(tmp_path / "sources.db"), tmp_path)
    assert_same_model(model.path, trained(LINES[:300]).path)


def test_a_stored_window_moves_on(later, tmp_path, trained):
    model = Model(tmp_path / "window.db")
    model.ingest(LINES[:100])
    info, text = model.info(), [*LINES, *LINES[:100]]
    assert WINDOW <= info["tokens"] <= 1.25 * WINDOW
    assert_same_model(model.path, trained(text[-info["sentences"] :]).path)


@pytest.mark.parametrize("name", ["fading.db", "fading_tiered.db"])
def test_stored_counts_fade_on(later, tmp_path, name):
    model = Model(tmp_path / name)
    before = model.count("w1")
    model.ingest(["x y z"] * (HALF_LIFE // 2))  # two half-lives
    model.check()
    assert 0.15 < model.count("w1") / before < 0.4


def test_stored_classes_take_new_words(later, tmp_path):
    model = Model(tmp_path / "classes.db")
    model.ingest(["w1 newcomer w2"])
    assert {"unclassed", "newcomer", "w1"} <= set(sum(model.classes(50), []))
