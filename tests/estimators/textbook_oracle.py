"""The textbook estimators, slowly, over dictionaries. Each is p(word, context, **parameters)."""

import math
import statistics
from functools import cache

from scipy.optimize import brentq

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
            "kn_backed_off",
            "cut_katz",
            "joint_count",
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

    def good_turing(self, word, context, k=None, sigmas=1.96):
        order = len(context) + 1
        return self._adjusted(word, context, lambda r: self.good_turing_count(order, r, k, sigmas))

    def held_out(self, word, context, k=10, counts=None):
        if not counts:
            return self.good_turing(word, context)
        return self._adjusted(word, context, lambda r: counts[r] if r <= k else r)

    def deleted(self, word, context, k=10):
        order = len(context) + 1
        return self._adjusted(word, context, lambda r: r > k and r or self.deleted_count(order, r))

    def absolute(
        self, word, context, discount=None, interpolate=True, flat=False, loo=False, singleton=None
    ):
        d = discount or one_discount(self.n(len(context) + 1), loo)

        def share(c):
            return (c - (singleton if singleton and c == 1 else d)) / self.total(context)

        if flat:
            return self._spread(word, context, share)
        shares = {w: share(c) for w, c in self.stored(context).items()}
        lower = self._lower(self.absolute, context, discount, interpolate, flat, loo, singleton)
        return (self._interpolated if interpolate else self._backed_off)(word, shares, lower)

    def linear(self, word, context, discount=None, flat=False):
        d = discount or self.unseen_mass(len(context) + 1)
        if flat:
            return self._spread(word, context, lambda c: (1 - d) * c / self.total(context))
        shares = {w: (1 - d) * c / self.total(context) for w, c in self.stored(context).items()}
        return self._backed_off(word, shares, self._lower(self.linear, context, discount))

    def kn_backed_off(self, word, context, discounts=None, modified=False, loo=False):
        t = self.counts_of_counts(len(context) + 1, self.adjusted)
        d = discounts or (self._three_discounts(t) if modified else [one_discount(t, loo)] * 3)
        adjusted = {w: self.adjusted[(*context, w)] for w in self.stored(context)}
        kept = {w: a - d[min(a, 3) - 1] for w, a in adjusted.items()}
        shares = {w: k / self.total(context, self.adjusted) for w, k in kept.items() if k > 0}
        lower = self._lower(self.kn_backed_off, context, discounts, modified, loo)
        return self._backed_off(word, shares, lower)

    def cut_katz(self, word, context, cutoff):
        least = cutoff[min(len(context), len(cutoff) - 1)] if context else 0
        counts = {w: c for w, c in self.stored(context).items() if c > least}
        kept = {w: self._katz_ratio(len(context) + 1, c) * c for w, c in counts.items()}
        whole = self.total(context) + (sum(kept.values()) >= self.total(context))
        shares = {w: k / whole for w, k in kept.items()}
        return self._backed_off(word, shares, self._lower(self.cut_katz, context, cutoff))

    def joint(self, word, context, smoother, normalize=True):
        def adjusted(r):
            return self.joint_count(smoother, len(context) + 1, r)

        if normalize:
            return self._adjusted(word, context, adjusted)
        return self._flat(word, context, lambda r: adjusted(r) / self.total(context))

    def joint_count(self, smoother, order, r):
        """r* = N P(hw)"""
        n, total = self.n(order), self.occurrences(order)
        types = n.total()
        unseen = max(self.size**order - types, 1)
        if smoother == "absolute":
            d = one_discount(n)
            return r - d if r else d * types / unseen
        if smoother == "linear":
            return (
                r * (1 - self.unseen_mass(order)) if r else self.unseen_mass(order) * total / unseen
            )
        if smoother == "ele":
            return total * (r + 0.5) / (total + 0.5 * (types + unseen))
        if smoother == "ristad":
            part = (r + 1) * (total + 1 - types) if r else types * (types + 1) / unseen
            return total * part / (total**2 + total + 2 * types)
        if smoother == "good-turing":
            mass = self.unseen_mass(order)
            return self.good_turing_count(order, r, None) if r else mass * total / unseen
        assert smoother == "deleted"
        raw = {c: c if c > 10 else self.deleted_count(order, c, unseen) for c in [0, *n]}
        return total * raw[r] / (unseen * raw[0] + sum(n[c] * raw[c] for c in n))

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

    def good_turing_count(self, order, r, k, sigmas=1.96):
        n, total, mass = self.n(order), self.occurrences(order), self.unseen_mass(order)
        if r == 0:
            return mass * total / self.unseen(order)
        if k:
            raw = {c: (c + 1) * n[c + 1] / n[c] if c <= k and n[c + 1] else c for c in n}
        else:
            raw = {c: c for c in n} | simple_good_turing(n, sigmas)
        return raw[r] * (1 - mass) * total / sum(n[c] * raw[c] for c in n)

    def deleted_count(self, order, r, unseen=None):
        halves = {c: n * math.comb(c, r) / 2**c for c, n in self.n(order).items()}
        elsewhere = sum((c - r) * ngrams for c, ngrams in halves.items())
        unseen = (unseen or self.unseen(order)) * (r == 0)
        return elsewhere / (sum(halves.values()) + unseen) or r

    def _flat(self, word, context, of_count):
        """Hidden words share equally with the unseen ones."""
        stored = self.stored(context)
        if not stored:
            return 1 / self.size
        words = [word] if word in stored else self.vocabulary - stored.keys()
        return statistics.fmean(of_count(self.counts[(*context, w)]) for w in words)

    def _spread(self, word, context, share):
        stored = self.stored(context)
        if len(stored) == self.size:
            return stored[word] / self.total(context)
        if word in stored:
            return share(stored[word])
        return (1 - sum(map(share, stored.values()))) / (self.size - len(stored))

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


def one_discount(n, leave_one_out=False):
    if not (n[1] and n[2]):
        return 0.5
    if not leave_one_out:
        return n[1] / (n[1] + 2 * n[2])

    def slope(d):
        terms = (n[r] * (r / (r - 1 - d) if r <= MOST_TALLIED else 1) for r in n if r > 1)
        return n[1] / d - sum(terms)

    return brentq(slope, 1e-9, 1 - 1e-9, xtol=1e-15)


def simple_good_turing(n, sigmas=1.96):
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
        switched = switched or abs(x - y) <= sigmas * math.sqrt(variance)
        adjusted[r] = y if switched else x
    return adjusted
