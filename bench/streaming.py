"""Continuous ingestion: memory, the dedupe filter, and 200 kills. bench.peer times the commits."""

import json
import random
import statistics
import subprocess
import time
from pathlib import Path

from bench.harness import (
    STREAMLM,
    Corpus,
    best_of,
    corpus_from_arguments,
    seconds_of,
    show,
    streamlm,
)
from streamlm import Model
from streamlm.store.snapshot import read_model

KILLS, COMMITS = 200, 1000


def keep_learning(corpus: Corpus, path: Path, rebuild_seconds: float | None) -> None:
    """Adds the test text's start to the model."""
    lines, model = corpus.test.read_text(encoding="utf-8").splitlines(), Model(path)
    queries, fresh = lines[-20_000:], iter(lines)

    def query_speed(when: str) -> None:
        model.close()
        cold = seconds_of(lambda: model.score_batch(queries))
        warm = best_of(3, lambda: model.score_batch(queries))
        show(f"{len(queries):,} lines scored {when}", f"{cold:.2f} s cold, {warm:.3f} s warm")

    def next_lines(tokens: int) -> list[str]:
        taken = []
        while tokens > 0:
            taken.append(next(fresh))
            tokens -= len(taken[-1].split()) + 1
        return taken

    query_speed("before the commits")
    rounds = []
    for _ in range(7):
        added = next_lines(10_000)
        adding = seconds_of(lambda added=added: model.ingest(added))
        one = adding + seconds_of(lambda added=added: model.score(added[0]))
        rounds.append((adding, one, one + seconds_of(lambda added=added: model.score_batch(added))))
    labels = "add 10,000 tokens", "  and score a sentence of them", "  and score all of them"
    for label, seconds in zip(
        labels, map(statistics.median, zip(*rounds, strict=True)), strict=True
    ):
        ratio = (
            f"  {rebuild_seconds / seconds:,.0f}x as fast as a rebuild" if rebuild_seconds else ""
        )
        show(label, f"{seconds:.3f} s{ratio}")
    commits = [seconds_of(lambda: model.ingest([next(fresh)])) * 1e3 for _ in range(COMMITS)]
    figures = f"median {statistics.median(commits):.1f} ms, worst {max(commits):.0f} ms"
    show(f"{COMMITS:,} one-sentence commits", f"{figures}, {model.info()['segments']} segments")
    query_speed("after them")


def bounded_memory(corpus: Corpus) -> None:
    per_token = []
    for texts in filter(all, ([corpus.train], [corpus.train, corpus.more])):
        model = corpus.scratch / f"{len(texts)}.db"
        run = streamlm("ingest", model, *texts, "--memory", "1G", "--json")
        tokens = json.loads(run.output)["tokens"]
        per_token.append(run.seconds / tokens)
        figures = f"{run.seconds:.1f} s, {per_token[-1] / per_token[0]:.2f}x the time per token"
        show(f"ingest {tokens:,} tokens, --memory 1G", f"{figures}, {run.peak_bytes / 1e6:,.0f} MB")
    for memory in ("1G", "256M"):
        run = streamlm("ppl", model, corpus.test, "--memory", memory)
        show(
            f"ppl from that model, --memory {memory}",
            f"{run.seconds:.1f} s, {run.peak_bytes / 1e6:,.0f} MB",
        )


def dedupe(corpus: Corpus, lines: int = 1_000_000) -> None:
    model = Model.create(corpus.scratch / "dedupe.db", 1)
    distinct = (f"{number // 1000} {number % 1000}" for number in range(lines))
    start = time.perf_counter()
    skipped = model.ingest(distinct, dedupe=True).duplicates
    rate, size = lines / (time.perf_counter() - start), model.info()["bytes"] / lines
    show(
        f"dedupe of {lines:,} distinct lines",
        f"{skipped} skipped, {rate:,.0f} lines/s, {size:.1f} bytes a line",
    )


def kills(corpus: Corpus) -> None:
    """The text grows between kills, so that each run has counting, committing and merging to do."""
    lines = corpus.test.read_bytes().splitlines(keepends=True)
    text, killed, clean = (corpus.scratch / name for name in ("growing", "killed.db", "clean.db"))
    command, moments = (
        [*STREAMLM, "ingest", killed, text, "--follow", "--commit-every", "0.01"],
        random.Random(0),
    )
    Model.create(killed).close()
    step = len(lines) // KILLS // 2 + 1
    with open(text, "wb", buffering=0) as text_so_far:
        for number in range(KILLS):
            with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
                deadline = time.monotonic() + moments.uniform(0.2, 0.6)
                for line in lines[number * step : (number + 1) * step]:
                    text_so_far.write(line)
                    time.sleep(max(deadline - time.monotonic(), 0) and 0.4 / step)
                process.kill()
    learned = Model(killed).info()["sentences"]
    for model in (killed, clean):
        streamlm("ingest", model, text)
    streamlm("check", killed)
    same = _contents(killed) == _contents(clean)
    show(
        f"{KILLS} kills ({learned:,} sentences committed among them)",
        "same counts" if same else "DIFFERENT",
    )


def _contents(path: Path) -> list[bytes]:
    with read_model(path) as snapshot:
        whole = [chunk._replace(starts=chunk.sizes) for chunk in snapshot.counts.in_order()]
    return [b"".join(part.tobytes() for part in column) for column in zip(*whole, strict=True)]


if __name__ == "__main__":
    with corpus_from_arguments(__doc__) as given:
        streamlm("ingest", given.scratch / "warm-up.db", given.test, "--memory", "64M")
        streamlm("ppl", given.scratch / "warm-up.db", given.test, "--memory", "64M")
        bounded_memory(given)
        dedupe(given)
        kills(given)
