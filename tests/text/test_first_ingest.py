"""A first `ingest` that is stopped before it learns anything leaves no model in the way."""

import signal
import subprocess

import pytest

from streamlm import Model
from tests.support import COMMAND, run_json, wait_until


@pytest.mark.parametrize(
    "number, options",
    [(signal.SIGINT, []), (signal.SIGTERM, []), (signal.SIGINT, ["--follow"])],
    ids=["Ctrl-C", "SIGTERM", "Ctrl-C while following"],
)
def test_the_model_is_removed(number, options, tmp_path):
    path = tmp_path / "m.db"
    with subprocess.Popen(
        [*COMMAND, "ingest", path, "--order", "2", *options],
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_until(path.exists)
        process.stdin.write(b"\n" * (1 << 18))  # more than a pipe holds, so it is being read
        process.stdin.flush()
        process.send_signal(number)
        process.wait(120)
        assert b"Traceback" not in process.stderr.read()
    assert list(tmp_path.iterdir()) == []


def test_the_new_options_reach_the_model_and_the_report(tmp_path):
    path, options = tmp_path / "m.db", ["--tokenizer", "words", "--lines", "--skip-bad"]
    added = run_json("ingest", path, *options, stdin='{"text": "one\\ntwo"}\nbad\n')
    assert (added["sentences"], added["skipped"], Model(path).info()["lines"]) == (2, 1, True)
