"""The perplexity of `adaptive` and of `mkn` at order 5, before and after tuning on --dev.

With --dev it also learns word classes, and measures what they give and what they cost.
"""

from functools import partial
from pathlib import Path

from bench.harness import best_of, corpus_from_arguments, seconds_of, show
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
    seconds = {}
    for spec in ("mkn", "adaptive", *WITH_CLASSES):
        with Model(path, spec, memory=MEMORY) as model:
            seconds[spec] = best_of(3, partial(model.evaluate_files, test))
        show(spec, f"{seconds['mkn'] / seconds[spec]:.2f} of mkn's speed")
    met = seconds["mkn"] / seconds[WITH_CLASSES[-1]] >= LEAST_CLASSES_RATIO
    show(f"classes at {LEAST_CLASSES_RATIO} of mkn or more", "met" if met else "MISSED")


def evaluate(path: Path, test: Path, label: str, specs: tuple[str, ...] = SPECS) -> None:
    for spec in specs:
        with Model(path, spec, memory=MEMORY) as model:
            result = model.evaluate_files(test)
        show(
            f"{spec}, {label}", f"{result.perplexity:10.2f}{result.perplexity_excluding_oov:14.2f}"
        )


if __name__ == "__main__":
    main()
