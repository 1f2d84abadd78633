"""A real scheduler and worker processes, started as a user would, on loopback only."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.support import REPOSITORY, zipf_lines

SITE = Path(__file__).with_name("site")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="session")
def control(tmp_path_factory):
    return tmp_path_factory.mktemp("control")


@pytest.fixture(scope="session")
def guarded(control):
    """The environment of a process that logs its sockets' addresses, and may use only loopback."""
    pytest.importorskip("distributed")
    log = control / "sockets"
    log.touch()
    yield os.environ | {
        "PYTHONPATH": os.pathsep.join([str(SITE), str(REPOSITORY)]),
        "SOCKET_LOG": str(log),
        "CONTROL_FOLDER": str(control),
        # Dask's watch on itself would take much of the tests' time.
        "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
        "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
        "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "60s",
        "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__GIL__ENABLED": "False",
    }
    assert {line.partition(" ")[2] for line in log.read_text().splitlines()} <= {"127.0.0.1"}


@pytest.fixture(scope="session")
def start_cluster(guarded, tmp_path_factory):
    """Gives the address, and the scheduler's process."""

    @contextlib.contextmanager
    def dask(folder, *arguments):
        command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
        with open(folder / f"{arguments[0]}.log", "w") as log:
            process = subprocess.Popen(
                command, env=guarded, cwd=folder, stdout=log, stderr=log, start_new_session=True
            )
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    @contextlib.contextmanager
    def start(workers):
        folder = tmp_path_factory.mktemp("cluster")
        card = folder / "scheduler.json"
        with contextlib.ExitStack() as stack:
            process = stack.enter_context(
                dask(folder, "scheduler", "--port", 0, "--scheduler-file", card)
            )
            while not (card.exists() and card.read_text().rstrip().endswith("\n}")):
                assert process.poll() is None, (folder / "scheduler.log").read_text()
                time.sleep(0.05)
            address = json.loads(card.read_text())["address"]
            if workers:
                options = [
                    "--nworkers",
                    workers,
                    "--nthreads",
                    2,
                    "--memory-limit",
                    0,
                    "--local-directory",
                    folder,
                ]
                stack.enter_context(
                    dask(folder, "worker", address, *options, "--preload", "mortal")
                )
            yield address, process

    return start


@pytest.fixture(scope="session")
def scheduler(start_cluster):
    """The address of a cluster of two workers, each of two threads."""
    with start_cluster(2) as (address, _):
        yield address


@pytest.fixture(autouse=True)
def few_ranges(monkeypatch):
    monkeypatch.setattr("streamlm.distributed.update._RANGES_PER_THREAD", 1)


@pytest.fixture
def text_file(new_path):
    """Makes a file of made-up sentences."""

    def write(count, seed=0, words=2000):
        path = new_path(".txt")
        path.write_text("\n".join(zipf_lines(count, seed, words)) + "\n")
        return path

    return write
