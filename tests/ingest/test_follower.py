"""`ingest --follow`, as a real process or on a thread."""

import json
import resource
import shutil
import signal
import subprocess

import pytest

from streamlm import Model, StreamlmWarning
from tests.ingest.support import append, compress, counts_of, numbered
from tests.ingest.support import following as on_a_thread
from tests.support import COMMAND, run, wait_until


class Following:
    def __init__(self, model, *paths, **options):
        self.model = Model(model)
        arguments = ["ingest", model, *paths, "--follow", "--commit-every", "0.05", "--json"]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self.process = subprocess.Popen([*COMMAND, *map(str, arguments)], **pipes, **options)

    def reaches(self, sentences):
        wait_until(lambda: self.process.poll() or self.model.info()["sentences"] >= sentences)
        assert self.model.info()["sentences"] == sentences

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        self.process.wait(60)
        output, self.errors = self.process.stdout.read(), self.process.stderr.read().decode()
        assert self.process.returncode == 0, self.errors
        return json.loads(output)


@pytest.fixture
def follow(new_path):
    model, started = Model.create(new_path(), 3).path, []

    def start(*paths, **options):
        started.append(Following(model, *paths, **options))
        return started[-1]

    yield start
    for following in started:
        following.process.kill()
        following.process.communicate()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_half_a_line_waits_even_across_a_stop(follow, log, how):
    following = follow(log)
    append(log, "second line\nhalf a")
    following.reaches(2)
    assert following.stop(how)["sentences"] == 2
    following = follow(log)
    append(log, " line\n")
    following.reaches(3)
    assert following.model.count("half a line") == following.model.count("first line") == 1


@pytest.mark.parametrize("watch_folder", [False, True])
def test_rotation_loses_and_repeats_nothing(follow, log, watch_folder):
    following = follow(log.parent if watch_folder else log)
    following.reaches(1)
    old = log.rename(log.with_suffix(".log.1"))
    log.write_text("new file\n")
    append(old, "late line\n")
    following.reaches(3)
    following.stop()
    following = follow(log.parent if watch_folder else log)
    append(log, "last line\n")
    following.reaches(4)
    assert following.stop()["sentences"] == 1


@pytest.mark.parametrize("copied", [False, True])
def test_rotation_while_nobody_followed(follow, log, copied):
    following = follow(log)
    following.reaches(1)
    following.stop()
    append(log, "missed line\n")
    (shutil.copy if copied else shutil.move)(log, log.with_suffix(".log.1"))
    log.write_text("new file\n")
    following = follow(log)
    following.reaches(3)
    assert following.model.count("missed line") == following.model.count("first line") == 1


@pytest.mark.parametrize("replacement", ["short\n", "a much longer line than before\n"])
def test_truncation_starts_the_file_anew(follow, log, replacement):
    following = follow(log)
    following.reaches(1)
    log.write_text(replacement)
    following.reaches(2)
    following.stop()
    assert following.model.count(["<s>", replacement.split()[0]]) == 1
    assert "from its start" in following.errors


def test_a_folder_gains_more_files_than_stay_open(follow, log):
    few = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (40, 40))}
    following = follow(log.parent, **few)
    for number in range(100):
        (log.parent / f"{number}.txt").write_text(f"file {number}\n")
    following.reaches(101)
    for path in log.parent.iterdir():
        append(path, "more\n")
    following.reaches(202)
    assert following.stop()["sentences"] == 202


def test_a_bad_file_does_not_stop_it(follow, log):
    (log.parent / "picture.png").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(100))
    following = follow(log.parent)
    following.reaches(1)
    following.stop()
    assert "picture.png" in following.errors


def test_a_quiet_pipe_is_committed_and_its_end_ends_the_run(follow):
    following = follow()
    following.process.stdin.write(b"one line\nhalf")
    following.process.stdin.flush()
    following.reaches(1)
    assert "another writer" in run("ingest", following.model.path, stdin="a b", code=1).stderr
    following.process.communicate(b" done\n", 60)
    assert following.process.returncode == 0 and following.model.count("half done") == 1


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_rotated_backlog_outlasts_a_second_stop(follow, log, how):
    following = follow(log)
    following.reaches(1)
    following.stop()
    append(log, "a line of the backlog\n" * 600_000)
    log.rename(log.with_name("app.log.1"))
    log.write_text("new file\n")
    following = follow(log)
    wait_until(lambda: following.model.info()["sentences"] > 1)
    following.process.send_signal(how)
    following.process.wait()
    follow(log).reaches(600_002)


def test_late_lines_in_a_rotated_file_count_after_a_restart(model, log):
    with on_a_thread(model, log) as reaches:
        reaches(1)
        old = log.rename(log.with_name("app.log.1"))
        log.write_text("new file\n")
        reaches(2)
    append(old, "late line\n")
    with on_a_thread(model, log) as reaches:
        reaches(3)
        append(old, "later line\n")
        reaches(4)


def test_a_rotation_while_a_folder_s_backlog_is_read(model, log):
    for number in range(200):
        log.with_name(f"a{number}").write_text(numbered(10 * number, 10 * number + 10))
    log.write_text(numbered(2000, 2100))
    with on_a_thread(model, log.parent) as reaches:
        wait_until(lambda: model.info()["sentences"])
        log.rename(log.with_name("app.log.1"))
        log.write_text(numbered(2100, 2200))
        reaches(2200)
    assert set(counts_of(model).values()) == {1}


@pytest.mark.filterwarnings("ignore:.*from its start")
@pytest.mark.parametrize("how", ["renamed", "compressed", "deleted", "truncated"])
def test_a_last_line_without_a_newline_counts_once_replaced(model, log, monkeypatch, how):
    monkeypatch.setattr("streamlm.ingest.open_files.REPLACED_GRACE_SECONDS", 0.05)
    log.write_text("first line\nlast words")
    with on_a_thread(model, log.parent) as reaches:
        reaches(1)
        if how == "deleted":
            log.unlink()
        elif how != "truncated":
            old = log.rename(log.with_name("app.log.1"))
            compress(old) if how == "compressed" else None
        log.write_text("new file\n")
        reaches(3)
    assert model.count("last words") == 1


def test_otherwise_it_is_reported_at_the_stop(model, log):
    append(log, "last words")
    unended = pytest.warns(StreamlmWarning, match="not counted yet.*app.log")
    with unended, on_a_thread(model, log.parent) as reaches:
        reaches(1)
    assert model.ingest_files(log.parent).sentences == 1


def test_a_banner_counts_again_when_its_log_has_left_the_folder(model, log, tmp_path):
    with on_a_thread(model, log) as reaches:
        reaches(1)
        old = log.rename(tmp_path / "elsewhere")
        log.write_text("first line\n")
        append(old, "late line\n")
        reaches(3)
    assert model.count("first line") == 2


def test_a_folder_is_followed_without_word_from_the_system(model, log, monkeypatch):
    monkeypatch.setattr("streamlm.ingest.change_signal.ChangeSignal.watch", lambda *_: None)
    with on_a_thread(model, log.parent) as reaches:
        reaches(1)
        (log.parent / "below").mkdir()
        (log.parent / "below" / "new").write_text("new file\n")
        reaches(2)


def test_what_a_follower_skipped_does_not_stop_a_later_run(model, log):
    log.with_name("picture").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(100))
    other = Model.create(log.with_name("other"), 1)
    assert other.count("x") == 0  # so that it is open
    skipped = pytest.warns(StreamlmWarning, match="database in use")
    with skipped, on_a_thread(model, log.parent) as reaches:
        reaches(1)
    append(log, "second line\n")
    with pytest.warns(StreamlmWarning, match="picture"):
        assert model.ingest_files(log.parent).sentences == 1
