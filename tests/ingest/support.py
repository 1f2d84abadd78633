"""Followers and logs for the tests of sources."""

import contextlib
import gzip
import os
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

from streamlm import Model
from tests.support import wait_until

LOGROTATE = shutil.which("logrotate", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
ROTATIONS = [
    "create",
    "copytruncate",
    "create compress",
    "copytruncate compress",
    "create compress delaycompress",
    "create dateext",
    "copytruncate compress delaycompress dateext",
]


def append(path, text):
    with open(path, "ab") as file:
        file.write(text.encode() if isinstance(text, str) else text)


def numbered(start, stop):
    """Lines of one word each."""
    return "".join(f"line-{number:07}\n" for number in range(start, stop))


def compress(path):
    """As a script would, which keeps no times."""
    path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
    path.unlink()


def move_across_disks(path, target):
    shutil.copy2(path, target)
    path.unlink()


def logrotate(log, directives, number):
    """Rotate it now. `number` keeps the dated names of one day apart."""
    lines = ["rotate 1000", f"dateformat -%Y%m%d{number:03}", *directives.split()]
    settings = log.parent.with_name("logrotate.conf")
    settings.write_text(f'"{log}" {{\n' + "\n".join(lines) + "\n}\n")
    settings.chmod(0o644)
    command = [LOGROTATE, "--force", "--state", settings.with_suffix(".state"), settings]
    subprocess.run(command, check=True)


def counts_of(model):
    """By word, of a model whose lines have one word each."""
    commonest = model.top(1, len(model.vocabulary()))
    return {word: count for word, count in commonest if word[0] != "<"}


@contextlib.contextmanager
def following(model, *paths):
    """A follower on a thread. It gives a function that waits for so many sentences."""
    stop = threading.Event()

    def follow():
        with Model(model.path) as own:
            own.ingest_files(paths, follow=True, commit_every=0.02, stop=stop)

    def reaches(sentences):
        wait_until(lambda: work.done() or model.info()["sentences"] >= sentences, patience=60)
        assert model.info()["sentences"] == sentences

    with ThreadPoolExecutor(1) as pool:
        work = pool.submit(follow)
        try:
            yield reaches
        finally:
            stop.set()
            work.result()
