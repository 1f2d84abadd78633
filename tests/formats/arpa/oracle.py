"""A slow, plain reading of ARPA files, to check the real one against."""

import gzip
import re
from pathlib import Path

import pytest


def read_arpa(path, encoding="utf-8"):
    """{n-gram: (log10 probability, back-off)}"""
    data = Path(path).read_bytes()
    return entries_in(
        (gzip.decompress(data) if str(path).endswith(".gz") else data).decode(encoding)
    )


def entries_in(text):
    entries, order = {}, 0
    lines = [line.strip(" \t\r") for line in text.split("\n")]
    for line in lines[(start := lines.index("\\data\\")) : lines.index("\\end\\", start)]:
        fields = re.findall(r"[^ \t\r]+", line)
        if section := re.fullmatch(r"\\(\d+)-grams:", line.strip()):
            order = int(section[1])
        elif order and len(fields) > order:
            backoff = float(fields[order + 1]) if fields[order + 1 :] else 0.0
            entries[tuple(fields[1 : order + 1])] = float(fields[0]), backoff
    return entries


def arpa_text(entries, order):
    by_order = [[g for g in entries if len(g) == n] for n in range(1, order + 1)]
    lines = ["\\data\\", *(f"ngram {n}={len(each)}" for n, each in enumerate(by_order, 1))]
    for n, ngrams in enumerate(by_order, 1):
        lines += ["", f"\\{n}-grams:"]
        for g in ngrams:
            lines.append(f"{entries[g][0]}\t{' '.join(g)}" + f"\t{entries[g][1]}" * (n < order))
    return "\n".join([*lines, "", "\\end\\", ""])


def token_scores(entries, order, sentence):
    words = ["<s>", *(w if (w,) in entries else "<unk>" for w in sentence.split()), "</s>"]

    def score(ngram):
        if ngram in entries or len(ngram) == 1:
            return entries.get(ngram, (-100, 0))[0]
        return entries.get(ngram[:-1], (0, 0))[1] + score(ngram[1:])

    return [score(tuple(words[max(end - order, 0) : end])) for end in range(2, len(words) + 1)]


def scores_of(model, sentences):
    """Each token's, from our model or from KenLM's."""
    return [token[0] for sentence in sentences for token in model.full_scores(sentence)]


def assert_scores_as_listed(model, entries, sentences):
    expected = [each for line in sentences for each in token_scores(entries, model.order, line)]
    assert scores_of(model, sentences) == pytest.approx(expected, abs=1e-5)
