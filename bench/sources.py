"""Exactly once under rotation, the time to look over a folder, and an idle follower's cost."""

import argparse
import contextlib
import gzip
import os
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

from bench.harness import STREAMLM, best_of, seconds_of, show, streamlm
from streamlm import Model
from streamlm.base.resources import Resources
from streamlm.ingest.follower import Follower
from streamlm.ingest.ingestion import Ingestion, IngestOptions
from streamlm.ingest.learner import Learner
from streamlm.store.writer import write_model
from streamlm.text.pieces import ReadOptions
from tests.ingest.schedules import STEPS, play
from tests.ingest.support import LOGROTATE, ROTATIONS, append, counts_of, logrotate, numbered

ROTATIONS_PER_FOLLOWER = 5


def schedules(scratch: Path, given: argparse.Namespace) -> bool:
    wrong = []
    for seed in range(given.first_seed, given.first_seed + given.schedules):
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            wrong += [seed] if play(Path(folder), seed)[0] else []
    label = f"{given.schedules:,} schedules of {STEPS} steps"
    show(label, f"WRONG with the seeds {wrong}" if wrong else "each line counted once")
    return not wrong


def rotation(scratch: Path, given: argparse.Namespace) -> bool:
    if not LOGROTATE:
        print("logrotate is not installed")
        return True
    runs = [(directives, by_folder) for directives in ROTATIONS for by_folder in (False, True)]
    results = [
        _rotate(scratch / str(seed), seed, given.followers, *run) for seed, run in enumerate(runs)
    ]
    return all(results)


def _rotate(folder: Path, seed: int, followers: int, directives: str, by_folder: bool) -> bool:
    """The logger never pauses, so logrotate drops lines, which may count once or never."""
    (log := folder / "logs" / "app.log").parent.mkdir(parents=True)
    log.touch()
    model, path, moments = (
        folder / "model.db",
        log.parent if by_folder else log,
        random.Random(seed),
    )
    streamlm("ingest", model, path, "--order", 1)
    command = [*STREAMLM, "ingest", model, path, "--follow", "--commit-every", "0.05"]
    done, lines = threading.Event(), iter(range(sys.maxsize))

    def write() -> None:
        while not done.wait(0.001):
            append(log, numbered(number := next(lines), number + 1))

    (logger := threading.Thread(target=write)).start()
    for number in range(0, followers * ROTATIONS_PER_FOLLOWER, ROTATIONS_PER_FOLLOWER):
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as follower:
            for each in range(number, number + ROTATIONS_PER_FOLLOWER):
                time.sleep(moments.uniform(0, 0.6))
                logrotate(log, directives, each)
            moments.choice([follower.kill, follower.terminate])()
    done.set()
    logger.join()
    streamlm("ingest", model, path)
    kept, counted = Counter[str](), counts_of(Model(model))
    for file in log.parent.iterdir():
        data = file.read_bytes()
        kept.update((gzip.decompress(data) if file.suffix == ".gz" else data).decode().split())
    lost, doubled = len(kept.keys() - counted.keys()), sum(n > 1 for n in counted.values())
    figures = f"{len(kept):,} lines, {lost} lost, {doubled} doubled"
    show(f"{directives}, by {'folder' if by_folder else 'file'}", figures)
    return not (lost or doubled)


def scan(scratch: Path, given: argparse.Namespace) -> bool:
    for files in given.files:
        model, folder = _ingested_folder(scratch, files)
        floor = best_of(3, lambda: [each.stat() for each in os.scandir(folder)])  # noqa: B023
        first, later = map(min, zip(*(_looks(model, folder) for _ in range(3)), strict=True))
        whole = min(streamlm("ingest", model, folder).seconds for _ in range(3))
        show(f"{files:,} unchanged files: a bare listing with stat", f"{floor:.2f} s")
        for label, seconds in (
            ("a follower's first look, which loads the records", first),
            ("each later look", later),
            ("a whole `ingest` process", whole),
        ):
            show(f"  {label}", f"{seconds:.2f} s, {seconds / floor:.1f}x the listing")
    return True


def _looks(model: Path, folder: Path) -> tuple[float, float]:
    """The seconds of a follower's first scan, and of its second."""
    with write_model(model, Resources.of("1G", None)) as writer:
        ingestion = Ingestion(Learner(writer), IngestOptions(ReadOptions(following=True)))
        with contextlib.closing(Follower(ingestion, [str(folder)])) as follower:
            return seconds_of(follower.scan), seconds_of(follower.scan)


def idle(scratch: Path, given: argparse.Namespace) -> bool:
    for files, seconds in ((100, given.idle_seconds / 4), (max(given.files), given.idle_seconds)):
        model, folder = _ingested_folder(scratch, files)
        stop, reader = threading.Event(), Model(model)
        options = {"follow": True, "commit_every": 0.1, "stop": stop}
        follower = threading.Thread(target=Model(model).ingest_files, args=[folder], kwargs=options)
        follower.start()
        _seconds_to_count(reader, [folder / f"{number}.txt" for number in range(100)])
        time.sleep(min(seconds, 10))
        start = time.process_time()
        time.sleep(seconds)
        share = (time.process_time() - start) / seconds
        delay = _seconds_to_count(reader, [folder / f"{files - 1}.txt"])
        stop.set()
        follower.join()
        figures = f"{share:.2%} of a core over {seconds:g} s; a new line counts in {delay:.1f} s"
        show(f"an idle follower of {files:,} files", figures)
    return True


def _seconds_to_count(reader: Model, paths: list[Path]) -> float:
    wanted, start = reader.count("more") + len(paths), time.perf_counter()
    for path in paths:
        append(path, "more\n")
    while reader.count("more") < wanted:
        time.sleep(0.02)
    return time.perf_counter() - start


def _ingested_folder(scratch: Path, files: int) -> tuple[Path, Path]:
    model, folder = scratch / f"{files}.db", scratch / f"{files}-files"
    if not model.exists():
        folder.mkdir()
        for number in range(files):
            (folder / f"{number}.txt").write_text(f"this is file {number}\n")
        time.sleep(0.1)
        show(
            f"first ingest of {files:,} files", f"{streamlm('ingest', model, folder).seconds:.1f} s"
        )
    return model, folder


if __name__ == "__main__":
    parts = {part.__name__: part for part in (schedules, rotation, scan, idle)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; by default all")
    parser.add_argument("--schedules", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--followers", type=int, default=5, help="one after another, for each log")
    parser.add_argument("--files", type=int, nargs="+", default=[25_000, 50_000, 100_000])
    parser.add_argument("--idle-seconds", type=float, default=120)
    parser.add_argument("--folder", type=Path, help="keeps the made-up folders for another run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="streamlm-bench-") as temporary:
        root = arguments.folder or Path(temporary)
        results = [parts[name](root, arguments) for name in arguments.parts or parts]
    sys.exit(not all(results))
