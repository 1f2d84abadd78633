"""Successive abstraction (Samuelsson, 1996): interpolation that needs no held-out text.

p(w|h) = (s c(hw) / C(h) + p(w|h′)) / (s + 1),  where s = scale √(12 C(h)) exp(−H(h′))
"""

from dataclasses import dataclass

import numpy as np

from streamlm.estimators.pseudo_counts import WittenBell
from streamlm.estimators.whole_model import BackOff, Order, WholeModelEstimator

_LEAST, _MOST = 1e-3, 1e3


@dataclass(frozen=True)
class SuccessiveAbstraction(WholeModelEstimator):
    name = "successive-abstraction"
    bytes_per_ngram = 160
    choices = {"scale": (1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.0, 10.0, 15.0)}
    scale: float = 1.0

    def __post_init__(self) -> None:
        self.require(_LEAST <= self.scale <= _MOST, "scale", f"from {_LEAST:g} to {_MOST:g}")

    def estimate(self, orders: list[Order], vocabulary: np.ndarray) -> list[BackOff]:
        estimates = [BackOff.of_unigrams(WittenBell(), orders[0], vocabulary)]
        entropy = -_x_ln_x(estimates[0].probabilities).sum(keepdims=True)
        for order in orders[1:]:
            h, entropy_below = order.h, entropy[order.suffixes]
            s = self.scale * np.sqrt(12 * h.total) * np.exp(-entropy_below)
            per_count = s / (s + 1) / np.maximum(h.total, 1)
            weight = 1 / (s + 1) + per_count * h.hidden_count
            passed_on = h.spread(weight) * order.lower(estimates[-1])
            p = h.spread(per_count) * h.counts + passed_on
            # The entropy if every word were only passed on, corrected for the stored ones.
            entropy = weight * (entropy_below - np.log(weight))
            entropy += h.sum(_x_ln_x(passed_on) - _x_ln_x(p))
            estimates.append(BackOff(order, order.codes, p, weight, estimates[-1]))
        return estimates


def _x_ln_x(x: np.ndarray) -> np.ndarray:
    return x * np.log(np.maximum(x, np.finfo(float).tiny))
