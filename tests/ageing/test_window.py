"""Models with a window, against new models of the text that they should hold."""

import contextlib
import sqlite3
import threading
from datetime import timedelta
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamlm import Model, ModelError, UsageError
from streamlm.store.snapshot import read_model
from streamlm.store.transaction import Transaction
from tests.support import assert_same_model, corpora, run, run_json, wait_until, zipf_lines


@pytest.fixture
def clock(monkeypatch):
    now = SimpleNamespace(seconds=1e9)
    stand_in = SimpleNamespace(time=lambda: now.seconds)
    monkeypatch.setattr("streamlm.ageing.window_learner.time", stand_in)
    return now


def all_bytes(model):
    return b"".join(file.read_bytes() for file in model.path.parent.glob(f"{model.path.name}*"))


@settings(max_examples=15)
@given(st.lists(corpora, min_size=1, max_size=4), st.integers(1, 5), st.integers(36, 80))
def test_it_is_the_model_of_its_newest_lines(trained, commits, order, window):
    model, lines = trained([], order, window=window), []
    for more in commits:
        model.ingest(more)
        lines += filter(None, more)
        info, read = model.info(), sum(len(line.split()) + 1 for line in lines)
        assert min(window, read) <= info["tokens"] <= 1.25 * window and info["exact"]
        fresh = trained(lines[-info["sentences"] :], order)
        assert_same_model(model.path, fresh.path)
        assert model.vocabulary() == fresh.vocabulary()
    model.check()


@pytest.mark.parametrize("order", [1, 2, 4])
def test_an_unbroken_file_carries_on_across_runs_and_recounts(trained, tmp_path, order):
    model, words = trained([], order, window=100, unbroken=True), []
    for line in zipf_lines(40):
        with (tmp_path / "log").open("a") as file:
            file.write(f"{line}\n")
        model.ingest_files(tmp_path / "log")
        words += line.split()
    held = model.info()["tokens"]
    assert 100 <= held <= 125
    assert_same_model(model.path, trained([" ".join(words[-held:])], order, unbroken=True).path)


def test_a_source_whose_text_has_expired_starts_afresh(trained, tmp_path):
    model, log = trained([], window=8, unbroken=True), tmp_path / "log"
    log.write_text("a b c\n")
    model.ingest_files(log)
    model.ingest(["p q r s t u v w"])
    log.write_text("a b c\nd e\n")
    model.ingest_files(log)
    fresh = trained(["p q r s t u v w"], unbroken=True)
    fresh.ingest(["d e"])
    assert_same_model(model.path, fresh.path)


def test_expired_text_leaves_the_file_whose_size_stays_level(trained):
    model, sizes = trained([], 4, window="20K"), []
    for day in range(24):
        secrets = [f"secret{day}x{n} was said" for n in range(200)]
        model.ingest(secrets + zipf_lines(300, day))
        sizes.append(model.info()["bytes"])
        data = all_bytes(model)
        assert [old for old in range(day - 7) if b"secret%dx" % old in data] == []
        assert b"secret%dx" % day in data
    assert max(sizes[16:]) <= 1.15 * max(sizes[8:16])
    with read_model(model.path) as snapshot:
        assert snapshot.state.id_limit == snapshot.state.words + 5


def test_a_long_load_with_little_memory_keeps_its_end(trained):
    lines = zipf_lines(30_000)
    model = trained(lines, window="100K", memory="1M")
    assert_same_model(model.path, trained(lines[-model.info()["sentences"] :]).path)


def test_a_fixed_vocabulary_stays_whole(trained):
    model = trained(["a b"] + ["c x"] * 9, window=9, vocab=list("abc"))
    assert_same_model(model.path, trained(["c x"] * 3, vocab=list("abc")).path)


def test_a_window_of_time(trained, clock):
    model = trained([], window=timedelta(days=8))
    assert model.info()["window"] == "8d"
    for day in range(30):
        model.ingest([f"day {day}"])
        held = model.info()["sentences"]
        assert min(day + 1, 9) <= held <= 10
        clock.seconds += 86_400
    assert_same_model(model.path, trained([f"day {day}" for day in range(30 - held, 30)]).path)
    clock.seconds -= 50 * 86_400  # a clock that is set back loses nothing
    model.ingest([])
    assert model.info()["sentences"] == held
    clock.seconds += 60 * 86_400
    model.ingest([])
    model.check()
    assert model.info()["tokens"] == 0 and b"day\n" not in all_bytes(model)
    model.ingest(["a b"])
    assert_same_model(model.path, trained(["a b"]).path)


def test_text_expires_while_a_quiet_file_is_followed(trained, tmp_path, clock):
    model, stop = trained([], window="1h"), threading.Event()
    (tmp_path / "log").write_text("a b\n")
    options = {"follow": True, "commit_every": 0.01, "stop": stop}
    follower = threading.Thread(target=model.ingest_files, args=[tmp_path / "log"], kwargs=options)
    follower.start()
    try:
        wait_until(lambda: model.info()["tokens"] == 3)
        clock.seconds += 4500
        wait_until(lambda: model.info()["tokens"] == 0)
    finally:
        stop.set()
        follower.join()


def test_a_recount_that_fails_changes_nothing(trained, monkeypatch):
    lines = zipf_lines(200)
    model = trained(lines[:50], window=1000)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Transaction, "commit", lambda self: 1 / 0)
        model.ingest(lines[50:])
    assert_same_model(model.path, trained(lines[:50]).path)
    model.ingest(lines[50:])
    assert_same_model(model.path, trained(lines, window=1000).path)


def test_check_misses_no_lost_text(trained):
    model = trained(["a b"], window=100)
    with contextlib.closing(sqlite3.connect(model.path)) as connection, connection:
        connection.execute("DELETE FROM records WHERE kind = 'window'")
    with pytest.raises(ModelError, match="text in its window is missing"):
        model.check()


def test_the_command_stores_it_and_refuses_another(new_path):
    path = new_path()
    run("ingest", path, "--window", "0.006K", stdin="a b\nc d\ne f\n")
    assert "window of 6" in run("ingest", path, "--window", "30d", code=2).stderr
    run("ingest", path, "--window", "6", stdin="g h\n")
    info = run_json("info", path)
    assert (info["window"], info["tokens"], info["vocabulary"]) == (6, 6, 6)


@pytest.mark.parametrize("given", [0, -1, "5m", "0d", "1.5", "soon", "3y", timedelta(-1), True])
def test_what_is_no_window_is_refused(new_path, given):
    with pytest.raises(UsageError, match="15min, 12h, 30d"):
        Model.create(new_path(), window=given)


def test_nothing_may_part_the_counts_from_the_text(trained, new_path):
    for other in ({"bloom": True}, {"half_life": 100}, {"shards": 2}):
        with pytest.raises(UsageError, match="leave one of them out"):
            Model.create(path := new_path(), window=100, **other)
        assert not path.exists()
    model = trained(["a b", "a c"], window=100)
    with pytest.raises(UsageError, match="max size"):
        model.ingest(["a b"], max_size="1M")
    with pytest.raises(ModelError, match="those of its window"):
        model.forget(["a b"])
    with pytest.raises(ModelError, match="those of its window"):
        model.prune(min_count="1,2", in_place=True)
    model.prune(copy := new_path(), min_count="1,2")
    assert "window" not in Model(copy).info() and model.info()["tokens"] == 6
