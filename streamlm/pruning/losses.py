"""Stolcke's measure of what a context's distribution loses with one follower."""

import numpy as np

from streamlm.estimators.base import NOTHING_LEFT
from streamlm.estimators.contexts import Contexts


def relative_entropy(contexts: Contexts, p: np.ndarray) -> np.ndarray:
    """For each follower, given p = p(w|h): the divergence in nats if it alone backed off.

    With q = p(w|h′) and α = num / den, that is −[p ln(α′ q / p) + num ln(α′ / α)], where
    α′ = (num + p) / (den + q).
    """
    q = contexts.lower
    num, den = (contexts.spread(np.maximum(1 - contexts.sum(each), 0)) for each in (p, q))
    with np.errstate(all="ignore"):
        new_weight = (num + p) / (den + q)
        own = np.where(p > 0, p * np.log(p / (new_weight * q)), 0)
        loss = own + np.where(num > 0, num * np.log(num / (den * new_weight)), 0)
        # Where all words are followers, any one could go for nothing, and so all would.
        # They are scored by their part in the divergence between the two orders instead.
        if (full := den < NOTHING_LEFT).any():
            loss[full] = (np.where(p > 0, p * np.log(p / q), 0) - p + q)[full]
    return np.maximum(np.nan_to_num(loss, nan=0, posinf=np.inf), 0)
