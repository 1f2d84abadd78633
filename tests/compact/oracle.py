"""Compact models in plain dictionaries: {n-gram: (log10 probability, log10 back-off)}."""

from statistics import fmean

ZERO = -99


def read_arpa(path):
    rows = (line.split("\t") for line in path.read_text().splitlines() if "\t" in line)
    return {tuple(row[1].split()): (float(row[0]), float([*row, 0][2])) for row in rows}


def rounding(values, codes, exact=()):
    """{value: what stands for it}"""
    exact = {*exact, *{ZERO} & set(values)}
    binned, k = sorted(value for value in values if value not in exact), codes - len(exact)
    bins = (binned[i * len(binned) // k : (i + 1) * len(binned) // k] for i in range(k))
    centres = [fmean(each) for each in bins if each]
    rounded = {v: min(centres, key=lambda centre: abs(centre - v)) for v in set(binned)}
    return rounded | {value: value for value in exact}


def quantised(table, bits):
    result = dict(table)
    for order in {len(ngram) for ngram in table} - {1}:
        rows = {ngram: row for ngram, row in table.items() if len(ngram) == order}
        probabilities = rounding([p for p, _ in rows.values()], 2**bits)
        backoffs = rounding([b for _, b in rows.values()], 2**bits, exact=[0])
        result |= {ngram: (probabilities[p], backoffs[b]) for ngram, (p, b) in rows.items()}
    return result


def log10_prob(find, ngram):
    """`find` gives an n-gram's row, or None."""
    if row := find(ngram):
        return row[0]
    return (find(ngram[:-1]) or (0, 0))[1] + log10_prob(find, ngram[1:])


def word_scores(find, line, order):
    words = ("<s>", *(word if find((word,)) else "<unk>" for word in line.split()), "</s>")
    ends = range(2, len(words) + 1)
    return [log10_prob(find, words[max(end - order, 0) : end]) for end in ends]
