"""The recursion p(w|h) = f(share, weight, p(w|h′)) over what a search has found."""

import math
from typing import NamedTuple

import numpy as np

from streamlm.estimators.base import FLAT, Estimator, lengthened
from streamlm.native import inline, kernel
from streamlm.store.tree.batch import END, KEEPS_ROWS, ROW_SHIFT, SIZE, START, Batch
from streamlm.store.tree.findings import clear

# Each estimator compiles `apply_formulas` with its own in their place.
kept, context_terms = Estimator.kept, Estimator.context_terms

EMPTY_HASH = _SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


class Rule(NamedTuple):
    """An estimator at one commit, as kernels see it."""

    form: int
    reads_adjusted: int
    unseen_weight: float
    vocabulary_size: int
    constants: np.ndarray  # float64[depth, constant]


class TokenScores(NamedTuple):
    """A value per position. Those that are not predicted have probability 1 and order 0."""

    probabilities: np.ndarray  # float64
    orders: np.ndarray  # uint8: the longest stored n-gram that ends here

    @classmethod
    def blank(cls, size: int) -> "TokenScores":
        return cls(np.ones(size), np.zeros(size, np.uint8))


@inline
def lengthened_hash(context_hash: np.uint64, word: int) -> np.uint64:
    """The hash of a context that is one word longer, on the left. It is never 0."""
    bits = (context_hash ^ np.uint64(word)) * _SCRAMBLE
    return (bits ^ bits >> np.uint64(32)) * _SCRAMBLE | np.uint64(1)


@inline
def place_of(context_hash: np.uint64, places: int) -> np.uint64:
    return (context_hash >> np.uint64(32)) * np.uint64(places) >> np.uint64(32)


@kernel
def apply_formulas(batch: Batch, rule: Rule) -> None:
    """Fill `kept`, `whole` and `weight` in the findings of the group."""
    for token in range(batch.cells[START], batch.cells[END]):
        row = np.uint64(token - batch.cells[ROW_SHIFT])
        for depth in range(batch.reach[np.uint64(token)] + 1):
            found, k = batch.findings[row, np.uint64(depth)], rule.constants[np.uint64(depth)]
            left = kept(found["adjusted"] if rule.reads_adjusted else found["count"], k)
            found["kept"] = left if found["count"] > 0 else 0.0
            found["whole"], found["weight"] = context_terms(found, k, rule.vocabulary_size)


@kernel
def recurse(batch: Batch, rule: Rule, probabilities: np.ndarray, steps: int) -> int:
    """Give the group's tokens their probabilities. Returns `steps` while more groups are to come.

    If the batch keeps its rows, those beyond a token's reach are left as an unseen context's.
    """
    for token in range(batch.cells[START], batch.cells[END]):
        index, row = np.uint64(token), np.uint64(token - batch.cells[ROW_SHIFT])
        probability, reach = 1 / rule.vocabulary_size, batch.reach[index]
        for depth in range(reach + 1):
            found = batch.findings[row, np.uint64(depth)]
            share, is_stored = found["kept"] / found["whole"], found["count"] > 0
            probability = lengthened(rule.form, share, is_stored, found["weight"], probability)
        if rule.unseen_weight != 1 or rule.form == FLAT:
            for _ in range(reach, batch.lengths[index]):
                probability = lengthened(rule.form, 0.0, False, rule.unseen_weight, probability)
        probabilities[index] = probability if batch.orders[index] else 1.0
        for depth in range(reach + 1, batch.findings.shape[1] * batch.cells[KEEPS_ROWS]):
            found = batch.findings[row, np.uint64(depth)]
            clear(found)
            found["kept"], found["whole"], found["weight"] = 0.0, 1.0, rule.unseen_weight
    if batch.cells[END] < batch.cells[SIZE]:
        return steps
    batch.cells[END] = 0
    return 0


@kernel
def log10_products(probabilities: np.ndarray, ends: np.ndarray, out: np.ndarray) -> None:
    """out[i] = Σ log10 probabilities[ends[i]:ends[i + 1]], with few logarithms taken."""
    for line in range(len(out)):
        total, product = 0.0, 1.0
        for position in range(ends[line], ends[line + 1]):
            product *= probabilities[position]
            if product < 1e-100:
                total, product = total + math.log10(product), 1.0
        out[line] = total + math.log10(product)
