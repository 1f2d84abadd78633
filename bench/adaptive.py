"""The perplexity of `adaptive` and of `mkn` at order 5, before and after tuning on --dev.

With --dev it also learns word classes, and measures what they give and what they cost.
"""

from contextlib import ExitStack
from functools import partial
from pathlib import Path

from bench.harness import corpus_from_arguments, seconds_of, show
from streamlm import Model

MEMORY = "3G"
SPECS = ("mkn", "adaptive:cache=false", "adaptive")
WITH_CLASSES = ("class", "adaptive:classes=true,cache=false", "adaptive:classes=true")
LEAST_CLASSES_RATIO = 0.2


def main() -> None:
    with corpus_from_arguments(__doc__) as corpus:
        path = corpus.scratch / "model.db"
        with Model.create(path, 5, memory=MEMORY) as model:
            model.ingest_files([corpus.train, *filter(None, [corpus.more])])
        show("estimator", "perplexity  without OOVs")
        evaluate(path, corpus.test, "untuned")
        if corpus.dev:
            for spec in ("mkn", "adaptive"):
                with Model(path, spec, memory=MEMORY) as model:
                    model.tune_files(corpus.dev)
            evaluate(path, corpus.test, "tuned")
            classes(path, corpus.dev, corpus.test)


def classes(path: Path, dev: Path, test: Path) -> None:
    size = path.stat().st_size
    with Model(path, WITH_CLASSES[-1], memory=MEMORY) as model:
        show("tuning with classes", f"{seconds_of(partial(model.tune_files, dev)):.1f} s")
    show("the file with classes", f"{path.stat().st_size / size:.1f} times as large")
    evaluate(path, test, "tuned", WITH_CLASSES)
    for threads, label in ((1, "one thread"), (None, "all threads")):
        speeds(path, test, threads, label)


def speeds(path: Path, test: Path, threads: int | None, label: str) -> None:
    """The best of three passes each, in turn, so that a change in the machine's pace hits all."""
    with ExitStack() as stack:
        models = [
            stack.enter_context(Model(path, spec, memory=MEMORY, threads=threads))
            for spec in ("mkn", "adaptive", WITH_CLASSES[-1])
        ]
        passes = [[seconds_of(partial(m.evaluate_files, test)) for m in models] for _ in range(3)]
    mkn, plain, with_classes = map(min, zip(*passes, strict=True))
    verdict = "met" if mkn / with_classes >= LEAST_CLASSES_RATIO else "MISSED"
    show(f"{label}: adaptive", f"{mkn / plain:.2f} of mkn's speed")
    show(f"{label}: with classes", f"{mkn / with_classes:.2f} ({LEAST_CLASSES_RATIO} {verdict})")


def evaluate(path: Path, test: Path, label: str, specs: tuple[str, ...] = SPECS) -> None:
    for spec in specs:
        with Model(path, spec, memory=MEMORY) as model:
            result = model.evaluate_files(test)
        show(
            f"{spec}, {label}", f"{result.perplexity:10.2f}{result.perplexity_excluding_oov:14.2f}"
        )


if __name__ == "__main__":
    main()
