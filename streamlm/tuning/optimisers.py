"""Finds the parameters under which held-out text is likeliest."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from streamlm.base import progress
from streamlm.estimators.base import Estimator
from streamlm.estimators.contexts import Statistics
from streamlm.estimators.held_out import HeldOut, held_out_counts
from streamlm.estimators.jelinek_mercer import MOST_WEIGHT, JelinekMercer, bucket_of
from streamlm.tuning.evidence import Evidence
from streamlm.tuning.replay import Part

_MOST_ROUNDS = 200
_LEAST_GAIN = 1e-6  # in nats per token: a round that gains less is the last
_STEP = 1e-6  # of a finite difference
_PRIOR_TOKENS = 4  # a bucket's λ leans on its order's as if on so many tokens


def tunable(estimator: Estimator, statistics: Statistics) -> list[str]:
    """The names of the parameters that can be fitted."""
    if isinstance(estimator, JelinekMercer):
        return ["weights"]
    if isinstance(estimator, HeldOut):
        return ["counts"]
    return [*estimator.ranges(statistics, 1), *estimator.choices]


def fit(estimator: Estimator, names: Collection[str], evidence: Evidence) -> Estimator:
    """The estimator with some of its `tunable` parameters fitted."""
    progress.begin("fitting", None, "rounds")
    if isinstance(estimator, JelinekMercer):
        return _expect_and_maximise(estimator, evidence)
    if isinstance(estimator, HeldOut):
        return _count_held_out(estimator, evidence)
    for name in estimator.choices.keys() & names:
        candidates = [replace(estimator, **{name: value}) for value in estimator.choices[name]]
        candidates.insert(0, estimator)  # it wins a tie
        estimator = min(candidates, key=evidence.cross_entropy)
    if continuous := [name for name in names if name not in estimator.choices]:
        return _descend(estimator, continuous, evidence)
    return estimator


def _descend(estimator: Estimator, names: list[str], evidence: Evidence) -> Estimator:
    """L-BFGS-B on the parameters' logarithms."""
    from scipy.optimize import minimize

    statistics = evidence.statistics
    by_order = [estimator.ranges(statistics, n + 1) for n in range(statistics.top_order)]
    tables = [  # for each name: [order, start, low or high, value]
        np.hstack(
            [np.broadcast_arrays([order], *each[name]) for order, each in enumerate(by_order, 1)]
        )
        for name in names
    ]
    orders, start, low, high = np.hstack(tables)
    ends = np.cumsum([table.shape[1] for table in tables])[:-1]

    def at(point: np.ndarray) -> Estimator:
        values = np.split(np.clip(np.exp(point), low, high), ends)
        parameters = {name: tuple(v.tolist()) for name, v in zip(names, values, strict=True)}
        return replace(estimator, **parameters)

    def loss_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
        steps = np.where(point + _STEP > np.log(high), -_STEP, _STEP)
        current, nudged = at(point), map(at, point + np.diag(steps))
        variants = list(zip(map(int, orders), nudged, strict=True))
        if estimator.resolved().follows_from_totals:
            losses = -evidence.total(lambda part: part.gains(current, variants)) / evidence.tokens
        else:
            loss = evidence.cross_entropy(current)
            losses = np.array([loss, *(evidence.cross_entropy(v) - loss for _, v in variants)])
        progress.advance(1)
        return losses[0], losses[1:] / steps

    found = minimize(
        loss_and_gradient,
        np.log(np.clip(start, low, high)),
        jac=True,
        method="L-BFGS-B",
        bounds=np.log([low, high]).T,
        options={"maxiter": _MOST_ROUNDS, "ftol": _LEAST_GAIN / 10, "maxcor": 30},
    )
    return at(found.x)


def _expect_and_maximise(estimator: JelinekMercer, evidence: Evidence) -> JelinekMercer:
    """λ becomes the share of the tokens that reach its bucket which are expected to stop there."""
    weights = np.array([estimator.weights_at(n + 1) for n in range(evidence.statistics.top_order)])
    untuned = weights[:, :1]
    for _ in range(_MOST_ROUNDS):
        stopped, reached = evidence.total(partial(_expected_tokens, estimator, weights))
        pooled = (stopped.sum(1, keepdims=True) + untuned) / (reached.sum(1, keepdims=True) + 1)
        updated = (stopped + _PRIOR_TOKENS * pooled) / (reached + _PRIOR_TOKENS)
        # Near the optimum, this is what the round gained.
        gain = (reached * (updated - weights) ** 2 / (updated * (1 - updated))).sum()
        weights = np.minimum(updated, MOST_WEIGHT)
        progress.advance(1)
        if gain < _LEAST_GAIN * evidence.tokens:
            break
    return replace(estimator, weights=tuple(weights.ravel().tolist()))


def _expected_tokens(estimator: JelinekMercer, weights: np.ndarray, part: Part) -> np.ndarray:
    """[stopped or reached, order, bucket], going down from the highest order."""
    p = np.full(len(part.orders), 1 / part.statistics.vocabulary_size)
    steps = []
    for level, by_bucket in zip(part.levels, weights, strict=False):
        h = level.found
        buckets = bucket_of(h, estimator.constants(part.statistics, level.order))
        # Hidden followers' share goes to the lower order, whichever way the choice falls.
        hidden = h.hidden_count / h.total * p[level.tokens]
        own, weight = h.count / h.total, by_bucket[buckets]
        mixed = weight * (own + hidden) + (1 - weight) * p[level.tokens]
        steps.append((level, buckets, weight * (own + hidden) / mixed, weight * own / mixed))
        p[level.tokens] = mixed
    expected, reaching = np.zeros((2, *weights.shape)), np.ones(len(p))
    for level, buckets, chosen, settled in reversed(steps):
        here = reaching[level.tokens]
        for row, tokens in enumerate((here * chosen, here)):
            expected[row, level.order - 1] = np.bincount(buckets, tokens, weights.shape[1])
        reaching[level.tokens] = here * (1 - settled)
    return expected


def _count_held_out(estimator: HeldOut, evidence: Evidence) -> HeldOut:
    statistics, size = evidence.statistics._replace(joint=estimator.joint), estimator.k + 1
    met = np.zeros((statistics.top_order, size + 1), np.int64)
    for part in evidence.parts:
        for row, level in zip(met, part.levels, strict=False):
            row += np.bincount(np.minimum(level.found.count, size), minlength=size + 1)
    adjusted: list[float] = []
    for order, row in enumerate(met, 1):
        ngrams = sum(int((part.orders >= order).sum()) for part in evidence.parts)
        if estimator.joint:  # those in unseen contexts count too
            row[0] = ngrams - row[1:].sum()
        adjusted += held_out_counts(statistics, order, row[:-1], ngrams).tolist()
    return replace(estimator, counts=tuple(adjusted))
