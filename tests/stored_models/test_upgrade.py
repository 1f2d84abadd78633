"""Format 1 is read as it is, and converted all or nothing."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from streamlm import Model
from streamlm.store.snapshot import read_model
from tests.stored_models.test_stored_models import EVERY_SETTING
from tests.support import run, run_json, stored_ngrams

# It dies at the n-th time that rows are written or committed.
MORTAL = """
import itertools, os, signal, sys
from streamlm import Model
from streamlm.store import database, segment_writer

segment_writer._BYTES_PER_INSERT = segment_writer._BYTES_PER_TRANSACTION = 8192
steps = itertools.count()

def mortal(method):
    def step(*arguments):
        if next(steps) == int(sys.argv[2]):
            os.kill(os.getpid(), signal.SIGKILL)
        return method(*arguments)
    return step

for name in ("append_rows", "commit", "mark_as_current", "shrink"):
    setattr(database.Database, name, mortal(getattr(database.Database, name)))
Model(sys.argv[1]).upgrade()
"""


@pytest.fixture
def expected(unpack):
    return unpack(EVERY_SETTING)


def assert_answers(model, row):
    assert model.score_batch(list(row["scores"])) == pytest.approx(list(row["scores"].values()))


def row_of(expected, name):
    return next(row for row in expected if row["model"] == name)


def records_of(path):
    with read_model(path) as snapshot:
        keys = [(kind, key) for kind, key in snapshot.database.record_keys() if kind != "state"]
        return {key: snapshot.database.get(*key) for key in keys}


def test_every_stored_model_upgrades_whole(expected, tmp_path):
    for name in {row["model"] for row in expected}:
        model = Model(path := tmp_path / name)
        before, ngrams, records = model.info(), stored_ngrams(path), records_of(path)
        assert model.upgrade() and not model.upgrade()
        model.check()
        after = model.info()
        assert (before["format_version"], after["format_version"]) == (1, 2)
        changed = {key for key in before if before[key] != after[key]}
        assert changed <= {"format_version", "bytes", "segments"}, name
        assert stored_ngrams(path) == ngrams and records_of(path) == records, name
    for row in expected:
        assert_answers(Model(tmp_path / row["model"], row["estimator"]), row)


def test_reading_changes_nothing_and_needs_no_rights(expected, tmp_path, monkeypatch):
    row, path = row_of(expected, "exact.db"), tmp_path / "exact.db"
    before, files = path.read_bytes(), set(tmp_path.iterdir())
    for writable in (True, False):
        monkeypatch.setattr(os, "access", lambda *_, writable=writable: writable)
        with Model(path, row["estimator"]) as model:
            assert_answers(model, row)
            assert model.predict("w1") and model.info()["format_version"] == 1
        assert path.read_bytes() == before and set(tmp_path.iterdir()) == files


def test_the_first_write_upgrades_and_says_so(expected, tmp_path):
    path = tmp_path / "exact.db"
    assert "from format 1 to format 2" in run("ingest", path, stdin="w1 w2\n").stderr
    assert "format" not in run("ingest", path, stdin="w1 w2\n").stderr
    assert run_json("upgrade", path) | {"bytes": 0} == {
        "upgraded": False,
        "format_version": 2,
        "bytes": 0,
    }
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (2,)


def test_a_refused_write_upgrades_nothing(expected, tmp_path):
    run("ingest", tmp_path / "arpa.db", stdin="w1\n", code=1)
    assert Model(tmp_path / "arpa.db").info()["format_version"] == 1


@pytest.mark.parametrize("name", ["exact.db", "sharded"])
def test_a_reader_lives_through_kills_and_then_the_upgrade(expected, tmp_path, name):
    row, path = row_of(expected, name), tmp_path / name
    pristine, reader, formats = tmp_path / "pristine", Model(path, row["estimator"]), []
    (shutil.copytree if path.is_dir() else shutil.copy)(path, pristine)
    for step in range(100):
        code = subprocess.run([sys.executable, "-c", MORTAL, path, str(step)]).returncode
        reader.check()
        assert_answers(reader, row)
        formats.append(reader.info()["format_version"])
        if formats[-1] == 2:
            break
        assert code == -9
    assert len(formats) > 3 and formats[-1] == 2
    assert stored_ngrams(path) == stored_ngrams(pristine)
