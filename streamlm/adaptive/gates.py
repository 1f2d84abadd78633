"""Corrects the back-off weight of each order.

    p(w|h) = (u(w|h) + b γ(h) p(w|h′)) / (1 − γ(h) + b γ(h))

The boost b multiplies the odds of backing off, and log b is linear in the gate's inputs: 1, the
features of h, of h′ and of the next longer context, and last how many longer contexts are stored.
The longest stored context has weights of its own, and its last input says that it reaches the
sentence's start. No input depends on w, so the result sums to 1.
"""

import math
from typing import NamedTuple

import numpy as np

from streamlm.adaptive.backbone import FEATURES
from streamlm.base.ids import BOS, GAP
from streamlm.native import inline, kernel, prefetch
from streamlm.query.cached_scorer import CachedScorer
from streamlm.query.walk import Group, Steps, TokenScores, walk

LARGEST_EXPONENT = 12.0
CONTEXT_INPUTS = 7  # the leading inputs of the caches' weights, which `correct` provides
_AHEAD = 6


class Paths(NamedTuple):
    """The stored contexts of each position. Offset 0 is the root's, and stands for none."""

    steps: Steps
    headers: np.ndarray  # float64: at each offset γ, then the features
    unigrams: np.ndarray  # float64[id limit]: the backbone's p(w)


def paths_of(backbone: CachedScorer, ids: np.ndarray, first: int) -> Paths:
    if backbone.warm:
        shape, table = (len(ids), backbone.rule.max_depth + 1), backbone.table
        steps = Steps(np.zeros(shape, np.int64), np.empty(shape))
        every_position, unused = np.empty(0, np.int64), TokenScores.blank(len(ids))
        walk(table, backbone.rule, ids, first, every_position, Group.new(), unused, steps)
        return Paths(steps, table.values, table.unigrams)
    trace = backbone.trace(ids)
    headers = np.concatenate([trace.weights[:, :, None], trace.features], axis=2).ravel()
    offsets = np.arange(0, len(headers), 1 + FEATURES).reshape(trace.seen.shape) * trace.seen
    offsets[:, 0] = 0
    return Paths(Steps(offsets, trace.shares), headers, backbone.table.unigrams)


def with_context(ids: np.ndarray, start: int, stop: int, depth: int) -> tuple[np.ndarray, int]:
    """ids[start:stop] as a scorer takes them, and how many ids before them are only context."""
    lead = min(start, depth)
    return np.concatenate([np.array([GAP], np.uint32), ids[start - lead : stop]]), lead + 1


@kernel
def correct(
    ids: np.ndarray,
    first: int,
    paths: Paths,
    uniform: float,
    gates: np.ndarray,
    boosts: np.ndarray,
    out: TokenScores,
    inputs: np.ndarray,
) -> None:
    """Score the positions from `first` on into `out`, which starts at `first`.

    `uniform` is 1/V, and `gates` is [depth, is the longest, input]. `boosts` is left with the last
    position's b by depth. If `inputs` has rows, its first CONTEXT_INPUTS columns are filled.
    """
    offsets, headers = paths.steps.offsets, paths.headers
    for position in range(first, len(ids)):
        if ids[position] == BOS or ids[position] == GAP:
            continue
        at, row, longest = np.uint64(position), np.uint64(position - first), 0
        upcoming = np.uint64(min(position + _AHEAD, len(ids) - 1))
        for depth in range(1, offsets.shape[1]):
            prefetch(headers, offsets[upcoming, depth])
            prefetch(headers, offsets[upcoming, depth] + FEATURES)
            longest += offsets[at, depth] != 0
        opens = ids[position - longest] == BOS or ids[max(position - longest - 1, 0)] == GAP
        probability, order, to_unigrams = uniform, 1, 1.0
        paths.steps.shares[at, 0] = paths.unigrams[ids[at]] - headers[0] * uniform
        for depth in range(longest + 1):
            own, last = offsets[at, depth], depth == longest
            longer = 0 if last else offsets[at, depth + 1]
            weights = gates[depth, 1 if last else 0]
            exponent = (
                (weights[0] + weights[1 + 3 * FEATURES] * (opens if last else longest - depth))
                + _weighted(weights, 1, headers, own)
                + _weighted(weights, 1 + FEATURES, headers, offsets[at, max(depth - 1, 0)])
                + _weighted(weights, 1 + 2 * FEATURES, headers, longer)
            )
            boosts[depth] = bounded_exp(exponent)
            weight, share = headers[np.uint64(own)], paths.steps.shares[at, depth]
            scale = 1 / (1 - weight + boosts[depth] * weight)
            passed_on = boosts[depth] * weight * scale
            probability = share * scale + passed_on * probability
            order = depth + 1 if share > 0 else order
            to_unigrams *= passed_on if depth else 1.0
        out.probabilities[row], out.orders[row] = probability, order
        if len(inputs):
            inputs[row, 0], inputs[row, 1] = 1.0, math.log(to_unigrams + 1e-9)
            inputs[row, 2] = min(longest, 4)
            for column in range(FEATURES):
                inputs[row, 3 + column] = headers[offsets[at, min(longest, 1)] + 1 + column]


@inline
def _weighted(weights: np.ndarray, start: int, headers: np.ndarray, offset: int) -> float:
    total = 0.0
    for column in range(FEATURES):
        total += weights[np.uint64(start + column)] * headers[np.uint64(offset + 1 + column)]
    return total


@inline
def bounded_exp(exponent: float) -> float:
    return math.exp(min(max(exponent, -LARGEST_EXPONENT), LARGEST_EXPONENT))
