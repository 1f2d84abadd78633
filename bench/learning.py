"""Draws docs/learning.png: the rate of queries, second by second, while the model learns."""

import argparse
import itertools
import time
from pathlib import Path

import numpy as np

from bench.callers import Subject, in_new_process, rehearse
from bench.harness import show
from bench.queries import LINES_PER_COMMIT, copy_of, following
from streamlm.base.errors import import_extra

SECONDS = 30
PLOT = Path(__file__).resolve().parent.parent / "docs" / "learning.png"


def rates(subject: Subject, test: Path) -> list[int]:
    """Sentences in each second after opening, with one `score` call for each."""
    lines, model = test.read_text(encoding="utf-8").splitlines(), subject.model()
    counts, start = [0] * SECONDS, time.perf_counter()
    for line in itertools.cycle(lines):
        model.score(line)
        if (second := int(time.perf_counter() - start)) >= SECONDS:
            break
        counts[second] += 1
    return counts


def draw(curves: dict[str, list[int]], plot: Path) -> None:
    figure = import_extra("matplotlib.figure", "plot", "the plot").Figure((8, 3.6), layout="tight")
    axes = figure.subplots()
    for (name, counts), color in zip(curves.items(), ("C0", "0.35", "0.65"), strict=True):
        axes.plot(np.arange(SECONDS) + 0.5, counts, label=name, color=color, linewidth=2)
    top = 1.3 * np.max(list(curves.values()))
    axes.set(xlabel="seconds since opening", ylabel="sentences scored a second")
    axes.set(xlim=(0, SECONDS), ylim=(0, top))
    axes.set_title(f"Queries while a writer commits {LINES_PER_COMMIT} new lines every second")
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper center", ncols=3, fontsize=9)
    figure.savefig(plot, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("model", "probing", "trie", "test"):
        parser.add_argument(name, type=Path)
    parser.add_argument("fresh", type=Path, help="the text that the writer adds, to a copy")
    parser.add_argument("--plot", type=Path, default=PLOT)
    given, curves = parser.parse_args(), {}
    in_new_process(rehearse, Subject(given.model, "mkn"), given.test)
    with copy_of(given.model) as copy, following(copy, given.fresh):
        for name, subject in {
            "streamlm, learning": Subject(copy, "mkn"),
            "KenLM probing, fixed": Subject(given.probing),
            "KenLM trie, fixed": Subject(given.trie),
        }.items():
            curves[name], peak = in_new_process(rates, subject, given.test)
            show(name, f"median {np.median(curves[name]):,.0f}/s  {peak:,.0f} MB")
    draw(curves, given.plot)


if __name__ == "__main__":
    main()
