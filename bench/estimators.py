"""Scoring speed of each estimator at order 5, as a ratio to `mkn`'s in the same run.

With --dev, also the time that tuning takes for some of them, and the perplexity it leads to.
"""

import time
from functools import partial
from pathlib import Path

from bench.harness import Corpus, best_of, corpus_from_arguments, seconds_of, show
from streamlm import Model
from streamlm.estimators.registry import estimator_classes

MEMORY = "3G"
LEAST_ADAPTIVE_RATIO = 0.25
TUNED = ("mkn", "witten-bell", "jelinek-mercer:tie=average")


def main() -> None:
    with corpus_from_arguments(__doc__) as corpus:
        path = corpus.scratch / "model.db"
        with Model.create(path, 5, memory=MEMORY) as model:
            model.ingest_files(corpus.train)
        scoring(path, corpus)
        if corpus.dev:
            tuning(path, corpus)


def scoring(path: Path, corpus: Corpus) -> None:
    show("estimator", "M tokens/s  of mkn  first pass  perplexity")
    rates = {}
    for spec in ["mkn", *sorted(estimator_classes().keys() - {"mkn"}), "adaptive:cache=false"]:
        with Model(path, spec, memory=MEMORY) as model:
            start = time.perf_counter()
            result = model.evaluate_files(corpus.test)
            cold = time.perf_counter() - start
            rates[spec] = result.tokens / best_of(2, partial(model.evaluate_files, corpus.test))
        speeds = f"{rates[spec] / 1e6:10.2f}  {rates[spec] / rates['mkn']:6.2f}  {cold:8.2f} s"
        show(spec, f"{speeds}  {result.perplexity:10.2f}")
    ratio = rates["adaptive"] / rates["mkn"]
    verdict = "met" if ratio >= LEAST_ADAPTIVE_RATIO else "MISSED"
    show(f"adaptive at {LEAST_ADAPTIVE_RATIO} of mkn or more", f"{ratio:.2f}, {verdict}")


def tuning(path: Path, corpus: Corpus) -> None:
    for spec in TUNED:
        with Model(path, spec, memory=MEMORY) as model:
            seconds = seconds_of(partial(model.tune_files, corpus.dev))
            perplexity = model.evaluate_files(corpus.test).perplexity
        show(f"tune {spec}", f"{seconds:.1f} s; test perplexity then {perplexity:.2f}")


if __name__ == "__main__":
    main()
