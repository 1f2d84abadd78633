"""Ranks every estimator at order 5, as the Markdown table in docs/quality.md.

Each is scored as it comes, and with --dev, again after tuning. The rank follows the last perplexity
without unknown words, since estimators differ widely in what they set aside for those.
"""

import warnings
from pathlib import Path

from bench.harness import corpus_from_arguments
from streamlm import Evaluation, Model, StreamlmWarning
from streamlm.estimators.registry import estimator_classes, parse_estimator

MEMORY = "3G"
SPECS = (
    *sorted(estimator_classes()),
    "adaptive:cache=false",
    "adaptive:classes=true",
    "mkn:interpolate=false",
    "kn:interpolate=false",
    "katz:cutoff=0/0/1",
    "jelinek-mercer:tie=average",
    "jelinek-mercer:tie=count",
    "witten-bell:interpolate=false",
    "absolute:interpolate=false",
    "absolute:flat=true",
    "linear:flat=true",
)


def main() -> None:
    with corpus_from_arguments(__doc__) as corpus:
        path = corpus.scratch / "model.db"
        with Model.create(path, 5, memory=MEMORY) as model:
            model.ingest_files([corpus.train, *filter(None, [corpus.more])])
        specs = [spec for spec in SPECS if corpus.dev or not parse_estimator(spec).needs_classes]
        print_table({spec: evaluations(path, spec, corpus.test, corpus.dev) for spec in specs})


def print_table(results: dict[str, list[Evaluation]]) -> None:
    ranked = [spec for spec in results if not results[spec][0].caveat]
    ranked.sort(key=lambda spec: results[spec][-1].perplexity_excluding_oov)
    print("| Rank | Estimator | Untuned | Tuned |\n|---|---|---|---|")
    for rank, spec in enumerate(ranked, 1):
        untuned, tuned, *_ = *map(figures, results[spec]), ""
        if parse_estimator(spec).needs_classes:
            untuned, tuned = "", untuned
        print(f"| {rank} | `{spec}` | {untuned} | {tuned} |")
    print(f"\nNot ranked, for want of probabilities: {', '.join(sorted({*results} - {*ranked}))}")


def evaluations(path: Path, spec: str, test: Path, dev: Path | None) -> list[Evaluation]:
    """Untuned, and then tuned if there is anything to fit. Word classes exist only once tuned."""
    needs_classes = parse_estimator(spec).needs_classes
    with Model(path, spec, memory=MEMORY) as model:
        found = [] if needs_classes else [model.evaluate_files(test)]
        with warnings.catch_warnings(action="ignore", category=StreamlmWarning):
            if dev and (model.tune_files(dev).parameters or needs_classes):
                found.append(model.evaluate_files(test))
                model.untune()
    return found


def figures(result: Evaluation) -> str:
    return f"{result.perplexity:,.2f} ({result.perplexity_excluding_oov:,.2f})".replace("inf", "∞")


if __name__ == "__main__":
    main()
