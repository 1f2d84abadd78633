"""Size against quality for exact, pruned, tiered, frozen and compact models, at order 5.

Sizes are whole files, per n-gram of the exact model. An error is the mean absolute difference in
log10 score per test token, from the exact model under the same estimator. It prints a table and
redraws docs/approximation.png. With --more, it also measures a few models of all the text.

If BENCH_KEEP names a file, results are kept there, and a second run measures only the rest.
"""

import json
import os
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench.harness import all_training_text, corpus_from_arguments
from streamlm import Model
from streamlm.base.errors import import_extra
from streamlm.base.ids import BOS
from streamlm.base.resources import Resources
from streamlm.counting.word_table import Marking
from streamlm.kinds import open_scorer
from streamlm.store.lexicon import Lexicon
from streamlm.store.snapshot import read_model

ORDER, COMMITS, MEMORY = 5, 200, "2G"
PLOT = Path(__file__).resolve().parent.parent / "docs" / "approximation.png"
# Those that are drawn, with their markers.
FAMILIES = {
    "exact": "*",
    "tiered (errors are probed)": "s",
    "tiered, filters dropped": "o",
    "pruned by count": "^",
    "pruned by entropy": "v",
    "frozen": "D",
    "quantized": "P",
    "pruned, then quantized": "p",
    "golomb": "X",
}


class Scored(NamedTuple):
    """A value for each token."""

    log10: np.ndarray
    matched: np.ndarray  # the order of the longest n-gram found
    longest: np.ndarray  # the order of the longest n-gram that ends here


class Point(NamedTuple):
    size: float
    perplexity: float | None = None  # under mkn, where it is a true one
    mkn_error: float | None = None
    stupid_error: float | None = None
    remark: str = ""


Trial = tuple[str, str, Callable[[], Point]]  # a family, its options, and how to measure it


def scored_parts(model: Path, estimator: str | None, text: Path) -> Iterator[Scored]:
    resources = Resources.of(MEMORY)
    with read_model(model) as snapshot, open(text, "rb") as file:
        scorer = open_scorer(snapshot, estimator, resources)
        lexicon = Lexicon(snapshot.words, resources.memory)
        while lines := file.readlines(16 << 20):
            ids = lexicon.encode(b"".join(lines), Marking(bos=True, eos=True)).ids
            scorer.expect(len(ids))
            (probabilities, matched), predicted = scorer.score(ids), ids != BOS
            places = np.arange(len(ids))
            longest = np.minimum(places - np.maximum.accumulate(places * ~predicted) + 1, ORDER)
            columns = np.log10(probabilities), matched.astype(int), longest
            yield Scored(*(column[predicted] for column in columns))


class Comparison:
    """Makes the exact model of a text, and measures others against it."""

    def __init__(self, train: Path, test: Path, scratch: Path) -> None:
        self._train, self._test, self._scratch = train, test, scratch
        self._truths: dict[str, Scored] = {}

    def exact(self) -> Point:
        size, ngrams = self._size(self._exact), sum(self._info["ngrams"])
        remark = f"{self._info['tokens']:,} tokens, {ngrams:,} n-grams"
        return Point(size, _perplexity(self._truth("mkn")), 0, 0, remark)

    def exact_in_commits(self) -> Point:
        return Point(self._size(self._ingested(self._vacant(), COMMITS)))

    def tiered(self, *, hinted: bool, commits: int = 1) -> Point:
        """Over many commits, false positives reach the counts too."""
        capacity = self._info["tokens"] if hinted else None
        path = self._ingested(self._vacant(), commits, bloom=True, bloom_capacity=capacity)
        remark = f"{self._size(path):.2f} bytes before `compact`" if commits > 1 else ""
        if commits > 1:
            Model(path, memory=MEMORY).compact()
        errors = (self._error(path, f"{name}:probe=true", name) for name in ("mkn", "stupid"))
        return Point(self._size(path), _perplexity(self._score(path, "mkn")), *errors, remark)

    def without_filters(self) -> Point:
        path = self._ingested(self._vacant(), bloom=True, bloom_capacity=self._info["tokens"])
        Model(path, memory=MEMORY).compact(drop_filters=True)
        return self._counted(path)

    def pruned(self, **limit: Any) -> Point:
        Model(self._exact, memory=MEMORY).prune(path := self._vacant(), **limit)
        return self._counted(path)

    def frozen(self, bits: int) -> Point:
        Model(self._exact, memory=MEMORY).export(path := self._vacant(), "bloom", bits=bits)
        found, truth = self._score(path, "stupid"), self._truth("stupid")
        invented = (found.matched - truth.matched).sum() / (truth.longest - truth.matched).sum()
        remark = f"{invented:.3%} of absent n-grams found"
        return Point(self._size(path), None, None, _error(found, truth), remark)

    def compact(self, format: str, **options: Any) -> Point:
        """Its perplexity is not a true one, and it has only the estimator of its export."""
        Model(self._exact, "mkn", memory=MEMORY).export(path := self._vacant(), format, **options)
        return Point(self._size(path), None, self._error(path, None, "mkn"))

    @cached_property
    def _exact(self) -> Path:
        return self._ingested(self._vacant("exact.db"))

    @cached_property
    def _info(self) -> dict[str, Any]:
        return Model(self._exact).info()

    def _ingested(self, path: Path, commits: int = 1, **options: Any) -> Path:
        with Model.create(path, ORDER, memory=MEMORY, **options) as model:
            if commits == 1:
                model.ingest_files(self._train)
            else:
                lines = self._train.read_text("utf-8").splitlines()
                for start in range(0, len(lines), step := -(-len(lines) // commits)):
                    model.ingest(lines[start : start + step])
        return path

    def _counted(self, path: Path) -> Point:
        mkn = self._score(path, "mkn")
        errors = _error(mkn, self._truth("mkn")), self._error(path, "stupid", "stupid")
        return Point(self._size(path), _perplexity(mkn), *errors)

    def _error(self, path: Path, estimator: str | None, against: str) -> float:
        return _error(self._score(path, estimator), self._truth(against))

    def _truth(self, estimator: str) -> Scored:
        if estimator not in self._truths:
            self._truths[estimator] = self._score(self._exact, estimator)
        return self._truths[estimator]

    def _score(self, path: Path, estimator: str | None) -> Scored:
        parts = zip(*scored_parts(path, estimator, self._test), strict=True)
        return Scored(*map(np.concatenate, parts))

    def _size(self, path: Path) -> float:
        return path.stat().st_size / sum(self._info["ngrams"])

    def _vacant(self, name: str = "other.db") -> Path:
        (path := self._scratch / name).unlink(missing_ok=True)
        return path


def _error(found: Scored, truth: Scored) -> float:
    return float(np.abs(found.log10 - truth.log10).mean())


def _perplexity(scored: Scored) -> float:
    return float(10 ** -scored.log10.mean())


def drawn_trials(c: Comparison) -> Iterator[Trial]:
    yield "exact", "", c.exact
    for quantize, bits in ((8, 12), (4, 8)):
        options = f"--quantize {quantize}"
        yield "quantized", options, partial(c.compact, "quantized", quantize=quantize)
        golomb = partial(c.compact, "golomb", quantize=quantize, bits=bits)
        yield "golomb", f"{options} --bits {bits}", golomb
    for counts in ("1,1,1,1,2", "1,1,1,2", "1,1,2", "1,2"):
        yield "pruned by count", f"--min-count {counts}", partial(c.pruned, min_count=counts)
    for counts in ("1,1,1,2", "1,1,2"):
        both = partial(c.compact, "quantized", quantize=8, min_count=counts)
        yield "pruned, then quantized", f"--min-count {counts} --quantize 8", both
    for threshold in (1e-8, 1e-7):
        yield "pruned by entropy", f"--entropy {threshold}", partial(c.pruned, entropy=threshold)
    for bits in (4, 8, 12):
        yield "frozen", f"--bits {bits}", partial(c.frozen, bits)
    yield "tiered (errors are probed)", "--bloom-capacity", partial(c.tiered, hinted=True)
    yield "tiered, filters dropped", "", c.without_filters


def stream_trials(c: Comparison) -> Iterator[Trial]:
    yield "tiered, no hint", "--bloom", partial(c.tiered, hinted=False)
    streamed = f"in {COMMITS} commits"
    yield f"tiered, {streamed}", "--bloom", partial(c.tiered, hinted=False, commits=COMMITS)
    yield f"exact, {streamed}", "", c.exact_in_commits


def large_trials(c: Comparison) -> Iterator[Trial]:
    yield "large, exact", "", c.exact
    yield "large, tiered", "--bloom-capacity", partial(c.tiered, hinted=True)
    yield "large, pruned", "--min-count 1,1,2", partial(c.pruned, min_count="1,1,2")
    yield "large, frozen", "--bits 12", partial(c.frozen, 12)


def measured(trials: Iterator[Trial], kept: Path) -> Iterator[tuple[str, Point]]:
    """Each trial's family and point. It prints their rows as they come."""
    points = json.loads(kept.read_text()) if kept.exists() else {}
    for family, options, measure in trials:
        if (label := f"{family} `{options}`" if options else family) not in points:
            points[label] = measure()
            kept.write_text(json.dumps(points))
        point = Point(*points[label])
        figures = zip(point, (2, 2, 4, 4), strict=False)
        cells = ("" if figure is None else f"{figure:.{digits}f}" for figure, digits in figures)
        print(f"| {' | '.join([label, *cells, point.remark])} |", flush=True)
        yield family, point


def draw(points: list[tuple[str, Point]]) -> None:
    figure = import_extra("matplotlib.figure", "plot", "the plot").Figure((12, 4), layout="tight")
    left, middle, right = panels = figure.subplots(1, 3, sharex=True)
    for number, (family, marker) in enumerate(FAMILIES.items()):
        own = sorted((point for name, point in points if name == family), key=lambda p: p.size)
        sizes, *measures, _ = zip(*own, strict=True)
        style = {"color": f"C{number}", "marker": marker, "markersize": 7}
        left.plot([], [], label=family, **style)
        for axes, values in zip(panels, measures, strict=True):
            if None not in values:
                axes.plot(sizes, values, **style)
    left.set(title="Modified Kneser-Ney", ylabel="perplexity")
    middle.set(title="Modified Kneser-Ney", ylabel="mean error per token (log10)")
    right.set(title="Stupid backoff", ylabel="mean error per token (log10)")
    for axes in panels:
        axes.set(xlabel="bytes per n-gram of the exact model", xlim=(0, None))
        axes.grid(alpha=0.3)
    left.legend(fontsize=8)
    figure.savefig(PLOT, dpi=100)


def main() -> None:
    with corpus_from_arguments(__doc__) as corpus:
        kept = Path(os.getenv("BENCH_KEEP") or corpus.scratch / "points.json")
        print(
            "| Model | Bytes | Perplexity | `mkn` error | `stupid` error | |\n" + "|---" * 6 + "|"
        )
        small = Comparison(corpus.train, corpus.test, corpus.scratch)
        draw(list(measured(drawn_trials(small), kept)))
        list(measured(stream_trials(small), kept))
        if corpus.more:
            large = Comparison(all_training_text(corpus), corpus.test, corpus.scratch)
            list(measured(large_trials(large), kept))


if __name__ == "__main__":
    main()
