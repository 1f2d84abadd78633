"""How long new text takes to show while a follower has big work to do, at order 5.

The model is made of `train` and --more. Then a log gains lines of `test`, and a reader waits for
each of some marked lines. The follower commits every two seconds, so that is the least to expect.
"""

import contextlib
import itertools
import shutil
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from bench.harness import STREAMLM, Corpus, all_training_text, corpus_from_arguments, show
from streamlm import Model
from streamlm.base.resources import Resources
from streamlm.ingest.ingestion import Ingestion, IngestOptions
from streamlm.ingest.learner import Learner
from streamlm.store.features import Fading
from streamlm.store.snapshot import read_model
from streamlm.store.writer import write_model

ORDER, TICK_SECONDS, LINES_PER_TICK = 5, 0.2, 20
SETTLING_SECONDS = 4  # after the work, while the file shrinks

Check = Callable[[dict], bool]


class Unmerging(Learner):
    def tidy(self) -> None:
        pass


def watch(label: str, path: Path, test: Path, is_done: Check, *options: object) -> None:
    (log := path.with_suffix(".log")).write_text("")
    lines = itertools.cycle(test.read_text().splitlines(keepends=True))
    command = [*STREAMLM, "ingest", path, log, "--follow", *options]
    waiting: dict[str, float] = {}
    delays, start, done_at = [], time.monotonic(), 0.0
    with Model(path) as model, open(log, "a") as file, contextlib.ExitStack() as stack:
        ngrams = sum(model.info()["ngrams"])
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        follower = stack.enter_context(subprocess.Popen(list(map(str, command)), **quiet))
        stack.callback(follower.terminate)
        for tick in itertools.count():
            if follower.poll() is not None:
                raise SystemExit(f"{command} failed")
            if not done_at and is_done(model.info()):
                done_at = time.monotonic()
            if not done_at or time.monotonic() < done_at + SETTLING_SECONDS:
                mark = f"{path.stem}-mark-{tick}"  # often enough to outlast pruning and fading
                file.writelines([*itertools.islice(lines, LINES_PER_TICK), f"{mark}\n" * 20])
                file.flush()
                waiting[mark] = time.monotonic()
            elif not waiting:
                break
            time.sleep(TICK_SECONDS)
            for mark in list(itertools.takewhile(model.count, waiting)):
                delays.append(time.monotonic() - waiting.pop(mark))
    done = f"done after {done_at - start:.0f} s"
    show(f"{label} of {ngrams:,} n-grams", f"{done}; the longest wait was {max(delays):.1f} s")


def merge(path: Path, test: Path, text: Path) -> int:
    """`text` becomes a second segment, so that a merge is due. Returns the tokens of both."""
    with write_model(path, Resources.of()) as writer:
        Ingestion(Unmerging(writer), IngestOptions()).take_files([str(text)])
        first, tokens = writer.state.segments[0], writer.state.tokens

    def is_merged(_: dict) -> bool:
        with read_model(path) as snapshot:
            return first not in snapshot.state.segments

    watch("a merge", path, test, is_merged)
    return tokens


def fading_step(path: Path, test: Path) -> None:
    with write_model(path, Resources.of()) as writer, writer.transaction() as transaction:
        tokens = writer.state.tokens
        transaction.set_fading(Fading(half_life=tokens, since_step=tokens // 4))
    watch("a fading step", path, test, lambda info: info["faded_tokens"] > 0)


def pruning(path: Path, test: Path) -> None:
    with Model(path) as model:
        model.compact()
    limit = int(0.98 * path.stat().st_size)
    watch("pruning", path, test, lambda info: not info["exact"], "--max-size", limit)


def recount(path: Path, test: Path, text: Path, tokens: int) -> None:
    with Model.create(path, ORDER, window=int(tokens / 1.19)) as model:
        model.ingest_files(text)
    watch("a window's recount", path, test, lambda info: info["tokens"] < tokens)


def halves(text: Path) -> list[Path]:
    parts = [text.with_suffix(f".{number}.txt") for number in (1, 2)]
    with open(text, "rb") as file:
        parts[0].write_bytes(file.read(text.stat().st_size // 2) + file.readline())
        parts[1].write_bytes(file.read())
    return parts


def measure(corpus: Corpus) -> None:
    text, merged = all_training_text(corpus), corpus.scratch / "merged.db"
    first, second = halves(text)
    with Model.create(merged, ORDER) as model:
        model.ingest_files(first)
    tokens = merge(merged, corpus.test, second)
    fading_step(shutil.copy(merged, corpus.scratch / "faded.db"), corpus.test)
    pruning(shutil.copy(merged, corpus.scratch / "pruned.db"), corpus.test)
    recount(corpus.scratch / "window.db", corpus.test, text, tokens)


def main() -> None:
    with corpus_from_arguments(__doc__) as corpus:
        measure(corpus)


if __name__ == "__main__":
    main()
