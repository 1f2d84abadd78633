"""Finds the likeliest words after contexts, without a pass over the vocabulary."""

import numpy as np

from streamlm.estimators.whole_model import BackOff, pairs_of, places_among


class Ranking:
    """For the contexts of one order."""

    def __init__(self, estimate: BackOff, below: "Ranking | None") -> None:
        self._estimate, self._below = estimate, below
        rows, words = pairs_of(estimate.codes)
        keys = rows - 1j * estimate.probabilities  # complex numbers sort by their real parts first
        by_key = np.argsort(keys)
        self._keys, self._words = keys[by_key], words[by_key]
        self._starts = np.searchsorted(rows, np.arange(len(estimate.weights)))

    def above(self, rows: np.ndarray, least: np.ndarray) -> tuple[np.ndarray, ...]:
        """Every word with p(w|h) > least: its place in `rows`, its id, and that probability."""
        sizes = np.searchsorted(self._keys, rows - 1j * least) - self._starts[rows]
        askers = np.repeat(np.arange(len(rows)), sizes)
        places = np.arange(len(askers)) + (self._starts[rows] + sizes - np.cumsum(sizes))[askers]
        listed = askers, self._words[places], -self._keys.imag[places]
        if not self._below:
            return listed
        order, codes, _, weights, _ = self._estimate
        askers, words, lower = self._below.above(order.suffixes[rows], least / weights[rows])
        backed_off = askers, words, weights[rows[askers]] * lower
        unlisted = places_among(codes, rows[askers], words) < 0
        return tuple(np.append(a, b[unlisted]) for a, b in zip(listed, backed_off, strict=True))
