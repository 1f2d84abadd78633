"""The textbook estimators, slowly, over dictionaries. Each is p(word, context, **parameters)."""

import math
import statistics
from functools import cache

from tests.oracle import Oracle

MOST_TALLIED = 254


class TextbookOracle(Oracle):
    """With `min_count`, n-grams rarer than that (unigrams aside) are hidden."""

    def __init__(self, lines, order, min_count=1):
        super().__init__(lines, order)
        self.min_count, self.size = min_count, len(self.vocabulary)
        for name in (
            "n",
            "good_turing_count",
            "deleted_count",
            "absolute",
            "linear",
            "witten_bell",
        ):
            setattr(self, name, cache(getattr(self, name)))

    def n(self, order):
        return self.counts_of_counts(order, self.counts)

    def occurrences(self, order):
        return sum(r * n for r, n in self.n(order).items())

    def unseen(self, order):
        contexts = self.n(order - 1).total() if order > 1 else 1
        return max(contexts * self.size - self.n(order).total(), 1)

    def unseen_mass(self, order):
        n1, total = self.n(order)[1], self.occurrences(order)
        return n1 / total if 0 < n1 < total else 1 / (total + 1)

    def seen(self, context):
        return {w: self.counts[(*context, w)] for w in self.followers.get(context, ())}

    def stored(self, context):
        return {w: c for w, c in self.seen(context).items() if c >= self.min_count or not context}

    def mle(self, word, context):
        return self.lidstone(word, context, k=0) if self.stored(context) else 0

    def laplace(self, word, context):
        return self.lidstone(word, context, k=1)

    def ele(self, word, context):
        return self.lidstone(word, context, k=0.5)

    def lidstone(self, word, context, k=0.01):
        return self._flat(word, context, lambda c: (c + k) / (self.total(context) + k * self.size))

    def ristad(self, word, context):
        n, q, k = self.total(context), len(self.seen(context)), self.size

        def law(c):
            if q == k:
                return (c + 1) / (n + k)
            return ((c + 1) * (n + 1 - q) if c else q * (q + 1) / (k - q)) / (n * n + n + 2 * q)

        return self._flat(word, context, law)

    def good_turing(self, word, context, k=None):
        order = len(context) + 1
        return self._adjusted(word, context, lambda r: self.good_turing_count(order, r, k))

    def held_out(self, word, context, k=10, counts=None):
        if not counts:
            return self.good_turing(word, context)
        return self._adjusted(word, context, lambda r: counts[r] if r <= k else r)

    def deleted(self, word, context, k=10):
        order = len(context) + 1
        return self._adjusted(word, context, lambda r: r > k and r or self.deleted_count(order, r))

    def absolute(self, word, context, discount=None, interpolate=True):
        n = self.n(len(context) + 1)
        d = discount or (n[1] / (n[1] + 2 * n[2]) if n[1] and n[2] else 0.5)
        shares = {w: (c - d) / self.total(context) for w, c in self.stored(context).items()}
        lower = self._lower(self.absolute, context, discount, interpolate)
        return (self._interpolated if interpolate else self._backed_off)(word, shares, lower)

    def linear(self, word, context, discount=None):
        d = discount or self.unseen_mass(len(context) + 1)
        shares = {w: (1 - d) * c / self.total(context) for w, c in self.stored(context).items()}
        return self._backed_off(word, shares, self._lower(self.linear, context, discount))

    def witten_bell(self, word, context, interpolate=True, scale=1):
        shares = self._beside(context, scale * len(self.seen(context)))
        lower = self._lower(self.witten_bell, context, interpolate, scale)
        return (self._interpolated if interpolate else self._backed_off)(word, shares, lower)

    def mackay_peto(self, word, context, alpha=None):
        shares = self._beside(context, alpha or (1000, 100, 30)[min(len(context), 2)])
        return self._interpolated(word, shares, self._lower(self.mackay_peto, context, alpha))

    def one_count(self, word, context, beta=1, gamma=4):
        shares = self._beside(context, gamma * (list(self.seen(context).values()).count(1) + beta))
        return self._interpolated(word, shares, self._lower(self.one_count, context, beta, gamma))

    def jelinek_mercer(self, word, context, tie="order", weights=(0.9, 0.7, 0.3, 0.1)):
        total, shares = self.total(context), {}
        for w, c in self.stored(context).items():
            if tie == "order":
                weight = weights[min(len(context), len(weights) - 1)]
            elif tie == "count":
                weight = weights[min((total**2).bit_length() - 1, 23)]
            else:
                weight = weights[
                    min((total**4 // len(self.seen(context)) ** 4).bit_length() - 1, 23)
                ]
            shares[w] = weight * c / total
        lower = self._lower(self.jelinek_mercer, context, tie, weights)
        return self._interpolated(word, shares, lower)

    def good_turing_count(self, order, r, k):
        n, total, mass = self.n(order), self.occurrences(order), self.unseen_mass(order)
        if r == 0:
            return mass * total / self.unseen(order)
        if k:
            raw = {c: (c + 1) * n[c + 1] / n[c] if c <= k and n[c + 1] else c for c in n}
        else:
            raw = {c: c for c in n} | simple_good_turing(n)
        return raw[r] * (1 - mass) * total / sum(n[c] * raw[c] for c in n)

    def deleted_count(self, order, r):
        halves = {c: n * math.comb(c, r) / 2**c for c, n in self.n(order).items()}
        elsewhere = sum((c - r) * ngrams for c, ngrams in halves.items())
        return elsewhere / (sum(halves.values()) + self.unseen(order) * (r == 0)) or r

    def _flat(self, word, context, of_count):
        """Hidden words share equally with the unseen ones."""
        stored = self.stored(context)
        if not stored:
            return 1 / self.size
        words = [word] if word in stored else self.vocabulary - stored.keys()
        return statistics.fmean(of_count(self.counts[(*context, w)]) for w in words)

    def _adjusted(self, word, context, adjusted):
        def of_count(r):
            return adjusted(r) / sum(adjusted(self.counts[(*context, w)]) for w in self.vocabulary)

        return self._flat(word, context, of_count)

    def _beside(self, context, pseudo_counts):
        whole = self.total(context) + pseudo_counts
        return {w: c / whole for w, c in self.stored(context).items()}

    def _lower(self, estimator, context, *parameters):
        return lambda w: estimator(w, context[1:], *parameters) if context else 1 / self.size

    def _interpolated(self, word, shares, lower):
        return shares.get(word, 0) + (1 - sum(shares.values())) * lower(word)

    def _backed_off(self, word, shares, lower):
        if len(shares) == self.size:
            return shares[word] / sum(shares.values())
        if word in shares:
            return shares[word]
        return (1 - sum(shares.values())) / (1 - sum(map(lower, shares))) * lower(word)


def simple_good_turing(n):
    """{r: r*} by Gale & Sampson's steps, before renormalising."""
    rs = sorted(r for r in n if r <= MOST_TALLIED)
    if len(rs) < 2:
        return {}
    before, after = [0, *rs[:-1]], [*rs[1:], 2 * rs[-1] - rs[-2]]
    z = [2 * n[r] / (t - q) for q, r, t in zip(before, rs, after, strict=True)]
    slope, _ = statistics.linear_regression([*map(math.log, rs)], [*map(math.log, z)])
    adjusted, switched = {}, False
    for r in rs:
        x, y = (r + 1) * n[r + 1] / n[r], (r + 1) * (r + 1) ** slope / r**slope
        variance = (r + 1) ** 2 * n[r + 1] / n[r] ** 2 * (1 + n[r + 1] / n[r])
        switched = switched or not n[r + 1] or not n[r - 1] and r > 1
        switched = switched or abs(x - y) <= 1.96 * math.sqrt(variance)
        adjusted[r] = y if switched else x
    return adjusted
