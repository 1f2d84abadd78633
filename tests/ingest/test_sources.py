"""Exactly once, without following."""

import gzip
import os

import pytest

from streamlm import InputError, Model, StreamlmWarning
from tests.ingest.support import append
from tests.support import assert_same_model, run, run_json, zipf_lines


@pytest.fixture
def text(tmp_path):
    path = tmp_path / "text.txt"
    path.write_text("red fox runs\nteal fox runs\n")
    return path


def test_a_finished_file_adds_nothing_and_says_so(tmp_path, text):
    model = tmp_path / "m.db"
    assert run_json("ingest", model, text)["sentences"] == 2
    assert "already ingested" in run("ingest", model, text).stderr
    assert run_json("ingest", model, text, text)["tokens"] == 0
    assert run_json("ingest", model, text, "--again")["sentences"] == 2
    (source,) = run_json("info", model)["sources"]
    assert source == {"path": str(text), "bytes": 27, "lines": 2, "finished": True}


def test_only_what_was_appended_is_added(model, text, trained):
    model.ingest_files(text)
    append(text, b"blue owl\n")
    assert model.ingest_files(text).sentences == 1
    assert_same_model(model.path, trained(text.read_text().splitlines()).path)


def test_a_further_gzip_member_is_added(model, tmp_path):
    path = tmp_path / "text.gz"
    for line in (b"a b\n", b"c d\n"):
        append(path, gzip.compress(line))
        assert model.ingest_files(path).sentences == 1
    assert model.count("a b") == model.count("c d") == 1


def test_an_unbroken_sequence_carries_on_after_a_restart(new_path, text):
    model = Model.create(new_path(), 3, unbroken=True)
    model.ingest_files(text)
    append(text, b"away\n")
    model.ingest_files(text)
    assert model.count("fox runs away") == 1


@pytest.mark.parametrize("rewritten", ["red fox RUNS\nteal fox runs\n", "short\n", "x\n" * 99])
def test_a_rewritten_file_is_noticed(model, text, rewritten):
    model.ingest_files(text)
    before = text.stat()
    text.write_text(rewritten)
    os.utime(text, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(InputError, match="rewritten.*--again"):
        model.ingest_files(text)
    assert model.info()["sentences"] == 2
    assert model.ingest_files(text, again=True).sentences == rewritten.count("\n")
    assert model.ingest_files(text).sentences == 0


def test_a_renamed_file_is_the_same_but_a_copy_is_not(model, text, tmp_path):
    model.ingest_files(text)
    renamed = text.rename(tmp_path / "renamed.txt")
    assert model.ingest_files(renamed).sentences == 0
    (tmp_path / "copy.txt").write_bytes(renamed.read_bytes())
    assert model.ingest_files(tmp_path / "copy.txt").sentences == 2


def test_a_line_that_was_counted_half_written_is_reported(model, text):
    append(text, b"half a")
    model.ingest_files(text)
    append(text, b" line\n")
    with pytest.warns(StreamlmWarning, match="before it was complete"):
        model.ingest_files(text)


def test_a_model_inside_the_folder_it_reads_is_left_out(tmp_path, text):
    assert run_json("ingest", tmp_path / "m.db", tmp_path)["sentences"] == 2


def test_dedupe_holds_across_restarts_and_as_the_filter_grows(model):
    lines = [f"line {number}" for number in range(20_000)]
    first = model.ingest([*lines[:15_000], "line  7 "], dedupe=True)
    second = Model(model.path).ingest(lines, dedupe=True)
    third = Model(model.path).ingest(lines, dedupe=True)
    assert (first.sentences, first.duplicates) == (15_000, 1)
    assert (second.sentences, second.duplicates) == (5_000, 15_000)
    assert (third.sentences, third.duplicates) == (0, 20_000)


def test_a_failed_run_leaves_nothing_behind(model):
    def failing():
        yield from zipf_lines(20_000)
        raise RuntimeError

    for memory, dedupe in (("1M", False), ("1G", True)):
        with pytest.raises(RuntimeError):
            Model(model.path, memory=memory).ingest(failing(), dedupe=dedupe)
    assert model.ingest(zipf_lines(1), dedupe=True).sentences == model.info()["sentences"] == 1
    model.close()
    assert os.listdir(model.path.parent) == [model.path.name]
