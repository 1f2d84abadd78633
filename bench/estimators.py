"""Scoring speed of each estimator at order 5, as a ratio to `mkn`'s in the same run.

It scores the first 20,000 lines of the test text. With --dev, it also times `tune -e mkn`.
A whole-model estimator that cannot hold the model in MEMORY is reported as refused.
"""

from functools import partial
from itertools import islice
from pathlib import Path

from bench.harness import best_of, corpus_from_arguments, seconds_of, show
from streamlm import Model, ModelError
from streamlm.estimators.registry import estimator_classes

MEMORY = "3G"
TEST_LINES = 20_000
LEAST_ADAPTIVE_RATIO = 0.25


def main() -> None:
    with corpus_from_arguments(__doc__) as corpus:
        path, test = corpus.scratch / "model.db", corpus.scratch / "opening.txt"
        with corpus.test.open("rb") as lines:
            test.write_bytes(b"".join(islice(lines, TEST_LINES)))
        with Model.create(path, 5, memory=MEMORY) as model:
            model.ingest_files(corpus.train)
            scoring(path, test)
            if corpus.dev:
                show("tune -e mkn", f"{seconds_of(partial(model.tune_files, corpus.dev)):.1f} s")


def scoring(path: Path, test: Path) -> None:
    show("estimator", "M tokens/s  of mkn  first pass  perplexity")
    rates = {}
    for spec in [
        "mkn",
        *sorted(estimator_classes().keys() - {"mkn", "class"}),
        "adaptive:cache=false",
    ]:
        with Model(path, spec, memory=MEMORY) as model:
            evaluate = partial(model.evaluate_files, test)
            try:
                cold, result = seconds_of(evaluate), evaluate()
            except ModelError as refusal:
                show(spec, f"refused: {refusal}")
                continue
            rates[spec] = result.tokens / best_of(3, evaluate)
        speeds = f"{rates[spec] / 1e6:10.2f}  {rates[spec] / rates['mkn']:6.2f}  {cold:8.2f} s"
        show(spec, f"{speeds}  {result.perplexity:10.2f}")
    ratio = rates["adaptive"] / rates["mkn"]
    verdict = "met" if ratio >= LEAST_ADAPTIVE_RATIO else "MISSED"
    show(f"adaptive at {LEAST_ADAPTIVE_RATIO} of mkn or more", f"{ratio:.2f}, {verdict}")


if __name__ == "__main__":
    main()
