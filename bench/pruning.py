"""Size against perplexity for count and entropy pruning, and `--max-size` beside pruning once."""

import json
from pathlib import Path

from bench.harness import Corpus, Run, corpus_from_arguments, show, streamlm

ESTIMATORS = ("mkn", "katz")
MIN_COUNTS = ("1,2", "1,4")
THRESHOLDS = ("1e-7", "1e-6")


def report(label: str, model: Path, run: Run, corpus: Corpus, estimators: tuple[str, ...]) -> None:
    info = json.loads(streamlm("info", model, "--json").output)
    figures = [f"{sum(info['ngrams']):>11,} n-grams", f"{info['bytes'] / 2**20:6.1f} MiB"]
    for estimator in estimators:
        scores = json.loads(streamlm("ppl", model, corpus.test, "-e", estimator, "--json").output)
        figures.append(f"{estimator} {scores['perplexity']:6.2f}")
    show(label, "  ".join([*figures, f"({run.seconds:.1f} s, {run.peak_bytes >> 20} MiB)"]))


def prune(model: Path, corpus: Corpus, *options: object, estimators: tuple[str, ...]) -> None:
    pruned = corpus.scratch / "pruned.db"
    run = streamlm("prune", model, *options, "-o", pruned, "--force")
    report(" ".join(map(str, ("prune", *options))), pruned, run, corpus, estimators)


def size_against_perplexity(corpus: Corpus) -> None:
    model = corpus.scratch / "train.db"
    report("ingest", model, streamlm("ingest", model, corpus.train), corpus, ESTIMATORS)
    for min_count in MIN_COUNTS:
        prune(model, corpus, "--min-count", min_count, estimators=ESTIMATORS)
    for estimator in ESTIMATORS:
        for threshold in THRESHOLDS:
            prune(model, corpus, "--entropy", threshold, "-e", estimator, estimators=(estimator,))


def budget_against_pruning_once(corpus: Corpus, texts: list[Path]) -> None:
    exact, budgeted = corpus.scratch / "exact.db", corpus.scratch / "budgeted.db"
    report("ingest, all the text", exact, streamlm("ingest", exact, *texts), corpus, ("mkn",))
    quarter = exact.stat().st_size // 4
    run = streamlm("ingest", budgeted, *texts, "--max-size", quarter)
    report(f"ingest --max-size {quarter}", budgeted, run, corpus, ("mkn",))
    prune(exact, corpus, "--min-count", "1,2", estimators=("mkn",))
    prune(exact, corpus, "--target-size", quarter, estimators=("mkn",))


def main() -> None:
    with corpus_from_arguments(__doc__) as corpus:
        size_against_perplexity(corpus)
        if corpus.more:
            budget_against_pruning_once(corpus, [corpus.train, corpus.more])


if __name__ == "__main__":
    main()
