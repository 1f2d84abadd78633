"""Fits `adaptive` to held-out text: first the discounts and gates, then the caches' weights,
and last, if the model has word classes, their weights.

The first stage ignores the caches, so one fit serves with them and without.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from streamlm.adaptive.backbone import parameter
from streamlm.adaptive.caches import Readings
from streamlm.adaptive.gates import with_context
from streamlm.adaptive.likelihood import CacheSample, GateSample
from streamlm.adaptive.scorer import AdaptiveScorer
from streamlm.base.errors import InputError, UsageError, warn
from streamlm.base.ids import BOS, GAP
from streamlm.base.resources import Resources
from streamlm.counting.word_table import Marking
from streamlm.estimators.adaptive import SHAPES_WITH_CLASSES, Adaptive
from streamlm.estimators.base import Estimator
from streamlm.estimators.kneser_ney import ModifiedKneserNey
from streamlm.query.tree_scorer import TreeScorer
from streamlm.store.lexicon import Lexicon
from streamlm.store.snapshot import Snapshot

MOST_TOKENS = 250_000  # a longer text is sampled evenly; the caches still read all of it
_SAMPLE_BYTES = 200  # per token and order
_TOKENS_PER_SAMPLE, _LONGEST_TRACE = 1 << 12, 1 << 16
_PRIOR_PRECISION = 3.0  # holds the parameters near their start, where the text says little
_SUSPICIOUS_TOKENS = 200
_MOST_STEPS, _SETTLED = 40, 2e-5  # nats per token


class HeldOut(NamedTuple):
    """A model, and documents as its ids. Every `stride`-th position is fitted."""

    snapshot: Snapshot
    documents: list[np.ndarray]
    stride: int

    @classmethod
    def of(
        cls, snapshot: Snapshot, documents: list[list[bytes]], memory: int, most: int = MOST_TOKENS
    ) -> "HeldOut":
        settings, lexicon = snapshot.state.settings, Lexicon(snapshot.words, memory // 8)
        marking = Marking.of_document(settings.unbroken)
        encoded = [lexicon.encode(b"".join(texts), marking).ids.copy() for texts in documents]
        if not any(map(len, encoded)):
            raise InputError("the held-out text has no words; give at least one sentence")
        most = min(most, max(memory // 3 // (_SAMPLE_BYTES * settings.order), _TOKENS_PER_SAMPLE))
        return cls(snapshot, encoded, -(-sum(map(len, encoded)) // most))

    def chosen(self, ids: np.ndarray) -> np.ndarray:
        return np.flatnonzero((ids != BOS) & (ids != GAP))[:: self.stride]


def fit(
    snapshot: Snapshot, estimator: Estimator, documents: list[list[bytes]], resources: Resources
) -> dict[str, list[float]]:
    """The fitted fields of `Adaptive`."""
    if given := [name for name in SHAPES_WITH_CLASSES if getattr(estimator, name)]:
        raise UsageError(f"adaptive's parameters are fitted together; leave out {given[0]}")
    case = HeldOut.of(snapshot, documents, resources.memory)
    fitted = fit_jointly([case], Adaptive(), resources)
    if snapshot.state.classes:  # asked for or not, so that their weights suit the new gates
        fitted["class_weights"] = _class_weights(case, fitted, resources)
    return fitted


def _class_weights(
    case: HeldOut, fitted: dict[str, list[float]], resources: Resources
) -> list[float]:
    """Without the caches, and then with them."""
    found: list[float] = []
    fields: dict[str, Any] = {name: tuple(numbers) for name, numbers in fitted.items()}
    for cache, start in enumerate(parameter(Adaptive(), "class_weights")):
        estimator = Adaptive(cache=bool(cache), classes=True, **fields)
        found += _maximise(list(_cache_samples(case, estimator, resources)), start.ravel())
    return found


def fit_jointly(
    cases: Sequence[HeldOut], start: Adaptive, resources: Resources
) -> dict[str, list[float]]:
    """One set of parameters for several models."""
    shifts, gates = (parameter(start, name).ravel() for name in ("discount_shifts", "gates"))
    samples = [sample for case in cases for sample in _gate_samples(case, resources)]
    _warn_if_ingested(samples)
    both = _maximise(samples, np.concatenate([shifts, gates]))
    samples.clear()
    shifts_found, gates_found = both[: len(shifts)], both[len(shifts) :]
    gated = replace(start, discount_shifts=tuple(shifts_found), gates=tuple(gates_found))
    cache_weights = _maximise(
        [sample for case in cases for sample in _cache_samples(case, gated, resources)],
        parameter(start, "cache_weights").ravel(),
    )
    return {"discount_shifts": shifts_found, "gates": gates_found, "cache_weights": cache_weights}


def _gate_samples(case: HeldOut, resources: Resources) -> Iterator[GateSample]:
    scorer = TreeScorer(case.snapshot, ModifiedKneserNey(), resources)
    text = np.concatenate(case.documents)
    step = min(_TOKENS_PER_SAMPLE * case.stride, _LONGEST_TRACE)
    for start in range(0, len(text), step):
        ids, lead = with_context(text, start, start + step, case.snapshot.state.settings.order)
        yield GateSample.of(scorer, ids, lead + case.chosen(ids[lead:]))


def _warn_if_ingested(samples: list[GateSample]) -> None:
    stored = np.concatenate([sample.shares[sample.is_longest] > 0 for sample in samples])
    if samples[0].statistics.top_order > 2 and len(stored) >= _SUSPICIOUS_TOKENS and stored.all():
        warn("the model knows every n-gram of the held-out text; tune on text it has not ingested")


def _cache_samples(case: HeldOut, gated: Adaptive, resources: Resources) -> Iterator[CacheSample]:
    scorer = AdaptiveScorer(case.snapshot, gated, resources)
    for document in case.documents:
        for scores, readings in scorer.unmixed(document):
            rows = np.flatnonzero(scores.orders)[:: case.stride]
            yield CacheSample(scores.probabilities[rows], Readings(*(r[rows] for r in readings)))


def _maximise(samples: Sequence[GateSample | CacheSample], start: np.ndarray) -> list[float]:
    """Levenberg-Marquardt on the log posterior, with the gradients' outer product as curvature."""
    identity = np.eye(len(start))

    def measure(point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log posterior, its slope and its curvature, all per token."""
        slope, curvature = _PRIOR_PRECISION * (start - point), _PRIOR_PRECISION * identity
        value, tokens = slope @ (point - start) / 2, 0
        for sample in samples:
            log_probs, gradient = sample.evaluate(point)
            value, slope = value + log_probs.sum(), slope + gradient.sum(axis=0)
            curvature += gradient.T @ gradient
            tokens += len(log_probs)
        return value / tokens, slope / tokens, curvature / tokens

    point, damping, (best, slope, curvature) = start, 0.01, measure(start)
    for _ in range(_MOST_STEPS):
        step = np.linalg.solve(curvature + damping * identity, slope)
        promised = step @ slope - step @ curvature @ step / 2
        if promised < _SETTLED:
            break
        measured = measure(point + step)
        gain = measured[0] - best
        damping *= 1 / 3 if gain > promised / 2 else 4
        if gain > 0:
            point, (best, slope, curvature) = point + step, measured
    return point.round(5).tolist()
