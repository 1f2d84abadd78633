"""`ingest --follow`, as a real process."""

import json
import shutil
import signal
import subprocess

import pytest

from streamlm import Model
from tests.support import COMMAND, run, wait_until


class Following:
    def __init__(self, model, *paths):
        self.model = Model(model)
        arguments = ["ingest", model, *paths, "--follow", "--commit-every", "0.05", "--json"]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self.process = subprocess.Popen([*COMMAND, *map(str, arguments)], **pipes)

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

    def start(*paths):
        started.append(Following(model, *paths))
        return started[-1]

    yield start
    for following in started:
        following.process.kill()
        following.process.communicate()


@pytest.fixture
def log(tmp_path):
    (tmp_path / "logs").mkdir()
    path = tmp_path / "logs" / "app.log"
    path.write_text("first line\n")
    return path


def append(path, text):
    with open(path, "a") as file:
        file.write(text)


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
    following = follow(log.parent)
    for number in range(80):
        (log.parent / f"{number}.txt").write_text(f"file {number}\n")
    following.reaches(81)
    for path in log.parent.iterdir():
        append(path, "more\n")
    following.reaches(162)
    assert following.stop()["sentences"] == 162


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
