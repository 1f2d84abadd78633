"""Many small commits under --max-size and --half-life, while another process asks questions.

File size, memory, commit time and query time should all stay level. The text drifts for ever: each
pass over the corpus spells its rarer words anew. It draws docs/soak.png.
"""

import argparse
import itertools
import lzma
import multiprocessing
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from bench.harness import show
from streamlm import Model
from streamlm.base.errors import import_extra

ORDER, LINES_PER_COMMIT, MOST_LINES, LASTING_WORDS = 4, 50, 100_000, 2000
PAUSE_SECONDS, POINTS = 0.01, 50
PLOT = Path(__file__).resolve().parent.parent / "docs" / "soak.png"
MEGABYTE = 1 << 20


def first_lines(path: Path) -> list[str]:
    with (lzma.open if path.suffix == ".xz" else open)(path, "rt", encoding="utf-8") as file:
        return list(itertools.islice(file, MOST_LINES))


def drifting(lines: list[str]) -> Iterator[str]:
    counts = Counter(word for line in lines for word in line.split())
    lasting = {word for word, _ in counts.most_common(LASTING_WORDS)}
    return (
        " ".join(word if word in lasting else f"{word}_{round_}" for word in line.split())
        for round_ in itertools.count()
        for line in lines
    )


def resident_bytes() -> int:
    """Now, and not at its peak. Linux only."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) * 1024


def ask(path: Path, sentences: list[str], parent: Connection) -> None:
    """Score a sentence now and then. On each request, report the seconds since the last one."""
    model, seconds = Model(path), []
    model.score(sentences[0])
    parent.send(None)
    for sentence in itertools.cycle(sentences):
        start = time.perf_counter()
        model.score(sentence)
        seconds.append(time.perf_counter() - start)
        if parent.poll(PAUSE_SECONDS):
            parent.recv()
            parent.send((seconds, resident_bytes()))
            seconds = []


def soak(given: argparse.Namespace, path: Path) -> dict[str, dict[str, list[float]]]:
    """For each quantity, some curves with a value for each stretch of commits."""
    stream, curves = drifting(first_lines(given.train)), {}
    model = Model.create(path, ORDER, half_life=given.half_life, bloom=given.bloom)
    model.ingest(itertools.islice(stream, LINES_PER_COMMIT))
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    reader = context.Process(target=ask, args=(path, first_lines(given.test)[:2000], theirs))
    reader.start()
    theirs.close()
    try:
        ours.recv()
        for _ in range(POINTS):
            commits, sizes = [], []
            for _ in range(max(given.commits // POINTS, 1)):
                lines, start = list(itertools.islice(stream, LINES_PER_COMMIT)), time.perf_counter()
                model.ingest(lines, max_size=given.max_size)
                commits.append(time.perf_counter() - start)
                sizes.append(path.stat().st_size)
            ours.send(None)
            queries, of_reader = ours.recv()
            values = {
                "file size (MiB)": {"mean": np.mean(sizes), "greatest": max(sizes)},
                "memory (MiB)": {"writer": resident_bytes(), "reader": of_reader},
                "commit time (ms)": {"median": np.median(commits), "slowest": max(commits)},
                "query time (ms)": {"median": np.median(queries), "slowest": max(queries)},
            }
            for quantity, some in values.items():
                scale = 1000 if "(ms)" in quantity else 1 / MEGABYTE
                for name, value in some.items():
                    curves.setdefault(quantity, {}).setdefault(name, []).append(value * scale)
    finally:
        reader.kill()
        reader.join()
    model.check()
    show("tokens read", f"{model.info()['tokens']:,}")
    return curves


def draw(curves: dict[str, dict[str, list[float]]], given: argparse.Namespace) -> None:
    figure = import_extra("matplotlib.figure", "plot", "the plot").Figure((9, 5.5), layout="tight")
    options = (
        f"--max-size {given.max_size} --half-life {given.half_life}" + " --bloom" * given.bloom
    )
    figure.suptitle(f"{given.commits:,} commits of {LINES_PER_COMMIT} lines under {options}")
    commits = np.arange(1, POINTS + 1) * max(given.commits // POINTS, 1)
    for axes, (quantity, some) in zip(figure.subplots(2, 2).flat, curves.items(), strict=True):
        for name, values in some.items():
            axes.plot(commits, values, label=name)
        least, most = np.min(list(some.values())), np.max(list(some.values()))
        if "(ms)" in quantity:
            decades = np.floor(np.log10(least / 2)), np.ceil(np.log10(most * 3))
            axes.set(yscale="log", ylim=10 ** np.array(decades))
            axes.yaxis.set_major_formatter("{x:,g}")
        else:
            axes.set(ylim=(0, 1.3 * most))
        axes.xaxis.set_major_formatter("{x:,g}")
        axes.locator_params("x", nbins=5)
        axes.set(title=quantity, xlabel="commits", xlim=(0, commits[-1]))
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8, ncols=2, loc="upper left")
    figure.savefig(given.plot, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train", type=Path, help="tokenised text, plain or .xz")
    parser.add_argument("test", type=Path)
    parser.add_argument("--commits", type=int, default=20_000)
    parser.add_argument("--max-size", default="3M")
    parser.add_argument("--half-life", default="500K")
    parser.add_argument("--bloom", action="store_true")
    parser.add_argument("--plot", type=Path, default=PLOT)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="streamlm-bench-") as folder:
        curves = soak(given, Path(folder) / "soak.db")
    fifth = POINTS // 5  # the model is still filling in the first
    for quantity, some in curves.items():
        for name, values in some.items():
            early, late = np.mean(values[fifth : 2 * fifth]), np.mean(values[-fifth:])
            change = f"{early:.3g} in the second fifth, {late:.3g} in the last ({late / early:.2f})"
            show(f"{quantity}, {name}", change)
    draw(curves, given)


if __name__ == "__main__":
    main()
