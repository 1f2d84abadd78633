"""The estimators that need a whole model, word by word. Each gives {word: p} for a context."""

import math
from collections import Counter, defaultdict
from functools import cache

from tests.estimators.textbook_oracle import TextbookOracle, simple_good_turing


class WholeModelOracle(TextbookOracle):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        for name in ("successive_abstraction", "rosenfeld_huang", "church_gale", "tallies"):
            setattr(self, name, cache(getattr(self, name)))

    def successive_abstraction(self, context, scale=1):
        if not context:
            return {w: self.witten_bell(w, ()) for w in self.vocabulary}
        lower, total = self.successive_abstraction(context[1:], scale), self.total(context)
        s = scale * math.sqrt(12 * total) * math.exp(sum(p * math.log(p) for p in lower.values()))
        shares = {w: s * c / total / (s + 1) for w, c in self.stored(context).items()}
        return {w: self._interpolated(w, shares, lower.get) for w in lower}

    def rosenfeld_huang(self, context, confidence=0.8, fraction=0.8):
        if not context:
            return {w: self.katz(w, ()) for w in self.vocabulary}
        lower = self.rosenfeld_huang(context[1:], confidence, fraction)
        if not self.stored(context):  # pruning drops a context that keeps nothing
            return lower
        seen = {w: self.cut_katz(w, context, (0,)) for w in self.stored(context)}
        others = {w: p for w, p in lower.items() if w not in seen}
        cap = fraction * (1 - confidence ** (1 / self.total(context)))
        return seen | capped(others, 1 - sum(seen.values()), cap)

    def church_gale(self, context, buckets=3, method="good-turing"):
        if not context:
            return {w: self.katz(w, ()) for w in self.vocabulary}
        if not self.total(context):
            return self.church_gale(context[1:], buckets, method)
        tallies, adjusted = self.tallies(len(context), buckets), {}
        for w in self.vocabulary:
            n, r = tallies[self.bucket(context, w, buckets)], self.counts[(*context, w)]
            seen = Counter({c: ngrams for c, ngrams in n.items() if c})
            if not r:
                adjusted[w] = max(n[1], 1) / n[0]
            elif method == "good-turing":
                adjusted[w] = simple_good_turing(seen).get(r, r)
            else:
                halves = {c: ngrams * math.comb(c, r) / 2**c for c, ngrams in seen.items()}
                elsewhere = sum((c - r) * ngrams for c, ngrams in halves.items())
                adjusted[w] = r <= 10 and elsewhere / sum(halves.values()) or r
        return {w: each / sum(adjusted.values()) for w, each in adjusted.items()}

    def bucket(self, context, word, buckets):
        expected = self.total(context) * max(self.counts[(word,)], 1)
        return len(str(expected**buckets)) - 1

    def tallies(self, depth, buckets):
        tallies = defaultdict(Counter)
        for context in (each for each in self.followers if len(each) == depth):
            for w in self.vocabulary:
                tallies[self.bucket(context, w, buckets)][self.counts[(*context, w)]] += 1
        return tallies


def capped(lower, leftover, cap):
    if len(lower) * cap <= leftover * (1 + 1e-9):
        cap = math.inf
    fixed = {}
    while rest := {w: q for w, q in lower.items() if w not in fixed}:
        alpha = (leftover - sum(fixed.values())) / sum(rest.values())
        if alpha * max(rest.values()) <= cap:
            return fixed | {w: alpha * q for w, q in rest.items()}
        fixed |= {w: cap for w, q in rest.items() if alpha * q > cap}
    return fixed
