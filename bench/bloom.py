"""Size against quality for exact, pruned, tiered, frozen and compact models, at order 5.

Sizes are whole files, per n-gram of the exact model. An error is the mean absolute difference in
log10 score per test token, from the exact model under the same estimator. It redraws
docs/approximation.png.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench.harness import all_training_text, corpus_from_arguments, show, streamlm
from streamlm import Model
from streamlm.base.errors import import_extra
from streamlm.base.ids import BOS
from streamlm.base.resources import Resources
from streamlm.counting.word_table import Marking
from streamlm.kinds import open_scorer
from streamlm.store.lexicon import Lexicon
from streamlm.store.snapshot import read_model

ORDER, COMMITS, MEMORY = 5, 200, "4G"
PLOT = Path(__file__).resolve().parent.parent / "docs" / "approximation.png"


class Scored(NamedTuple):
    """A value for each token."""

    log10: np.ndarray
    matched: np.ndarray  # the order of the longest n-gram found
    longest: np.ndarray  # the order of the longest n-gram that ends here

    @property
    def perplexity(self) -> float:
        return 10 ** -self.log10.mean()


class Point(NamedTuple):
    family: str
    size: float
    perplexity: float | None
    mkn_error: float | None
    stupid_error: float | None


def scored_parts(model: Path, estimator: str | None, text: Path) -> Iterator[Scored]:
    resources = Resources.of(MEMORY)
    with read_model(model) as snapshot, open(text, "rb") as file:
        scorer = open_scorer(snapshot, estimator, resources)
        lexicon = Lexicon(snapshot.words, resources.memory)
        while lines := file.readlines(16 << 20):
            ids = lexicon.encode(b"".join(lines), Marking(bos=True, eos=True)).ids
            (probabilities, matched), predicted = scorer.score(ids), ids != BOS
            places = np.arange(len(ids))
            longest = np.minimum(places - np.maximum.accumulate(places * ~predicted) + 1, ORDER)
            columns = np.log10(probabilities), matched.astype(int), longest
            yield Scored(*(column[predicted] for column in columns))


class Comparison:
    """Makes the exact model of a text, and measures others against it."""

    def __init__(self, train: Path, test: Path, scratch: Path, timings: int) -> None:
        self.train, self.test, self.timings = train, test, timings
        self.exact, self.other = scratch / "exact.db", scratch / "other.db"
        streamlm("ingest", self._vacant(self.other), test, "--bloom")  # compiles the kernels
        self.seconds = self._ingest(self.exact)
        info = json.loads(streamlm("info", self.exact, "--json").output)
        self.ngrams, self.tokens = sum(info["ngrams"]), info["tokens"]
        self.truth = {name: self._score(self.exact, name) for name in ("mkn", "stupid")}
        self.points = [Point("exact", self._size(self.exact), self.truth["mkn"].perplexity, 0, 0)]
        print(f"\n{self.tokens:,} tokens, {self.ngrams:,} n-grams")
        show(
            "exact", f"{self.points[0].size:.2f} bytes, perplexity {self.points[0].perplexity:.2f}"
        )

    def tiered(self, *, hinted: bool) -> None:
        flags = ["--bloom-capacity", self.tokens] if hinted else ["--bloom"]
        seconds = self._ingest(self.other, *flags)
        label = "tiered, with a hint" if hinted else "tiered, no hint"
        show(f"{label}: speed against exact", f"{self.seconds / seconds:.2f}")
        point = self._probed(label)
        if hinted:
            self.points.append(point)
            Model(self.other).compact(drop_filters=True)
            self._counted("tiered, filters dropped", "tiered, filters dropped")

    def streamed(self, *, hinted: bool) -> None:
        """False positives then reach the counts too, and without a hint the filters must grow."""
        label = f"tiered in {COMMITS} commits, {'with a' if hinted else 'no'} hint"
        self.in_commits(label, bloom=True, bloom_capacity=self.tokens if hinted else None)
        self._probed(f"{label}, compacted")

    def in_commits(self, label: str, **options: object) -> None:
        lines = self.train.read_text().splitlines()
        step = -(-len(lines) // COMMITS)
        with Model.create(self._vacant(self.other), ORDER, **options) as model:
            for start in range(0, len(lines), step):
                model.ingest(lines[start : start + step])
            show(label, f"{self._size(self.other):.2f} bytes")
            model.compact()

    def pruned(self, **limit: object) -> None:
        Model(self.exact, memory=MEMORY).prune(self._vacant(self.other), **limit)
        ((name, value),) = limit.items()
        self._counted(
            f"pruned, {name.replace('_', ' ')} {value}", f"pruned by {name.split('_')[-1]}"
        )

    def frozen(self, bits: int) -> None:
        Model(self.exact).export(self._vacant(self.other), "bloom", bits=bits)
        found, truth = self._score(self.other, "stupid"), self.truth["stupid"]
        size, error = self._size(self.other), np.abs(found.log10 - truth.log10).mean()
        invented = (found.matched - truth.matched).sum() / (truth.longest - truth.matched).sum()
        self.points.append(Point("frozen", size, None, None, error))
        show(
            f"frozen, {bits} bits",
            f"{size:.2f} bytes, stupid error {error:.4f}, absent but reported {invented:.3%}",
        )
        if bits == 12:
            parts = scored_parts(self.other, "stupid", self.train)
            lost = sum(int((part.longest - part.matched).sum()) for part in parts)
            show("frozen, 12 bits: training n-grams reported absent", str(lost))

    def compact(self, format: str, **options: int) -> None:
        """Its perplexity is not a true one, and it has only the estimator of its export."""
        Model(self.exact, "mkn", memory=MEMORY).export(self._vacant(self.other), format, **options)
        found, size = self._score(self.other, None), self._size(self.other)
        error = np.abs(found.log10 - self.truth["mkn"].log10).mean()
        self.points.append(Point(format, size, None, error, None))
        show(f"{format}, {options}", f"{size:.2f} bytes, mkn error {error:.4f}")

    def _ingest(self, model: Path, *flags: object) -> float:
        """The least seconds that it takes."""
        return min(
            streamlm("ingest", self._vacant(model), self.train, *flags).seconds
            for _ in range(self.timings)
        )

    def _counted(self, label: str, family: str) -> None:
        mkn, size = self._score(self.other, "mkn"), self._size(self.other)
        error = np.abs(mkn.log10 - self.truth["mkn"].log10).mean()
        self.points.append(Point(family, size, mkn.perplexity, error, self._error("stupid")))
        show(
            label,
            f"{size:.2f} bytes, perplexity {self._against_exact(mkn)}, "
            f"mkn error {error:.4f}, stupid error {self.points[-1].stupid_error:.4f}",
        )

    def _probed(self, label: str) -> Point:
        mkn, size = self._score(self.other, "mkn"), self._size(self.other)
        errors = self._error("mkn:probe=true"), self._error("stupid:probe=true")
        show(
            label,
            f"{size:.2f} bytes, perplexity {self._against_exact(mkn)}, "
            f"probed mkn error {errors[0]:.4f}, probed stupid error {errors[1]:.4f}",
        )
        return Point("tiered (errors are probed)", size, mkn.perplexity, *errors)

    def _against_exact(self, mkn: Scored) -> str:
        return f"{mkn.perplexity:.2f} ({mkn.perplexity / self.truth['mkn'].perplexity - 1:+.2%})"

    def _error(self, estimator: str) -> float:
        truth = self.truth[estimator.partition(":")[0]]
        return float(np.abs(self._score(self.other, estimator).log10 - truth.log10).mean())

    def _score(self, model: Path, estimator: str | None) -> Scored:
        parts = zip(*scored_parts(model, estimator, self.test), strict=True)
        return Scored(*map(np.concatenate, parts))

    def _size(self, model: Path) -> float:
        return model.stat().st_size / self.ngrams

    @staticmethod
    def _vacant(path: Path) -> Path:
        path.unlink(missing_ok=True)
        return path


def draw(points: list[Point]) -> None:
    figure = import_extra("matplotlib.figure", "plot", "the plot").Figure((12, 4), layout="tight")
    left, middle, right = panels = figure.subplots(1, 3, sharex=True)
    for number, family in enumerate(dict.fromkeys(point.family for point in points)):
        _, sizes, *measures = zip(
            *sorted(point for point in points if point.family == family), strict=True
        )
        style = {"color": f"C{number}", "marker": "*so^vDPX"[number], "markersize": 7}
        right.plot([], [], label=family, **style)
        for axes, values in zip(panels, measures, strict=True):
            if None not in values:
                axes.plot(sizes, values, **style)
    left.set(title="Modified Kneser-Ney", ylabel="perplexity")
    middle.set(title="Modified Kneser-Ney", ylabel="mean error per token (log10)")
    right.set(title="Stupid backoff", ylabel="mean error per token (log10)")
    for axes in panels:
        axes.set(xlabel="bytes per n-gram of the exact model", xlim=(0, None))
        axes.grid(alpha=0.3)
    right.legend(fontsize=8)
    figure.savefig(PLOT, dpi=100)


def main() -> None:
    with corpus_from_arguments(__doc__) as corpus:
        small = Comparison(corpus.train, corpus.test, corpus.scratch, timings=2)
        small.in_commits(f"exact in {COMMITS} commits")
        for hinted in (True, False):
            small.tiered(hinted=hinted)
            small.streamed(hinted=hinted)
        for counts in ("1,1,1,1,2", "1,1,1,2", "1,1,2", "1,2"):
            small.pruned(min_count=counts)
        for threshold in (1e-8, 3e-8, 1e-7):
            small.pruned(entropy=threshold)
        for bits in (4, 8, 12, 16):
            small.frozen(bits)
        for quantize, bits in ((4, 8), (8, 12)):
            small.compact("quantized", quantize=quantize)
            small.compact("golomb", quantize=quantize, bits=bits)
        draw(small.points)
        if corpus.more:
            large = Comparison(all_training_text(corpus), corpus.test, corpus.scratch, timings=1)
            large.tiered(hinted=True)
            large.tiered(hinted=False)
            large.pruned(min_count="1,1,2")
            large.frozen(12)


if __name__ == "__main__":
    main()
