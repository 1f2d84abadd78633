"""`forget` takes only what a file gave, or refuses."""

import gzip

import pytest

from streamlm import InputError, Model
from tests.ingest.support import append, compress, following
from tests.support import assert_same_model

OTHERS = ["first line", "second line"] * 3
pytestmark = pytest.mark.filterwarnings("ignore::streamlm.StreamlmWarning")


@pytest.fixture
def model(trained):
    """It has the file's lines from elsewhere too, so that no count can go below zero."""
    return trained(OTHERS)


def refused(model, path, why):
    before = model.info()["sentences"]
    with pytest.raises(InputError, match=f"{why}.*Nothing was changed"):
        model.forget_files(path)
    assert model.info()["sentences"] == before


def test_not_twice(model, log):
    model.ingest_files(log)
    assert model.forget_files([log, log]).sentences == 1
    refused(model, log, "forgotten already")
    refused(model, log.rename(log.with_name("renamed")), "forgotten already")
    assert model.ingest_files(log.parent).sentences == 1
    assert model.forget_files(log.parent).sentences == 1


@pytest.mark.parametrize("packed", [False, True])
def test_not_what_came_after_the_reading(model, log, trained, packed):
    model.ingest_files(log)
    append(log, "second line\n")
    if packed:
        compress(log)
    assert model.forget_files(log.parent).sentences == 1
    assert_same_model(model.path, trained(OTHERS).path)


def test_not_a_half_line_that_a_follower_left(model, log):
    append(log, "second line")
    with following(model, log) as reaches:
        reaches(7)
    assert model.forget_files(log).sentences == 1


def test_each_pass_by_itself(model, log):
    model.ingest_files(log)
    append(log, "second line\n")
    model.ingest_files(log, again=True)
    assert model.forget_files(log).sentences == 2
    assert model.ingest_files(log).sentences == 1
    assert model.forget_files(log).sentences == 2
    refused(model, log, "forgotten already")


def test_not_after_duplicates_were_skipped(model, log):
    model.ingest_files(log, dedupe=True)
    (other := log.with_name("other")).write_text("second line\nfirst line\n")
    model.ingest_files(other, dedupe=True)
    refused(model, other, "--dedupe")
    assert model.forget_files(log).sentences == 1


@pytest.mark.parametrize("rotated", [False, True])
def test_not_another_text_under_its_name(model, log, rotated):
    model.ingest_files(log)
    if rotated:
        log.rename(log.with_name("app.log.1"))
    log.write_text("second line\n")
    refused(model, log, "no longer holds")


def test_a_file_that_was_never_a_source_is_plain_text(model, log):
    assert [model.forget_files(log).sentences for _ in range(2)] == [1, 1]
    assert model.ingest_files(log).sentences == 1


@pytest.mark.parametrize("settings", [{"tokenizer": "words"}, {}, {"unbroken": True}], ids=str)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_that_was_cut_inside_lines_and_sentences(new_path, log, settings, pack):
    model = Model.create(new_path(), 3, **settings)
    log.write_text("")
    for part in (b"The red\n", b"fox ru", b"ns. It\nis", b"\nlate.\n"):
        append(log, pack(part))
        model.ingest_files(log)
    model.forget_files(log)
    assert model.info()["tokens"] == 0
