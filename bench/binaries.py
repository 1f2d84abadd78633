"""KenLM binaries, read by streamlm and by the `kenlm` module in one process.

python -m bench.binaries test.txt model.bin model.trie [--mix dev.txt]
"""

import argparse
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any

import kenlm

from bench.decoders import mixed_speed, next_scores
from bench.harness import best_of, seconds_of, show
from streamlm import Model
from streamlm.compat import kenlm as compat

LINES, WALKED_LINES, CONTEXTS, REPEATS = 40_000, 4000, 20, 3


def measure(path: Path, lines: list[str]) -> None:
    def versus(label: str, ours: float, theirs: float) -> None:
        show(f"  {label}", f"{ours:.4f} s  KenLM {theirs:.4f} s  {theirs / ours:.2f}x as fast")

    Model(path).score_batch(lines[:10])  # compiles the kernels
    print(f"{path.name}: {Model(path).info()['type']}, {path.stat().st_size / 1e6:,.0f} MB")
    opening = best_of(REPEATS, lambda: Model(path).score(lines[0]))
    versus("open and score a sentence", opening, seconds_of(lambda: kenlm.Model(str(path))))

    peer, model, stand_in = kenlm.Model(str(path)), Model(path, threads=1), compat.Model(path)
    loop = best_of(REPEATS, lambda: [peer.score(line) for line in lines])
    versus("score_batch, first use, one thread", seconds_of(lambda: model.score_batch(lines)), loop)
    versus("score_batch, one thread", best_of(REPEATS, lambda: model.score_batch(lines)), loop)
    threaded = Model(path)
    versus("score_batch", best_of(REPEATS, lambda: threaded.score_batch(lines)), loop)
    for label, each in (("Model.score", model), ("compat score", stand_in)):
        versus(label, best_of(REPEATS, lambda m=each: [m.score(line) for line in lines]), loop)
    walked = lines[:WALKED_LINES]
    versus(
        "compat full_scores",
        *(
            best_of(REPEATS, lambda m=m: [list(m.full_scores(line)) for line in walked])
            for m in (stand_in, peer)
        ),
    )
    versus(
        "compat BaseScore",
        best_of(REPEATS, lambda: walk(compat, stand_in, walked)),
        best_of(REPEATS, lambda: walk(kenlm, peer, walked)),
    )

    contexts, words = [line.split()[:4] for line in lines[:CONTEXTS]], model.vocabulary()
    model.distribution()
    ours = seconds_of(lambda: [model.distribution(context) for context in contexts]) / CONTEXTS
    state, after = kenlm.State(), kenlm.State()
    peer.BeginSentenceWrite(state)
    versus(
        "distribution", ours, seconds_of(lambda: [peer.BaseScore(state, w, after) for w in words])
    )

    pairs = (zip(model.full_scores(each), peer.full_scores(each), strict=True) for each in walked)
    tokens = [token for pair in pairs for token in pair]
    gap, differing = (
        max(abs(a[0] - b[0]) for a, b in tokens),
        sum(a[1:] != b[1:] for a, b in tokens),
    )
    show(f"  of {len(tokens):,} tokens", f"largest gap {gap:.1e}; {differing} other matches")


def walk(library: ModuleType, model: Any, lines: list[str]) -> None:
    state, after = library.State(), library.State()
    for line in lines:
        model.BeginSentenceWrite(state)
        for word in line.split():
            model.BaseScore(state, word, after)
            state, after = after, state


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("test", type=Path, help="tokenised text")
    parser.add_argument("binaries", type=Path, nargs="+")
    parser.add_argument("--mix", type=Path, help="also mix each with a live model of this text")
    given = parser.parse_args()
    with given.test.open(encoding="utf-8") as file:
        lines = [line.rstrip("\n") for line in islice(file, LINES)]
    for path in given.binaries:
        measure(path, lines)
        next_scores("a binary", Model(path), path, given.test)
        if given.mix:
            mixed_speed(path, given.mix, given.test)


if __name__ == "__main__":
    main()
