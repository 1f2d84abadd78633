"""What the benchmarks share: the corpus, timed processes, the peer's programs, and printing."""

import argparse
import contextlib
import json
import lzma
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

STREAMLM = [sys.executable, "-m", "streamlm"]
PEER_MEMORY = "4G"


class Run(NamedTuple):
    seconds: float
    peak_bytes: int
    output: str
    processor_seconds: float = 0.0
    written_bytes: int = 0
    log: tuple[tuple[float, str], ...] = ()  # its lines on standard error, with their times


class Corpus(NamedTuple):
    """Plain, tokenised text files, and a scratch folder."""

    train: Path
    more: Path | None  # further training text, for the large runs
    dev: Path | None
    test: Path
    scratch: Path


@contextlib.contextmanager
def corpus_from_arguments(description: str) -> Iterator[Corpus]:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("train", type=Path, help="tokenised text, plain or .xz")
    parser.add_argument("test", type=Path)
    parser.add_argument("--more", type=Path, help="further training text, for the large runs")
    parser.add_argument("--dev", type=Path, help="held-out text, for tuning")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="streamlm-bench-") as folder:
        paths = (given.train, given.more, given.dev, given.test)
        yield Corpus(*(path and _plain(path, Path(folder)) for path in paths), Path(folder))


def all_training_text(corpus: Corpus) -> Path:
    whole = corpus.scratch / "all.txt"
    with open(whole, "wb") as target:
        for part in filter(None, (corpus.train, corpus.more)):
            with open(part, "rb") as source:
                shutil.copyfileobj(source, target)
    return whole


def timed(*command: object, stdin: Path | None = None, stdout: Path | None = None) -> Run:
    """Run a whole process, and fail if it does."""
    with (
        open(stdin or os.devnull, "rb") as source,
        open(stdout, "wb+") if stdout else tempfile.TemporaryFile() as sink,
        tempfile.NamedTemporaryFile() as figures,
    ):
        # A child's peak memory starts at its parent's, so a small process stands in between.
        launcher = [sys.executable, "-SE", "-c", _LAUNCHER, figures.name, *map(str, command)]
        if subprocess.run(launcher, stdin=source, stdout=sink).returncode:
            sys.exit(f"{command} failed")
        seconds, kilobytes, processor, blocks, log = json.loads(figures.read())
        sink.seek(0)
        output = "" if stdout else sink.read().decode()
        return Run(seconds, kilobytes * 1024, output, processor, blocks * 512, tuple(log))


_LAUNCHER = """
import json, os, sys, time
start, (reading, writing) = time.perf_counter(), os.pipe()
errors = [(os.POSIX_SPAWN_DUP2, writing, 2)]
child = os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ, file_actions=errors)
os.close(writing)
log = [(time.perf_counter() - start, line) for line in open(reading, errors="replace")]
_, status, used = os.wait4(child, 0)
times = time.perf_counter() - start, used.ru_utime + used.ru_stime
with open(sys.argv[1], "w") as figures:
    json.dump([times[0], used.ru_maxrss, times[1], used.ru_oublock, log], figures)
sys.exit("".join(line for _, line in log)[-2000:] + "failed" if status else 0)
"""


def streamlm(*arguments: object, **streams: Path | None) -> Run:
    return timed(*STREAMLM, *arguments, **streams)


def best_of(times: int, work: Callable[[], object]) -> float:
    """The least seconds that `work` takes, in this process."""
    return min(seconds_of(work) for _ in range(times))


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def have_peer(*programs: str) -> bool:
    missing = [program for program in programs if not shutil.which(program)]
    if missing:
        print(
            f"KenLM's {', '.join(missing)} not found on PATH; docs/benchmarks.md says how to build"
        )
    return not missing


def lmplz(text: Path, arpa: Path, order: int = 5) -> Run:
    return timed(
        "lmplz", "-o", order, "-S", PEER_MEMORY, "-T", arpa.parent, stdin=text, stdout=arpa
    )


def show(label: str, value: str) -> None:
    print(f"{label:<58}{value}", flush=True)


def _plain(path: Path, folder: Path) -> Path:
    if path.suffix != ".xz":
        return path
    with lzma.open(path) as source, open(folder / path.stem, "wb") as target:
        shutil.copyfileobj(source, target)
    return folder / path.stem
