"""Held-out tokens' log probabilities as functions of the parameters, with their gradients."""

from typing import NamedTuple

import numpy as np

from streamlm.adaptive.backbone import (
    DISCOUNTED_COUNTS,
    context_features,
    row_for,
    shifted_discounts,
)
from streamlm.adaptive.caches import Readings
from streamlm.adaptive.gates import bounded_exps
from streamlm.base.ids import BOS, GAP
from streamlm.estimators.adaptive import SHAPES
from streamlm.estimators.contexts import Statistics
from streamlm.query.tree_scorer import TreeScorer

_SHIFTS = int(np.prod(SHAPES["discount_shifts"]))


class GateSample(NamedTuple):
    """Some tokens, as arrays of [depth, token, ...]."""

    statistics: Statistics
    shares: np.ndarray  # u(w|h) before discounting
    weights: np.ndarray  # γ(h) before discounting
    share_slopes: np.ndarray  # [depth, token, k]: ∂u/∂D_k
    weight_slopes: np.ndarray  # [depth, token, k]: ∂γ/∂D_k
    inputs: np.ndarray  # [depth, token, input]: the gate's
    is_longest: np.ndarray  # bool

    @classmethod
    def of(cls, scorer: TreeScorer, ids: np.ndarray, positions: np.ndarray) -> "GateSample":
        trace = scorer.trace(ids)
        seen, h = trace.seen[positions].T, trace.findings[positions].T.view(np.recarray)
        features, total = np.dstack(context_features(h)), np.maximum(h.adjusted_total, 1)[..., None]
        features[0] = 0
        counts, stored_total = h.adjusted, h.adjusted_total - h.hidden_adjusted
        longest = seen.sum(axis=0) - 1
        beyond = longest - np.arange(len(seen))[:, None]
        opens = (ids[positions - longest] == BOS) | (ids[positions - longest - 1] == GAP)
        padded = np.pad(features, [(1, 1), (0, 0), (0, 0)])
        return cls(
            scorer.statistics,
            counts / total[..., 0],
            1 - stored_total / total[..., 0],
            (np.minimum(counts, 3)[..., None] == DISCOUNTED_COUNTS) / -total,
            np.dstack([h.ones, h.twos, h.more]) / total,
            np.dstack(
                [
                    np.ones(seen.shape),
                    features,
                    padded[:-2],
                    padded[2:],
                    np.where(beyond, beyond, opens),
                ]
            ),
            beyond == 0,
        )

    def evaluate(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ln p and [token, parameter] its gradient, for the shifts followed by the gates."""
        order, tokens = self.shares.shape
        shifts = parameters[:_SHIFTS].reshape(SHAPES["discount_shifts"])
        gates = parameters[_SHIFTS:].reshape(SHAPES["gates"])
        p, levels = np.full(tokens, 1 / self.statistics.vocabulary_size), []
        for depth in range(order):
            row = row_for(depth, order)
            discounts = shifted_discounts(self.statistics, depth, shifts)
            share = self.shares[depth] + self.share_slopes[depth] @ discounts
            weight = self.weights[depth] + self.weight_slopes[depth] @ discounts
            inner, longest = gates[row] @ self.inputs[depth].T
            boost = bounded_exps(np.where(self.is_longest[depth], longest, inner))
            scale, lower = 1 / (1 - weight + boost * weight), p
            p = (share + boost * weight * lower) * scale
            by_discount = (
                self.share_slopes[depth]
                + self.weight_slopes[depth] * (boost * (lower - p) + p)[:, None]
            )
            by_shift = (
                by_discount * scale[:, None] * discounts * (1 - discounts / DISCOUNTED_COUNTS)
            )
            passed_on = boost * weight * scale
            levels.append((depth, row, by_shift, passed_on * (lower - p), passed_on))

        gradient = np.zeros((len(parameters), tokens))
        of_shifts = gradient[:_SHIFTS].reshape(*shifts.shape, tokens)
        of_gates = gradient[_SHIFTS:].reshape(*gates.shape, tokens)
        effect = 1 / p  # ∂ ln p / ∂ p(w|h), at the depth in hand
        for depth, row, by_shift, by_exponent, passed_on in reversed(levels):
            of_shifts[row] += by_shift.T * effect
            for role in (0, 1):
                slope = effect * by_exponent * (self.is_longest[depth] == role)
                of_gates[row, role] += self.inputs[depth].T * slope
            effect = effect * passed_on
        return np.log(p), gradient.T


class CacheSample(NamedTuple):
    probabilities: np.ndarray  # without the caches
    readings: Readings

    def evaluate(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ln p and [token, parameter] its gradient."""
        inputs, counts, totals = self.readings
        odds = bounded_exps(inputs @ parameters.reshape(counts.shape[1], -1).T)
        mass = self.probabilities + (odds * counts).sum(axis=1)
        total = 1 + (odds * totals).sum(axis=1)
        by_exponent = odds * (counts / mass[:, None] - totals / total[:, None])
        gradient = by_exponent[:, :, None] * inputs[:, None, :]
        return np.log(mass / total), gradient.reshape(len(mass), len(parameters))
