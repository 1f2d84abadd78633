"""The formulas, slowly, over dictionaries: what the engine is checked against."""

from collections import Counter, defaultdict
from functools import cache


class Oracle:
    def __init__(self, lines, order):
        self.order = order
        self.counts = Counter()
        for words in filter(None, map(str.split, lines)):
            sentence = ("<s>", *words, "</s>")
            for end in range(2, len(sentence) + 1):
                for start in range(max(0, end - order), end):
                    self.counts[sentence[start:end]] += 1
        self.adjusted = Counter(ngram[1:] for ngram in self.counts if len(ngram) > 1)
        self.followers = defaultdict(list)
        for ngram, count in self.counts.items():
            self.followers[ngram[:-1]].append(ngram[-1])
            if len(ngram) == order or ngram[0] == "<s>":
                self.adjusted[ngram] = count
        self.vocabulary = {*self.followers[()], "</s>", "<unk>"}
        self.katz = cache(self.katz)

    def total(self, context, table=None):
        table = self.counts if table is None else table
        return sum(table[(*context, word)] for word in self.followers.get(context, ()))

    def counts_of_counts(self, order, table):
        return Counter(count for ngram, count in table.items() if len(ngram) == order)

    def header(self):
        by_order = Counter(map(len, self.counts))
        return [len(self.vocabulary) + 1, *(by_order[n] for n in range(2, self.order + 1))]

    def tokens(self, line):
        """(word, context) for each token that is predicted."""
        known = [word if word in self.vocabulary else "<unk>" for word in line.split()]
        sentence = ("<s>", *known, "</s>")
        return [
            (sentence[at], sentence[max(0, at - self.order + 1) : at])
            for at in range(1, len(sentence))
        ]

    def mkn(self, word, context):
        return self._kneser_ney(word, context, self._three_discounts)

    def kn(self, word, context):
        return self._kneser_ney(word, context, self._one_discount)

    def katz(self, word, context):
        def lower(w):
            return self.katz(w, context[1:]) if context else 1 / len(self.vocabulary)

        if context not in self.followers:
            return lower(word)
        counts = {w: self.counts[(*context, w)] for w in self.followers[context]}
        ratios = {w: self._katz_ratio(len(context) + 1, c) for w, c in counts.items()}
        total = sum(counts.values()) + all(ratio == 1 for ratio in ratios.values())
        seen = {w: ratios[w] * c / total for w, c in counts.items()}
        if len(seen) == len(self.vocabulary):
            return seen[word] / sum(seen.values())
        if word in seen:
            return seen[word]
        return (1 - sum(seen.values())) / (1 - sum(map(lower, seen))) * lower(word)

    def stupid(self, word, context):
        if count := self.counts[(*context, word)]:
            return count / self.total(context)
        return 0.4 * self.stupid(word, context[1:]) if context else 1 / self.total(())

    def _kneser_ney(self, word, context, discounts_of):
        lower = 1 / len(self.vocabulary)
        if context:
            lower = self._kneser_ney(word, context[1:], discounts_of)
        if context not in self.followers:
            return lower
        discounts = discounts_of(self.counts_of_counts(len(context) + 1, self.adjusted))
        total = self.total(context, self.adjusted)
        adjusted = {w: self.adjusted[(*context, w)] for w in self.followers[context]}
        u = {w: (a - discounts[min(a, 3) - 1]) / total for w, a in adjusted.items()}
        return u.get(word, 0) + (1 - sum(u.values())) * lower

    def _three_discounts(self, t):
        if t[1] and t[2] and t[3]:
            y = t[1] / (t[1] + 2 * t[2])
            discounts = [k - (k + 1) * y * t[k + 1] / t[k] for k in (1, 2, 3)]
            if all(0 < d <= k for k, d in enumerate(discounts, 1)):
                return discounts
        return [0.5, 1, 1.5]

    def _one_discount(self, t):
        return [t[1] / (t[1] + 2 * t[2]) if t[1] and t[2] else 0.5] * 3

    def _katz_ratio(self, order, r):
        n = self.counts_of_counts(order, self.counts)
        k = 7 if order > 1 else 1
        while k and not n[k + 1]:
            k -= 1
        if r > k or not n[1] or (k + 1) * n[k + 1] == n[1]:
            return 1
        a = (k + 1) * n[k + 1] / n[1]
        d = ((r + 1) * n[r + 1] / (r * n[r]) - a) / (1 - a)
        return d if 0 < d <= 1 else 1
