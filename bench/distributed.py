"""Ingesting on one and two Dask workers, and what that projects to at web scale."""

import contextlib
import logging
import math
import shutil
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil

from bench.harness import corpus_from_arguments, show, streamlm
from streamlm import Model
from streamlm.base.sizes import format_size
from streamlm.counting.keys import search_keys
from streamlm.distributed.ranges import balanced_shares, family_weights
from streamlm.store.snapshot import read_model

MIN_COUNT = "1,2,2"
SHARDS = 64
SAMPLE_SHARE = 8  # growth is fitted between one part in so many of the text, and all of it
# Tokens, their name, workers, and the ranges that ingesting asks for at that size.
PROJECTED = ((10**11, "100 billion", 64, 1024), (10**12, "1 trillion", 512, 2048))


@dataclass
class Measured:
    seconds: float = 0.0
    client_cpu: float = 0.0  # its own thread's, without the scheduler's
    shuffled: int = 0
    stages: dict[str, list[float]] = field(default_factory=dict)  # CPU seconds of each task
    peaks: dict[int, int] = field(default_factory=dict)  # by process
    info: dict = field(default_factory=dict)


class Listener(logging.Handler):
    def __init__(self, measured: Measured) -> None:
        super().__init__()
        self.measured = measured

    def emit(self, record: logging.LogRecord) -> None:
        if "stage" in record.args:
            tasks = self.measured.stages.setdefault(record.args["stage"], [])
            tasks.extend(record.args["cpu_seconds"])
        else:
            self.measured.shuffled = record.args["shuffled"]


def peak_memory(pid: int) -> int:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024


def ingest(path: Path, files: list[Path], workers: int, shards=None, min_count=None) -> Measured:
    measured, done = Measured(), threading.Event()

    def watch_workers() -> None:
        while not done.wait(0.25):
            for child in psutil.Process().children():
                with contextlib.suppress(OSError, IndexError):  # it has just ended
                    measured.peaks[child.pid] = peak_memory(child.pid)

    logger = logging.getLogger("streamlm.distributed")
    logger.setLevel(logging.DEBUG)
    logger.handlers = [Listener(measured)]
    threading.Thread(target=watch_workers, daemon=True).start()
    start, cpu = time.perf_counter(), time.thread_time()
    with Model.create(path, shards=shards) as model:
        model.ingest_files(files, workers=workers, min_count=min_count)
        measured.seconds = time.perf_counter() - start
        measured.client_cpu = time.thread_time() - cpu
        measured.info = model.info()
    done.set()
    return measured


def report(label: str, run: Measured, alone: float) -> None:
    tokens = run.info["tokens"]
    show(label, f"{run.seconds:.1f} s, {run.seconds / alone:.2f} times one thread's")
    show("  shuffled, bytes per token", f"{run.shuffled / tokens:.2f}")
    show("  peak memory per worker", format_size(max(run.peaks.values())))
    show("  model", f"{format_size(run.info['bytes'])}, {sum(run.info['ngrams']):,} n-grams")
    stages = [f"{name} {sum(cpu):.1f} ({len(cpu)})" for name, cpu in run.stages.items()]
    show("  CPU seconds (tasks)", ", ".join([*stages, f"client {run.client_cpu:.1f}"]))


def report_balance(folder: Path) -> None:
    with read_model(folder) as model:
        shards = np.array([info.ngrams for info in model.state.segments if info.shard])
        families = np.zeros(model.state.id_limit, np.int64)
        for chunk in model.counts.chunks(range(len(families))):
            np.add.at(families, chunk.keys[:, 0], chunk.sizes)
    even = np.array([part.sum() for part in np.array_split(families, SHARDS)])
    for label, sizes in (("as sharded", shards), ("of equal width", even)):
        least, median, most = np.percentile(sizes / sizes.mean(), [0, 50, 100])
        show(
            f"{len(sizes)} key ranges {label}, n-grams over the mean",
            f"least {least:.2f}, median {median:.2f}, most {most:.2f}",
        )
    show("  the heaviest family", f"{families.max() / families.sum():.1%} of the n-grams")


def heaviest_tasks(folder: Path, ranges: int) -> tuple[float, float]:
    """The part of the n-grams that the largest reduce task has, and the largest family's head."""
    with read_model(folder) as model:
        counts, root = np.zeros(model.state.id_limit, np.int64), model.counts.root()
        counts[root.words] = root.counts
        shares = balanced_shares(family_weights(counts), ranges, model.state.settings.order)
        last_keys = np.array([share.ends(root.width)[1] for share in shares])
        sizes = np.zeros(len(shares))
        for chunk in model.counts.below_root():
            sizes += np.bincount(search_keys(last_keys, chunk.keys), chunk.sizes, len(shares))
    sizes /= sizes.sum()
    is_head = np.array([share.is_head for share in shares])
    task, head = sizes[~is_head].max(), sizes[is_head].max(initial=0)
    show(
        f"{ranges} ranges, cut into {len(shares)} tasks",
        f"the heaviest has {task:.2%} of the n-grams, and the heaviest head {head:.3%}",
    )
    show("  workers that reducing can keep busy", f"about {1 / (task + head):.0f}")
    return task, head


def sample_of(files: list[Path], folder: Path) -> tuple[dict, dict]:
    """`info` of the exact and the pruned model of the start of the text."""
    with open(files[0], "rb") as file:
        lines = file.readlines(sum(each.stat().st_size for each in files) // SAMPLE_SHARE)
    (text := folder / "sample.txt").write_bytes(b"".join(lines))
    exact = ingest(folder / "sample.db", [text], 2)
    return exact.info, ingest(folder / "pruned.db", [text], 2, min_count=MIN_COUNT).info


def grown(small: dict, large: dict, what: str, tokens: int) -> tuple[float, float]:
    """By a power law through two models, but never faster than the text; and its exponent."""
    power = math.log(large[what] / small[what]) / math.log(large["tokens"] / small["tokens"])
    return large[what] * (tokens / large["tokens"]) ** min(power, 1), power


def project(runs: dict[str, tuple[dict, Measured]], folder: Path) -> None:
    heaviest = {ranges: heaviest_tasks(folder, ranges) for *_, ranges in PROJECTED}
    print("\nA PROJECTION, not a measurement; docs/benchmarks.md gives its assumptions.\n")
    print("| Tokens | Model | Workers | Hours | CPU hours | Model on disk | Scratch disk | Words |")
    print("|---|---|---|---|---|---|---|---|")
    powers = {}
    for tokens, name, workers, ranges in PROJECTED:
        task, head = heaviest[ranges]
        for kind, (sample, run) in runs.items():
            scale, batches = tokens / run.info["tokens"], max(len(run.stages["count"]), 2)
            cpu = {stage: sum(tasks) * scale / 3600 for stage, tasks in run.stages.items()}
            cpu["reduce"] *= math.log(batches * scale) / math.log(batches)  # the depth of the merge
            reducing = cpu["reduce"] * (max(1 / workers, task) + head)
            client = run.client_cpu * scale / 3600
            hours = (sum(cpu.values()) - cpu["reduce"]) / workers + reducing + client
            size, powers[f"{kind} bytes"] = grown(sample, run.info, "bytes", tokens)
            words, powers["words"] = grown(sample, run.info, "vocabulary", tokens)
            scratch = max(run.shuffled * scale + max(4 * tokens, size), 2 * size)
            print(
                f"| {name} | {kind} | {workers} | {hours:.1f} | {sum(cpu.values()) + client:.0f} "
                f"| {format_size(size)} | {format_size(scratch)} | {words / 1e6:.0f} million |"
            )
    print("\nFitted exponents:", ", ".join(f"{name} {p:.2f}" for name, p in powers.items()))


def main() -> None:
    with corpus_from_arguments(__doc__) as corpus:
        files, folder = [path for path in (corpus.train, corpus.more) if path], corpus.scratch
        samples = sample_of(files, folder)
        alone = streamlm("ingest", folder / "alone.db", *files, "--threads", 1)
        show("one process, one thread", f"{alone.seconds:.1f} s, {format_size(alone.peak_bytes)}")
        expected = Model(folder / "alone.db").info()["ngrams"]
        for workers in (1, 2):
            run = ingest(path := folder / f"{workers}.db", files, workers)
            assert run.info["ngrams"] == expected
            report(f"{workers} worker(s), one file", run, alone.seconds)
            path.unlink()
        exact = ingest(folder / "exact", files, 2, SHARDS)
        report(f"2 workers, {SHARDS} shards", exact, alone.seconds)
        pruned = ingest(folder / "pruned", files, 2, SHARDS, MIN_COUNT)
        report(f"2 workers, {SHARDS} shards, --min-count {MIN_COUNT}", pruned, alone.seconds)
        shutil.rmtree(folder / "pruned")
        show("peak memory of the client", format_size(peak_memory(psutil.Process().pid)))
        report_balance(folder / "exact")
        project({"exact": (samples[0], exact), "pruned": (samples[1], pruned)}, folder / "exact")


if __name__ == "__main__":
    main()
