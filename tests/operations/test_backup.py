import contextlib
import json
import os
import sqlite3
import threading

import pytest
from click.testing import CliRunner

from streamlm import DamagedModelError, Model, ModelError, UsageError
from streamlm.cli.main import cli
from tests.support import assert_same_model, zipf_lines

LINES = zipf_lines(3000)


def test_a_backup_is_the_model_and_goes_on_learning(trained, new_path):
    model, copy = trained(LINES), new_path()
    model.path.chmod(0o600)
    result = CliRunner().invoke(cli, ["backup", str(model.path), "-o", str(copy), "--json"])
    assert json.loads(result.stdout) == {"bytes": copy.stat().st_size}
    assert copy.stat().st_mode & 0o777 == 0o600
    assert list(copy.parent.glob(f"{copy.name}*")) == [copy]
    for each in (model, Model(copy)):
        each.ingest(["one more"])
    assert_same_model(model.path, copy)


def test_each_backup_beside_a_writer_is_one_commit(trained, new_path):
    model, stop, copy, sizes = trained(LINES), threading.Event(), new_path(), set()

    def write():
        while not stop.is_set():
            model.ingest(["a pair", *LINES[:50], "its twin"])

    (writer := threading.Thread(target=write)).start()
    try:
        while len(sizes) < 8 and writer.is_alive():
            model.backup(copy, force=True)
            with Model(copy) as backup:
                backup.check()
                sizes.add(commits := backup.count("a pair"))
                assert backup.count("its twin") == commits
    finally:
        stop.set()
        writer.join()
    assert len(sizes) == 8


def test_what_exists_is_kept(trained, new_path, tmp_path):
    model, copy = trained(LINES), new_path()
    model.backup(copy)
    good = copy.read_bytes()
    (link := new_path()).symlink_to(model.path)
    os.mkfifo(pipe := new_path())
    with pytest.raises(ModelError, match="already exists"):
        model.backup(copy)
    for output in (model.path, link, "-", tmp_path / "copy.db.gz"):
        with pytest.raises(UsageError):
            model.backup(output, force=True)
    for output in (tmp_path, pipe, tmp_path / "absent" / "copy.db"):
        with pytest.raises(ModelError):
            model.backup(output, force=True)
    with contextlib.closing(sqlite3.connect(model.path)) as other, other:
        other.execute("UPDATE streams SET checksum = 0 WHERE id = (SELECT max(id) FROM streams)")
    with pytest.raises(DamagedModelError, match=model.path.name):
        model.backup(copy, force=True)
    assert copy.read_bytes() == good and not list(tmp_path.glob("*-partial*"))
