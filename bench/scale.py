"""What a very large load costs beside a smaller one, and how quickly its model then answers."""

import argparse
import json
import os
import re
import tempfile
from itertools import pairwise
from pathlib import Path

from bench.harness import Run, show, streamlm

CONTEXT = "it was the best of"


def load(model: Path, texts: list[Path], memory: str) -> tuple[Run, int]:
    os.sync()
    run = streamlm("ingest", model, *texts, "--memory", memory, "--json")
    tokens, size = json.loads(run.output)["tokens"], model.stat().st_size
    show(f"{tokens:,} tokens, --memory {memory}", f"{run.seconds:.1f} s, {size / 1e6:,.0f} MB")
    show("  processor time a token", f"{run.processor_seconds / tokens * 1e9:.0f} ns")
    show("  cores busy", f"{run.processor_seconds / run.seconds:.2f}")
    show("  bytes written, over the model's", f"{run.written_bytes / size:.2f}")
    show("  peak memory", f"{run.peak_bytes / 1e6:,.0f} MB")
    return run, tokens


def judge_progress(run: Run) -> None:
    """A stage ends between its last line and the next stage's first."""
    times = [0.0, *(at for at, _ in run.log), run.seconds]
    show("  longest silence", f"{max(later - at for at, later in pairwise(times)):.0f} s")
    for at, line in run.log:
        if left := re.search(r"(\w+): [^:]*, (\d+):(\d+):(\d+) left", line):
            end = at + int(left[2]) * 3600 + int(left[3]) * 60 + int(left[4])
            show(f"  at {at:.0f} s, {left[1]} expects to end at", f"{end:.0f} s")


def query(model: Path, test: Path) -> None:
    for label, arguments, times in (
        ("ppl of the test text", ("ppl", model, test), 2),
        ("one predict", ("predict", model, CONTEXT), 5),
    ):
        runs = [streamlm(*arguments) for _ in range(times)]
        figures = ", ".join(f"{run.seconds:.2f} s" for run in runs)
        show(label, f"{figures}; {runs[-1].peak_bytes / 1e6:,.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of text files; the first is the smaller load")
    parser.add_argument("test", type=Path)
    parser.add_argument("--memory", default="1G", help="for the loads")
    parser.add_argument("--keep", type=Path, help="where to leave the large model")
    given = parser.parse_args()
    texts = sorted(given.folder.iterdir())
    with tempfile.TemporaryDirectory(prefix="streamlm-bench-") as folder:
        first, small, large = (Path(folder, f"{name}.db") for name in ("first", "small", "large"))
        streamlm("ingest", first, given.test, "--memory", "16M")  # compiles what it must
        smaller, few = load(small, texts[:1], given.memory)
        larger, many = load(given.keep or large, texts, given.memory)
        ratio = larger.processor_seconds / many / (smaller.processor_seconds / few)
        show("  processor time a token, over the smaller load's", f"{ratio:.2f}")
        judge_progress(larger)
        query(given.keep or large, given.test)


if __name__ == "__main__":
    main()
