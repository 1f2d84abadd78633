"""Corrects the back-off weight of each order.

    p(w|h) = (u(w|h) + b γ(h) p(w|h′)) / (1 − γ(h) + b γ(h))

The boost b multiplies the odds of backing off, and log b is linear in the gate's inputs: 1, the
features of h, of h′ and of the next longer context, and last how many longer contexts are stored.
The longest stored context has weights of its own, and its last input says that it reaches the
sentence's start. No input depends on w, so the result sums to 1.
"""

import math

import numpy as np

from streamlm.adaptive.backbone import FEATURES, context_features
from streamlm.base.ids import BOS, GAP
from streamlm.estimators.base import INTERPOLATED, lengthened
from streamlm.native import as_int, inline, kernel
from streamlm.query.recursion import TokenScores
from streamlm.query.tree_scorer import Trace

LARGEST_EXPONENT = 12.0
CONTEXT_INPUTS = 7  # the leading inputs of the caches' weights, which `correct` provides


def with_context(ids: np.ndarray, start: int, stop: int, depth: int) -> tuple[np.ndarray, int]:
    """ids[start:stop] as a scorer takes them, and how many ids before them are only context."""
    lead = min(start, depth)
    return np.concatenate([np.array([GAP], np.uint32), ids[start - lead : stop]]), lead + 1


@kernel
def correct(
    ids: np.ndarray,
    first: int,
    trace: Trace,
    uniform: float,
    gates: np.ndarray,
    boosts: np.ndarray,
    features: np.ndarray,
    out: TokenScores,
    inputs: np.ndarray,
) -> None:
    """Score the positions from `first` on into `out`, which starts at `first`.

    `trace` starts there too, `uniform` is 1/V, and `gates` is [depth, is the longest, input].
    `boosts` is left with the last position's b by depth. `features` is zeros[depth, FEATURES] to
    work in. If `inputs` has rows, its first CONTEXT_INPUTS columns are filled.
    """
    for position in range(first, len(ids)):
        row = np.uint64(position - first)
        if not trace.orders[row]:
            continue
        longest = as_int(trace.reach[row])
        for depth in range(1, longest + 1):
            values = context_features(trace.findings[row, depth])
            for column in range(FEATURES):
                features[depth, column] = values[column]
        opens = ids[position - longest] == BOS or ids[max(position - longest - 1, 0)] == GAP
        probability, order, to_unigrams = uniform, 1, 1.0
        for depth in range(longest + 1):
            found, last = trace.findings[row, depth], depth == longest
            weights = gates[depth, 1 if last else 0]
            exponent = (
                (weights[0] + weights[1 + 3 * FEATURES] * (opens if last else longest - depth))
                + _weighted(weights, 1, features, depth)
                + _weighted(weights, 1 + FEATURES, features, max(depth - 1, 0))
                + _weighted(weights, 1 + 2 * FEATURES, features, 0 if last else depth + 1)
            )
            boosts[depth] = bounded_exp(exponent)
            weight, share = found["weight"], found["kept"] / found["whole"]
            scale = 1 / (1 - weight + boosts[depth] * weight)
            passed_on = boosts[depth] * weight * scale
            probability = lengthened(INTERPOLATED, share * scale, True, passed_on, probability)
            order = depth + 1 if share > 0 else order
            to_unigrams *= passed_on if depth else 1.0
        out.probabilities[row], out.orders[row] = probability, order
        if len(inputs):
            inputs[row, 0], inputs[row, 1] = 1.0, math.log(to_unigrams + 1e-9)
            inputs[row, 2] = min(longest, 4)
            for column in range(FEATURES):
                inputs[row, 3 + column] = features[min(longest, 1), column]


@inline
def _weighted(weights: np.ndarray, start: int, features: np.ndarray, depth: int) -> float:
    total = 0.0
    for column in range(FEATURES):
        total += weights[np.uint64(start + column)] * features[np.uint64(depth), column]
    return total


@inline
def bounded_exp(exponent: float) -> float:
    return math.exp(min(max(exponent, -LARGEST_EXPONENT), LARGEST_EXPONENT))


def bounded_exps(exponents: np.ndarray) -> np.ndarray:
    return np.exp(exponents.clip(-LARGEST_EXPONENT, LARGEST_EXPONENT))
