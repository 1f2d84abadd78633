"""The perplexity of `adaptive` and of `mkn` at order 5, before and after tuning on --dev."""

from pathlib import Path

from bench.harness import corpus_from_arguments, show
from streamlm import Model

MEMORY = "3G"
SPECS = ("mkn", "adaptive:cache=false", "adaptive")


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


def evaluate(path: Path, test: Path, label: str) -> None:
    for spec in SPECS:
        with Model(path, spec, memory=MEMORY) as model:
            result = model.evaluate_files(test)
        show(
            f"{spec}, {label}", f"{result.perplexity:10.2f}{result.perplexity_excluding_oov:14.2f}"
        )


if __name__ == "__main__":
    main()
