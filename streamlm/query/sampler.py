"""Picks words from a distribution: the likeliest, or a sample."""

import numpy as np

from streamlm.base.ids import EOS
from streamlm.query.view import View

_FIRST_LOOK = 2048


def top_indices(values: np.ndarray, k: int) -> np.ndarray:
    """The indices of the k largest values, largest first; ties go to the lower index."""
    # Common words have low ids, so the k-th best of those already rules out nearly all others.
    head = values[: max(_FIRST_LOOK, 4 * k)]
    floor = np.partition(head, -k)[-k] if k < len(head) else -np.inf
    candidates = np.flatnonzero(values >= floor)
    return candidates[np.argsort(-values[candidates], kind="stable")[:k]]


def sample_sentence(
    view: View,
    context: np.ndarray,
    random: "np.random.Generator",
    *,
    temperature: float,
    top_k: int | None,
    max_words: int,
) -> list[int]:
    """The ids drawn after `context`, up to but without </s>."""
    drawn: list[int] = []
    vocabulary = view.lexicon.spellings.predictable
    if view.settings.unbroken:
        vocabulary = vocabulary[vocabulary != EOS]
    while len(drawn) < max_words:
        ids = np.append(context, np.array(drawn, np.uint32))
        words, weights = vocabulary, view.scorer.distribution(ids)[vocabulary]
        if top_k or not temperature:
            best = top_indices(weights, top_k if top_k and temperature else 1)
            words, weights = words[best], weights[best]
        if not weights.any():
            break
        if temperature not in (0, 1):
            weights = (weights / weights.max()) ** (1 / temperature)
        cumulative = np.cumsum(weights)
        word = words[np.searchsorted(cumulative, random.random() * cumulative[-1], "right")]
        if word == EOS:
            break
        drawn.append(int(word))
    return drawn
