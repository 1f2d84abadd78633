"""A model stays whole when its file is copied, renamed over, or linked to."""

import contextlib
import os
import shutil
import sqlite3
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from streamlm import BusyError, DamagedModelError, Model, ModelError, StreamlmWarning
from streamlm.base.errors import DiskError
from streamlm.base.resources import Resources
from streamlm.store import lock, side_files
from streamlm.store.database import Database
from streamlm.store.snapshot import read_model
from streamlm.store.writer import write_model
from tests.support import run, zipf_lines

SMALL, LARGE = ["old text"] * 3, [*zipf_lines(20_000), *["new text"] * 5]
HOLDER = """
import sys, streamlm
model = streamlm.Model(sys.argv[1])
for line in sys.stdin:
    print(model.count(line), flush=True)
"""


@pytest.fixture
def closed(trained):
    def train(lines, **options):
        with trained(lines, **options) as model:
            return model.path

    return train


@pytest.fixture
def marks(tmp_path):
    try:
        os.setxattr(tmp_path, "user.test", b"")
    except (AttributeError, OSError):
        pytest.skip("the file system has no extended attributes")


@contextlib.contextmanager
def served(path):
    """Gives a function that asks a reader in another process for a count."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", HOLDER, path], **pipes) as server:

        def count(ngram):
            print(ngram, file=server.stdin, flush=True)
            return int(server.stdout.readline())

        count("a")
        yield count


def add(path, lines):
    with Model(path) as model:
        model.ingest(lines)


def checked_count(path, ngram):
    with Model(path) as model:
        model.check()
        return model.count(ngram)


@pytest.mark.parametrize("marked", [True, False])
def test_a_served_model_can_be_written_copied_and_replaced(closed, new_path, monkeypatch, marked):
    if not marked:
        monkeypatch.setattr(side_files, "_owner", lambda log: None)
        monkeypatch.setattr(side_files, "claim_log", lambda *_: True)
    live = closed(SMALL)
    with served(live) as count:
        add(live, SMALL)
        assert count("old text") == 6
        assert checked_count(shutil.copy(live, new_path()), "old text") == 6
        for lines in (LARGE, SMALL):
            closed(lines).replace(live)
            assert checked_count(live, "new text") == lines.count("new text")  # before the server
            add(live, ["more text"])
            assert count("new text") == lines.count("new text") and count("more text") == 1
    assert checked_count(live, "more text") == 1
    assert [each.name for each in live.parent.glob(f"{live.name}*")] == [live.name]


def test_a_reader_takes_on_the_new_models_settings(closed):
    live = closed(SMALL)
    reader = Model(live)
    assert reader.score("old") == reader.score("old")
    closed(["New text"], order=2, lowercase=True).replace(live)
    assert reader.evaluate(["NEW TEXT"]) == Model(live).evaluate(["new text"])
    assert reader.order == 2 and reader.score("NEW") == Model(live).score("new")


def test_a_reader_follows_a_link_that_is_pointed_elsewhere(closed, tmp_path):
    (link := tmp_path / "live.db").symlink_to(closed(SMALL))
    reader = Model(link)
    (other := tmp_path / "next.db").symlink_to(closed(["new text"]))
    other.replace(link)
    assert reader.count("new text") == 1


def test_a_writer_stops_when_its_file_is_replaced(closed, new_path, marks):
    live, new, old = closed(SMALL), closed(LARGE), new_path()
    with write_model(live, Resources.of()) as writer:
        with writer.transaction() as transaction:
            transaction.set_tuned({"kn": {}})
        live.rename(old)
        new.rename(live)
        with pytest.warns(StreamlmWarning, match="last commits are in"):
            assert checked_count(live, "new text") == 5
        with pytest.raises(ModelError, match="replaced while"), writer.transaction():
            pass
    assert checked_count(live, "new text") == 5 and checked_count(old, "old text") == 3


def test_a_killed_writers_log_goes_with_its_own_file_only(closed, tmp_path, marks):
    live = closed(SMALL)
    dying = """import os, sys, streamlm, streamlm.store.writer as writer
writer.Writer.close = lambda _: os._exit(0)
streamlm.Model(sys.argv[1]).ingest(["old text"])"""
    subprocess.run([sys.executable, "-c", dying, live], check=True)
    (elsewhere := tmp_path / "elsewhere").mkdir()
    for suffix in ("", "-wal"):
        shutil.copy2(f"{live}{suffix}", elsewhere)  # with the attributes
    closed(LARGE).replace(live)
    assert checked_count(elsewhere / live.name, "old text") == 4
    with pytest.warns(StreamlmWarning):
        assert checked_count(live, "new text") == 5


def test_a_slow_reader_folds_the_log_that_a_writer_had_to_leave(closed):
    live = closed(SMALL)
    with Model(live):
        with read_model(live):
            add(live, SMALL)
            assert side_files.log_size(live)
        assert not side_files.log_size(live)


def test_readers_recover_when_a_copy_has_dropped_their_locks(closed, new_path):
    readers = [Model(path := closed(SMALL)), Model(path)]
    shutil.copy(path, new_path())
    run("ingest", path, stdin="old text\n")
    assert [reader.count("old text") for reader in readers] == [4, 4]


def test_a_writer_stops_when_its_log_is_removed(closed):
    with write_model(path := closed(SMALL), Resources.of()) as writer:
        os.remove(f"{path}-wal")
        with pytest.raises(ModelError, match="was removed"), writer.transaction():
            pass


def test_a_second_writer_through_a_hard_link_is_refused(closed, new_path, marks):
    os.link(first := closed(SMALL), second := new_path())
    with write_model(first, Resources.of()), pytest.raises(BusyError, match="hard link"):
        add(second, ["lost text"])
    for path in (second, first):
        add(path, SMALL)
    assert checked_count(second, "old text") == 9


def test_without_attributes_a_file_of_two_names_is_not_written(closed, new_path, monkeypatch):
    monkeypatch.setattr(side_files, "_enter_name", lambda *_: None)
    add(path := closed(SMALL), SMALL)
    os.link(path, new_path())
    with pytest.raises(ModelError, match="hard links"):
        add(path, SMALL)


def test_force_writes_the_target_of_a_link_and_respects_its_writer(closed, tmp_path):
    (link := tmp_path / "link.db").symlink_to(target := closed(SMALL))
    target.chmod(0o640)
    reader = Model(target)
    add(link, SMALL)
    Model.merge([closed(["new text"]), closed(["new text"])], link, force=True)
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o640
    assert reader.count("new text") == checked_count(link, "new text") == 2
    with write_model(target, Resources.of()), pytest.raises(BusyError), lock.writer_lock(link, 0):
        pass


def test_where_an_open_file_cannot_be_replaced_it_is_overwritten(closed, monkeypatch):
    """As on Windows."""
    live, parts, unlink = closed(SMALL), [closed(LARGE), closed(SMALL)], Path.unlink
    reader = Model(live)

    def unlink_unless_open(path, **options):
        if path.name.endswith(("-shm", "-wal")):
            raise PermissionError(13, "the file is in use")
        unlink(path, **options)

    monkeypatch.setattr(Path, "unlink", unlink_unless_open)
    inode = live.stat().st_ino
    Model.merge(parts, live, force=True)
    assert reader.count("new text") == checked_count(live, "new text") == 5
    assert live.stat().st_ino == inode and not list(live.parent.glob("*-partial*"))


def test_an_error_that_is_not_damage_is_not_called_so(closed):
    with contextlib.closing(sqlite3.connect(path := closed(SMALL))) as other:
        other.execute(
            "CREATE TRIGGER t BEFORE INSERT ON streams BEGIN SELECT RAISE(ABORT, 'vetoed'); END"
        )
    with pytest.raises(ModelError, match="vetoed.*SQLITE_CONSTRAINT") as caught:
        add(path, SMALL)
    assert not isinstance(caught.value, DamagedModelError)


def test_a_disk_that_fills_after_the_commit_does_not_fail_the_pruning(closed, monkeypatch):
    def full(*_):
        raise DiskError("the disk is full")

    model = Model(closed(LARGE))
    monkeypatch.setattr(Database, "shrink", full)
    with pytest.warns(StreamlmWarning, match="is committed"):
        pruned = model.prune(min_count="1,2", in_place=True)
    assert model.info()["ngrams"] == pruned.after != pruned.before
    with pytest.raises(DiskError):
        model.compact()


def in_child(work):
    """Forks now. The function that it gives lets the child work, and gives its number."""
    start, go = os.pipe()
    if not (child := os.fork()):
        try:
            os.close(go)
            os.read(start, 1)
            os._exit(work())
        finally:
            os._exit(255)
    os.close(start)
    return lambda: os.close(go) or os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


@pytest.mark.parametrize("same_thread", [True, False])
def test_a_child_that_is_forked_during_a_read_sees_later_commits(closed, same_thread):
    model, inside, leave = Model(closed(SMALL)), threading.Event(), threading.Event()
    children = []

    def lines():
        if same_thread:
            children.append(in_child(lambda: model.count("old text")))
        inside.set()
        leave.wait()
        yield "old text"

    (reader := threading.Thread(target=model.evaluate, args=[lines()])).start()
    assert inside.wait(100)
    if not same_thread:
        children.append(in_child(lambda: model.count("old text")))
    leave.set()
    reader.join()
    model.close()
    with write_model(model.path, Resources.of()):  # its log must not be the child's stale one
        pass
    run("ingest", model.path, stdin="old text\n")
    assert children[0]() == 4


def test_a_fork_waits_for_a_commit(closed):
    path, inside = closed(SMALL), threading.Event()

    def write():
        with write_model(path, Resources.of()) as writer, writer.transaction():
            writer.database.put_many("note", [(0, b"page")])
            inside.set()
            time.sleep(0.1)

    (writer := threading.Thread(target=write)).start()
    assert inside.wait(100)
    child = in_child(lambda: len(Database(path).get("note")))
    writer.join()
    assert child() == 4
