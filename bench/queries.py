"""Queries against KenLM as users meet them: cold, beside a writer, short of memory, and warm."""

import contextlib
import json
import shutil
import subprocess
import threading
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from bench import callers
from bench.callers import Subject, in_new_process
from bench.harness import STREAMLM, show, streamlm, timed
from streamlm import Model

ESTIMATORS = ("mkn", "katz", "stupid")
LINES_PER_COMMIT = 100
PEER_SECONDS = 5  # KenLM's rate is the same from its first call on


class Models(NamedTuple):
    ours: Path
    probing: Path
    trie: Path

    def subjects(self, memory: str = "1G", path: Path | None = None) -> dict[str, Subject]:
        """KenLM's first."""
        theirs = {"probing": Subject(self.probing), "trie": Subject(self.trie)}
        return theirs | {name: Subject(path or self.ours, name, memory) for name in ESTIMATORS}


def measure_queries(models: Models, test: Path, fresh_text: Path) -> None:
    """`fresh_text` is what the writer adds, to a copy of the model."""
    warm_up(models, test)
    cold_and_live(models, test, fresh_text)
    whole_process(models, test)
    vocabulary = Model(models.ours).vocabulary()
    compare(models.subjects(), callers.warm_calls, test)
    compare(models.subjects(), callers.word_calls, test)
    compare(models.subjects(), callers.predictions, test, vocabulary)
    if find_spec("pyctcdecode"):
        compare(models.subjects(), callers.decoding, test, vocabulary)
    for name in ESTIMATORS:
        with copy_of(models.ours) as copy:
            seconds, _ = in_new_process(
                callers.predictions_after_commits, Subject(copy, name), test
            )
        show(f"predict just after a commit, {name}", f"{seconds * 1e3:.1f} ms")


def warm_up(models: Models, test: Path) -> None:
    """Compile the kernels."""
    for name in ESTIMATORS:
        in_new_process(callers.rehearse, Subject(models.ours, name), test)


def cold_and_live(models: Models, test: Path, fresh_text: Path) -> None:
    def rates(label: str, subjects: dict[str, Subject], seconds: float, writer=None) -> None:
        peer = None
        for name, subject in subjects.items():
            span = seconds if subject.estimator else min(seconds, PEER_SECONDS)
            with writer(subject) if writer else contextlib.nullcontext(subject) as served:
                (rate, slowest), peak = in_new_process(callers.first_seconds, served, test, span)
            peer = peer or rate
            figures = f"{rate:9,.0f}/s  {rate / peer:.3f}x  p99 {slowest:.3f} ms  {peak:,.0f} MB"
            show(f"{label}, {name}", figures)

    @contextlib.contextmanager
    def writer(subject: Subject) -> Iterator[Subject]:
        with copy_of(models.ours) as copy, following(copy, fresh_text):
            yield subject._replace(path=copy) if subject.estimator else subject

    rates("one score call, first 5 s", models.subjects(), 5)
    rates("  beside a writer, first 20 s", models.subjects(), 20, writer)
    quarter = str(max(models.ours.stat().st_size // 4, 1 << 20))
    rates("  --memory a quarter of the file, first 20 s", models.subjects(quarter), 20)


def whole_process(models: Models, test: Path) -> None:
    def quickest(run) -> tuple:
        return min(run() for _ in range(3))

    peer = None
    for name, subject in models.subjects().items():
        if subject.estimator:
            run = quickest(lambda n=name: streamlm("ppl", models.ours, test, "-e", n, "--json"))
            perplexity = json.loads(run.output)["perplexity"]
        else:
            run = quickest(lambda s=subject: timed("query", "-v", "summary", s.path, stdin=test))
            perplexity = float(run.output.split()[3])
        peer = peer or run.seconds
        figures = f"{run.seconds:.2f} s  {run.seconds / peer:.2f}x  {run.peak_bytes / 1e6:,.0f} MB"
        show(f"ppl, whole process, {name}", f"{figures}  {perplexity:.4f}")


def compare(subjects: dict[str, Subject], work, *arguments) -> None:
    """`work` gives seconds by the kind of call. Ratios are times over the probing model's."""
    results = {name: in_new_process(work, each, *arguments) for name, each in subjects.items()}
    peer = results["probing"][0]
    for call in peer:
        for name, (seconds, peak) in results.items():
            figures = f"{seconds[call]:.4g} s  {seconds[call] / peer[call]:.3g}x  {peak:,.0f} MB"
            show(f"{call}, {name}", figures)


@contextlib.contextmanager
def copy_of(model: Path) -> Iterator[Path]:
    copy = Path(shutil.copy(model, model.with_name("copy.db")))
    try:
        yield copy
    finally:
        for file in model.parent.glob("copy.db*"):
            file.unlink()


@contextlib.contextmanager
def following(model: Path, text: Path) -> Iterator[None]:
    """`ingest --follow` of a log that grows, with a commit every second."""
    log, stop = model.with_name("copy.db.log"), threading.Event()
    lines = text.read_text(encoding="utf-8").splitlines(keepends=True)

    def write() -> None:
        step = LINES_PER_COMMIT // 10
        for start in range(0, len(lines), step):
            with log.open("a", encoding="utf-8") as file:
                file.writelines(lines[start : start + step])
            if stop.wait(0.1):
                return

    log.touch()
    command = [*STREAMLM, "ingest", model, log, "--follow", "--commit-every", "1"]
    before, logger = Model(model).info()["tokens"], threading.Thread(target=write)
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as follower:
        logger.start()
        try:
            while Model(model).info()["tokens"] == before and follower.poll() is None:
                stop.wait(0.2)
            yield
            assert follower.poll() is None, "the writer has stopped"
        finally:
            stop.set()
            logger.join()
            follower.terminate()
