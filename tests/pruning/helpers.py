"""Models as ARPA-like entries, a slow Stolcke pruner, and the invariants of a pruned model."""

import gzip
import math
from collections import Counter, defaultdict

import numpy as np
import pytest

from streamlm import Model
from streamlm.base.ids import GAP, HIDDEN_TYPES, PAD
from streamlm.base.resources import Resources
from streamlm.kinds import open_scorer
from streamlm.store.lexicon import Lexicon
from streamlm.store.snapshot import read_model
from tests.support import stored_ngrams


def read_arpa(path):
    """{n-gram: (log10 p, log10 back-off weight)}"""
    rows = (line.split("\t") for line in gzip.decompress(path.read_bytes()).decode().splitlines())
    return {
        tuple(row[1].split()): (float(row[0]), float(row[2]) if row[2:] else 0.0)
        for row in rows
        if row[1:]
    }


def log10_probs(path, estimator, ngrams):
    """Of each n-gram's last word, after the others."""
    with read_model(path) as snapshot:
        id_of = {name: id_ for id_, name in enumerate(Lexicon(snapshot.words, 1 << 30).names)}
        ids = [id_ for ngram in ngrams for id_ in (GAP, *map(id_of.get, ngram))]
        scores = open_scorer(snapshot, estimator, Resources.of()).score(np.array(ids, np.uint32))
    return np.log10(scores.probabilities[np.cumsum([len(ngram) + 1 for ngram in ngrams]) - 1])


def assert_same_entries(path, estimator, arpa, tolerance=1e-5):
    """The same n-grams, probabilities and back-off weights. No context may be followed by <unk>."""
    ngrams = [ngram for ngram in arpa if ngram != ("<s>",)]
    assert set(stored_ngrams(path)) == set(ngrams) - {("<unk>",)}
    expected = np.array([arpa[ngram][0] for ngram in ngrams])
    assert np.abs(log10_probs(path, estimator, ngrams) - expected).max() < tolerance
    order = max(map(len, arpa))
    contexts = [ngram for ngram in arpa if len(ngram) < order and ngram[-1] != "</s>"]
    longer, shorter = ([(*each[skip:], "<unk>") for each in contexts] for skip in (0, 1))
    weights = log10_probs(path, estimator, longer) - log10_probs(path, estimator, shorter)
    assert np.abs(weights - [arpa[context][1] for context in contexts]).max() < tolerance


def stolcke_ranks(path, estimator):
    """{n-gram: the highest threshold that it survives}, from the formula, for orders above 1."""
    ngrams = list(stored_ngrams(path))
    asked = list({*ngrams, *(ngram[1:] for ngram in ngrams if ngram[1:])})
    p = dict(zip(asked, 10 ** log10_probs(path, estimator, asked), strict=True))
    p["<s>",] = p["</s>",]
    followers, ranks = defaultdict(list), defaultdict(float)
    for ngram in sorted(ngrams, key=len, reverse=True):
        if len(ngram) > 1:
            followers[ngram[:-1]].append(ngram)
    for context, group in followers.items():
        history = math.prod(p[context[: end + 1]] for end in range(len(context)))
        num, den = (1 - sum(p[ngram[skip:]] for ngram in group) for skip in (0, 1))
        for ngram in group:
            own, lower = p[ngram], p[ngram[1:]]
            alpha = (num + own) / (den + lower)
            change = own * math.log(alpha * lower / own) + num * math.log(alpha * den / num)
            ranks[ngram] = max(ranks[ngram], math.expm1(-history * change))
            ranks[context] = max(ranks[context], ranks[ngram])
    return {ngram: rank for ngram, rank in ranks.items() if len(ngram) > 1}


def context_totals(path):
    """{key: (C(h), S(h), T(h))}, hidden followers included."""
    totals = {}
    with read_model(path) as snapshot:
        counts = snapshot.counts
        chunks = [chunk for families in counts.family_ranges() for chunk in counts.chunks(families)]
        for chunk in [*chunks, counts.root()]:
            is_types = chunk.words == HIDDEN_TYPES
            types = np.where(is_types, chunk.counts, chunk.words > HIDDEN_TYPES)
            columns = np.column_stack([chunk.counts * ~is_types, chunk.adjusted * ~is_types, types])
            sums = np.add.reduceat(columns, chunk.starts[:-1]).tolist()
            for key, each in zip(chunk.keys.tolist(), sums, strict=True):
                totals[tuple(id_ for id_ in key if id_ != PAD)] = tuple(each)
    return totals


def assert_well_formed(path):
    ngrams, contexts = stored_ngrams(path), context_totals(path)
    assert all(key[:-1] in contexts for key in contexts), "a context lacks its suffix"
    assert all(ngram[:-1] in ngrams for ngram in ngrams if ngram[:-1] not in ((), ("<s>",)))
    with read_model(path) as snapshot:
        by_order = Counter(map(len, ngrams))
        assert snapshot.state.ngrams == tuple(
            by_order[n + 1] for n in range(len(snapshot.state.ngrams))
        )


def assert_sums_to_one(path, estimator, contexts):
    with Model(path, estimator) as model:
        for context in contexts:
            assert model.distribution(context).sum() == pytest.approx(1, abs=1e-9), context
