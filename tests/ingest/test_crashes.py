"""Kills, full disks and readers that never stop asking."""

import math
import os
import random
import resource
import shutil
import signal
import subprocess
import threading
import time

import pytest

from streamlm import Model
from tests.support import COMMAND, assert_same_model, run, wait_until, zipf_lines


@pytest.fixture
def corpus(tmp_path):
    (tmp_path / "corpus").mkdir()
    lines = zipf_lines(24_000, words=30_000)
    for number in range(40):
        part = lines[number * 600 : (number + 1) * 600]
        (tmp_path / "corpus" / f"{number:02}.txt").write_text("\n".join(part) + "\n")
    return tmp_path / "corpus"


def file_size_limit(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


class Watchful(threading.Thread):
    """Reads until told to stop, and checks that each call sees one whole commit."""

    def __init__(self, model):
        super().__init__()
        self.model, self.done, self.failure, self.rounds = model, threading.Event(), None, 0

    def run(self):
        try:
            while not self.done.wait(0.005):
                assert self.model.distribution("w1").sum() == pytest.approx(1, abs=1e-9)
                scores = self.model.score_batch(["w1 w2 w3", "w2 w9 w1"] * 3000)
                assert len(set(scores)) == 2 and math.isfinite(self.model.score("w1 w5"))
                self.rounds += 1
        except BaseException as failure:
            self.failure = failure


@pytest.mark.parametrize("flags", [[], ["--dedupe"]])
def test_kills_at_seeded_moments_change_no_count(trained, corpus, flags):
    clean, killed = trained(["w1 w2"]), trained(["w1 w2"])
    run("ingest", clean.path, corpus, *flags)
    readers = [Watchful(killed), Watchful(killed)]
    for reader in readers:
        reader.start()
    # Each run has new files to read, and then waits on its open stdin: the kill always finds it.
    arriving, files = corpus.with_name("arriving"), sorted(corpus.iterdir())
    arriving.mkdir()
    arguments = ["ingest", killed.path, arriving, "-", "--commit-every", "0.001", *flags]
    moments, watched = random.Random(1), Model(killed.path)
    try:
        for start in range(0, len(files), 8):
            for file in files[start : start + 8]:
                shutil.copy(file, arriving)
            before = watched.info()["tokens"]
            with subprocess.Popen([*COMMAND, *arguments], stdin=subprocess.PIPE) as process:
                wait_until(lambda: watched.info()["tokens"] > before or process.poll())  # noqa: B023
                time.sleep(moments.uniform(0, 0.05))
                process.kill()
            assert process.returncode == -signal.SIGKILL
        run(*arguments)
        run("compact", killed.path)
    finally:
        for reader in readers:
            reader.done.set()
            reader.join()
    assert [(reader.failure, reader.rounds > 0) for reader in readers] == [(None, True)] * 2
    killed.check()
    assert_same_model(killed.path, clean.path)


@pytest.mark.parametrize("memory", ["1G", "1M"])
def test_a_full_disk_leaves_the_last_commit(trained, corpus, memory):
    model, untouched = trained(["a b c"]), trained(["a b c"])

    limited = {"preexec_fn": file_size_limit(300_000)}
    result = run("ingest", model.path, corpus, "--memory", memory, code=1, **limited)
    assert "disk may be full" in result.stderr
    model.check()
    assert_same_model(model.path, untouched.path)
    assert model.ingest_files(corpus).sentences == 24_000


def test_segments_and_the_log_stay_bounded(trained):
    lines = zipf_lines(9000, words=30_000)
    model, most_segments, largest_log = trained(lines[:3000]), 0, 0
    for start in range(3000, 9000, 30):
        model.ingest(lines[start : start + 30])
        most_segments = max(most_segments, model.info()["segments"])
        largest_log = max(largest_log, os.path.getsize(f"{model.path}-wal"))
    assert most_segments <= 5 and largest_log <= 34 << 20


def test_no_room_to_merge_is_only_a_warning(trained):
    lines = zipf_lines(40_000, words=30_000)
    with trained(lines[:20_000]) as model:
        pass
    room = int(model.path.stat().st_size * 1.2)
    text = "\n".join(lines[20_000:])
    result = run("ingest", model.path, stdin=text, preexec_fn=file_size_limit(room))
    assert "could not be merged" in result.stderr and model.info()["segments"] == 2
    assert_same_model(model.path, trained(lines).path)
