"""What scoring a text gives."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamlm.base.ids import EOS, UNK
from streamlm.counting.word_table import Tokens
from streamlm.query.recursion import TokenScores, log10_products


def log10(probability: float) -> float:
    return math.log10(probability) if probability > 0 else -math.inf


def perplexity_of(log10_prob: float, tokens: int) -> float:
    if not tokens:
        return math.nan
    return 10 ** (-log10_prob / tokens) if -log10_prob / tokens < 308 else math.inf


class ScoredText(NamedTuple):
    tokens: Tokens
    scores: TokenScores

    def line_log10_probs(self) -> np.ndarray:
        sums = np.empty(len(self.tokens.line_ends) - 1)
        log10_products(self.scores.probabilities, self.tokens.line_ends, sums)
        return sums

    def line_counts(self, marked: np.ndarray) -> np.ndarray:
        """How many positions of each line are marked."""
        return np.diff(np.concatenate([[0], np.cumsum(marked)])[self.tokens.line_ends])

    @property
    def predicted(self) -> np.ndarray:
        return self.scores.orders > 0

    @property
    def oov(self) -> np.ndarray:
        return (self.tokens.ids == UNK) & self.predicted

    def token_scores(self) -> list[tuple[float, int, bool]]:
        """(log10 probability, matched order, oov) of each predicted token."""
        predicted = self.predicted
        with np.errstate(divide="ignore"):
            log10_probs = np.log10(self.scores.probabilities[predicted])
        columns = log10_probs, self.scores.orders[predicted], self.oov[predicted]
        return list(zip(*(column.tolist() for column in columns), strict=True))


@dataclass
class Evaluation:
    """The perplexity of a test set. `tokens` counts each `</s>`."""

    log10_prob: float = 0.0
    log10_prob_excluding_oov: float = 0.0
    sentences: int = 0
    tokens: int = 0
    oov: int = 0
    matched_orders: list[int] = field(default_factory=list)  # tokens, by order from 1
    caveat: str | None = None  # why this is not a true perplexity, if it is not

    @property
    def perplexity(self) -> float:
        return perplexity_of(self.log10_prob, self.tokens)

    @property
    def perplexity_excluding_oov(self) -> float:
        return perplexity_of(self.log10_prob_excluding_oov, self.tokens - self.oov)

    @property
    def cross_entropy_bits(self) -> float:
        return -self.log10_prob / self.tokens * math.log2(10) if self.tokens else math.nan

    def __repr__(self) -> str:
        shown = {"perplexity": self.perplexity, **vars(self)}
        return f"Evaluation({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


def evaluation_of(texts: Iterable[ScoredText], order: int, caveat: str | None) -> Evaluation:
    total = Evaluation(matched_orders=[0] * order, caveat=caveat)
    for scored in texts:
        _tally(total, scored)
    return total


def _tally(total: Evaluation, scored: ScoredText) -> None:
    probabilities, oov = scored.scores.probabilities, scored.oov
    known = _log10_product(np.where(oov, 1, probabilities))
    total.log10_prob += known + _log10_product(probabilities[oov])
    total.log10_prob_excluding_oov += known
    total.sentences += int(np.count_nonzero((scored.tokens.ids == EOS) & scored.predicted))
    total.oov += int(np.count_nonzero(oov))
    for order in range(len(total.matched_orders)):
        total.matched_orders[order] += int(np.count_nonzero(scored.scores.orders == order + 1))
    total.tokens = sum(total.matched_orders)


def _log10_product(probabilities: np.ndarray) -> float:
    result = np.empty(1)
    log10_products(probabilities, np.array([0, len(probabilities)]), result)
    return float(result[0])
