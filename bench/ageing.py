"""What keeps a model of a stream useful and small: a half-life, a window and the Bloom tier.

The tier and the window read `train` in 200 commits, and the tier's error is taken on `test`. With
--more, a full model also takes up a new subject: that text with its words disguised.
"""

import itertools
import random
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.bloom import scored_parts
from bench.harness import Corpus, corpus_from_arguments, show
from streamlm import Model

COMMITS, WINDOW_SHARE = 200, 10
SUBJECT_ORDER, MAX_SIZE, HALF_LIFE = 4, "3M", "1M"
SUBJECT_TOKENS, TESTED_SHARE = 3_300_000, 25
KEPT_WORDS, WORDS_PER_SHUFFLE, LEAST_SWAPPED_COUNT = 200, 64, 5


def in_commits(model: Model, lines: list[str]) -> Iterator[tuple[int, float]]:
    """After each commit, the file's size and the seconds that it took."""
    step = -(-len(lines) // COMMITS)
    for start in range(0, len(lines), step):
        began = time.perf_counter()
        model.ingest(lines[start : start + step])
        yield model.path.stat().st_size, time.perf_counter() - began


def tier(corpus: Corpus, lines: list[str]) -> None:
    """Sizes swing as segments merge, so the mean of the later commits is given too."""
    sizes, scores = {}, {}
    for name, estimator in (("exact", "mkn"), ("tiered", "mkn:probe=true")):
        with Model.create(corpus.scratch / f"{name}.db", 5, bloom=name == "tiered") as model:
            each, seconds = zip(*in_commits(model, lines), strict=True)
            model.compact()
            sizes[name] = each[-1], np.mean(each[len(each) // 2 :]), model.path.stat().st_size
            filters = model.info().get("filters", [])
        show(f"{name}: mean and slowest commit", f"{np.mean(seconds):.2f} s, {max(seconds):.2f} s")
        parts = scored_parts(model.path, estimator, corpus.test)
        scores[name] = np.concatenate([part.log10 for part in parts])
    labels = f"after {COMMITS} commits", "mean of the last half", "compacted"
    for label, exact, tiered in zip(labels, sizes["exact"], sizes["tiered"], strict=True):
        both = f"{tiered / 1e6:.1f} MB of {exact / 1e6:.1f} MB"
        show(f"tiered against exact, {label}", f"{tiered / exact:.1%} ({both})")
    show("probed mkn error", f"{np.abs(scores['tiered'] - scores['exact']).mean():.4f}")
    for row in filters:
        rate = f"{row['false_positive_rate']:.2%} (bound {row['bound']:.2%})"
        show(f"false positives at order {row['order']}", rate)


def window(corpus: Corpus, lines: list[str]) -> None:
    length = sum(len(line.split()) + 1 for line in lines) // WINDOW_SHARE
    with Model.create(corpus.scratch / "window.db", SUBJECT_ORDER, window=length) as model:
        sizes = [size / 1e6 for size, _ in in_commits(model, lines)]
        _, *quarters = (f"{part.max():.1f}" for part in np.array_split(sizes, 4))
        show(f"--window {length}: greatest size in quarters 2 to 4", f"{', '.join(quarters)} MB")
        test = corpus.test.read_text().splitlines()
        with Model.create(corpus.scratch / "fresh.db", SUBJECT_ORDER) as fresh:
            fresh.ingest(lines[-model.info()["sentences"] :])
            gap = np.abs(np.subtract(model.score_batch(test), fresh.score_batch(test))).max()
    show("greatest difference from a model of just that text", f"{gap:.2g}")


def new_subject(text: Path) -> list[str]:
    """Its first lines, in which all but the commonest words are swapped for others of about the
    same frequency, and rare ones are spelled anew.
    """
    with open(text) as file:
        lengths = itertools.accumulate(len(line.split()) + 1 for line in file)
        count = sum(1 for _ in itertools.takewhile(SUBJECT_TOKENS.__gt__, lengths))
    with open(text) as file:
        lines = [line.split() for line in itertools.islice(file, count)]
    ranked, chance = Counter(itertools.chain(*lines)).most_common(), random.Random(0)
    swapped = [word for word, times in ranked[KEPT_WORDS:] if times >= LEAST_SWAPPED_COUNT]
    names = {word: f"{word}_new" for word, _ in ranked[KEPT_WORDS:]}
    for start in range(0, len(swapped), WORDS_PER_SHUFFLE):
        words = swapped[start : start + WORDS_PER_SHUFFLE]
        names.update(zip(words, chance.sample(words, len(words)), strict=True))
    return [" ".join(map(names.get, line, line)) for line in lines]


def half_life(corpus: Corpus, subject: list[str]) -> None:
    cut, path = len(subject) - len(subject) // TESTED_SHARE, corpus.scratch / "subject.db"

    def perplexity(*earlier: Path, **options: object) -> float:
        path.unlink(missing_ok=True)
        with Model.create(path, SUBJECT_ORDER, **options) as model:
            for text in earlier:
                model.ingest_files(text, max_size=MAX_SIZE)
            model.ingest(subject[:cut], max_size=MAX_SIZE)
            model.check()
            return model.evaluate(subject[cut:]).perplexity

    show(f"the new subject alone, within {MAX_SIZE}", f"{(alone := perplexity()):.1f}")
    for label, options in {
        "after the old one": {},
        f"with --half-life {HALF_LIFE}": {"half_life": HALF_LIFE},
        f"with --half-life {HALF_LIFE} --bloom": {"half_life": HALF_LIFE, "bloom": True},
    }.items():
        both = perplexity(corpus.train, **options)
        show(label, f"{both:.1f} ({both / alone - 1:+.1%})")


def main() -> None:
    with corpus_from_arguments(__doc__) as corpus:
        if corpus.more:
            half_life(corpus, new_subject(corpus.more))
        lines = list(filter(str.split, corpus.train.read_text().splitlines()))
        window(corpus, lines)
        tier(corpus, lines)


if __name__ == "__main__":
    main()
