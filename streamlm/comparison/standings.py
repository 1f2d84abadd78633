"""Ranks estimators on a test text, and says how sure the ranking is."""

import logging
import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import InputError, UsageError
from streamlm.base.resources import DEFAULT_MEMORY, Resources
from streamlm.comparison.plots import plot_comparison
from streamlm.estimators.registry import estimator_classes, parse_estimator
from streamlm.kinds import Need, require
from streamlm.query.whole_model import refusal_of
from streamlm.store.snapshot import Snapshot, read_model
from streamlm.text.pieces import ReadOptions
from streamlm.text.sources import PathLike, read_documents
from streamlm.tuning.rescorer import Rescorer


@dataclass(frozen=True)
class Standing:
    """One estimator's result. Cross-entropies are in bits per token."""

    estimator: str
    perplexity: float
    perplexity_excluding_oov: float
    cross_entropy_bits: float
    standard_deviation: float  # of the slices
    slices: list[float]  # the cross-entropy of each
    caveat: str | None  # why its perplexity is not a true one, if it is not
    t: float | None = None  # against the best
    p_value: float | None = None  # two-sided, unless the comparison is `one_sided`


@dataclass(frozen=True)
class Comparison:
    """The best estimator comes first, and those with a caveat last."""

    estimators: list[Standing]
    tokens: int
    oov: int
    exclude_oov: bool
    paired: bool
    one_sided: bool = False

    def plot(self, output: PathLike, *, force: bool = False) -> None:
        """Draw it as PNG, SVG or PDF, as the file's name says."""
        slices = {each.estimator: each.slices for each in self.estimators}
        plot_comparison(slices, output, force=force)


def compare(
    path: PathLike,
    test_paths: PathLike | Iterable[PathLike],
    estimators: Iterable[str] = (),
    *,
    slices: int = 20,
    exclude_oov: bool = False,
    paired: bool = True,
    one_sided: bool = False,
    memory: str | int = DEFAULT_MEMORY,
    threads: int | None = None,
    **reading: Any,
) -> Comparison:
    """Score test files with each estimator (by default all that can be used), from one commit.

    With `exclude_oov`, unknown words count in neither the ranking nor the cross-entropies.
    `reading` takes `encoding`, `field`, `strict` and `skip_bad`.
    """
    specs = [estimators] if isinstance(estimators, str) else list(dict.fromkeys(estimators))
    for spec in specs:
        parse_estimator(spec)
    if not isinstance(slices, Integral) or slices < 2:
        raise UsageError(f"slices is {slices!r}; give a whole number, 2 or more")
    resources, options = Resources.of(memory, threads), ReadOptions.of(**reading)
    standings = []
    with read_model(path) as snapshot:
        need = Need.CHOICE_OF_ESTIMATOR if specs else Need.COUNTS
        require(snapshot, need, "compare estimators on")
        documents = read_documents(test_paths, snapshot.state.settings, options)
        rescorer = Rescorer(snapshot, documents, resources)
        specs = specs or list(_usable_on(snapshot, resources))
        progress.begin("comparing", len(specs), "estimators")
        for spec in specs:
            total, texts = rescorer.score(spec)
            probabilities = [
                text.scores.probabilities[text.predicted & ~(text.oov & exclude_oov)]
                for text in texts
            ]
            spread = _over_slices(np.concatenate(probabilities), int(slices))
            known = total.perplexity_excluding_oov
            standings.append(Standing(spec, total.perplexity, known, *spread, total.caveat))
            progress.advance(1)
    best, *others = sorted(standings, key=lambda s: (bool(s.caveat), s.cross_entropy_bits))
    ranked = [best, *(_against(best, each, paired, one_sided) for each in others)]
    return Comparison(ranked, total.tokens, total.oov, exclude_oov, paired, one_sided)


def t_test(ours: list[float], theirs: list[float], *, paired: bool) -> tuple[float, float]:
    """t and its two-sided p value: on the differences, or with the pooled variance."""
    from scipy import stats

    if ours == theirs:
        return 0.0, 1.0
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        result = (stats.ttest_rel if paired else stats.ttest_ind)(ours, theirs)
    return float(result.statistic), float(result.pvalue)


def _usable_on(snapshot: Snapshot, resources: Resources) -> Iterator[str]:
    for name in sorted(estimator_classes()):
        estimator = parse_estimator(name)
        if estimator.needs_classes and not snapshot.state.classes:
            continue
        if refusal := refusal_of(snapshot, estimator, resources):
            logging.getLogger("streamlm").info(f"left out: {refusal}")
        else:
            yield name


def _over_slices(probabilities: np.ndarray, count: int) -> tuple[float, float, list[float]]:
    """The cross-entropy, its standard deviation over consecutive slices, and the slices' own."""
    if not len(probabilities):
        raise InputError("the model knows no word of the test text; leave out exclude-oov")
    with np.errstate(divide="ignore", invalid="ignore"):
        bits = 0.0 - np.log2(probabilities)
        slices = [float(each.mean()) for each in np.array_split(bits, min(count, len(bits)))]
        deviation = float(np.std(slices, ddof=1)) if len(slices) > 1 else math.nan
    return float(bits.mean()), deviation, slices


def _against(best: Standing, other: Standing, paired: bool, one_sided: bool) -> Standing:
    if other.caveat or not math.isfinite(other.standard_deviation):
        return other
    t, p_value = t_test(other.slices, best.slices, paired=paired)
    if one_sided:
        p_value = p_value / 2 if t >= 0 else 1 - p_value / 2
    return replace(other, t=t, p_value=p_value)
