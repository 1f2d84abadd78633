import contextlib
import sqlite3

import numpy as np
import pytest

from streamlm import DamagedModelError, Model
from streamlm.compact import huffman, trie_writer
from tests.compact import oracle
from tests.support import zipf_lines

TRAIN = zipf_lines(600, words=300)

# `a b c` lacks its suffix, and `b a b c` its prefix; `b a b` then lacks its own.
WITH_GAPS = """\\data\\
ngram 1=6\nngram 2=2\nngram 3=1\nngram 4=1\n
\\1-grams:
-1\t<unk>\t0\n-99\t<s>\t-0.1\n-1\t</s>\t0\n-0.6\ta\t-0.2\n-0.7\tb\t-0.3\n-0.8\tc\t-0.4\n
\\2-grams:
-0.3\ta b\t-0.5\n-0.2\tc <s>\t-0.6\n
\\3-grams:
-0.1\ta b c\t-0.7\n
\\4-grams:
-0.05\tb a b c\n
\\end\\
"""


def test_skewed_counts_get_complete_codes_of_at_most_twelve_bits():
    counts = np.zeros(huffman.SYMBOLS, np.int64)
    counts[:40] = 2 ** np.arange(40)
    lengths = huffman.code_lengths(counts)[:40].astype(int)
    assert (lengths.max(), lengths[-1], (0.5**lengths).sum()) == (12, 1, 1)


@pytest.mark.parametrize(
    ("options", "export"),
    [
        ({}, {"quantize": 8}),
        ({}, {"quantize": 13, "entropy": 2e-5}),
        ({"unbroken": True}, {"quantize": 3}),
        ({"estimator": "rosenfeld-huang"}, {"quantize": 5}),
    ],
)
def test_every_ngram_comes_back_from_small_pages_in_little_memory(
    trained, new_path, monkeypatch, options, export
):
    monkeypatch.setattr(trie_writer, "PAGE_BYTES", 300)
    monkeypatch.setattr(trie_writer, "_MEMORY_SHARE", 1 << 30)
    source = trained(TRAIN, 5, **options)
    source.export(direct := new_path(".arpa"), **export)
    source.export(path := new_path(), **export)
    (model := Model(path)).check()
    model.export(unpacked := new_path(".arpa"))
    table, listed = oracle.read_arpa(direct), oracle.read_arpa(unpacked)
    assert listed.keys() == table.keys()
    assert np.allclose([listed[ngram] for ngram in table], [*table.values()], rtol=0, atol=1e-6)
    words = model.vocabulary()
    for context in (line.split()[:5] for line in TRAIN[:8]):
        expected = [oracle.log10_prob(table.get, (*context, word)[-5:]) for word in words]
        assert np.log10(model.distribution(context)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.filterwarnings("ignore:.*lacks 1 prefix")
def test_missing_prefixes_and_suffixes_change_no_score(new_path):
    (arpa := new_path(".arpa")).write_text(WITH_GAPS)
    Model(arpa).export(path := new_path(), quantize=8)
    lines = ["b a b c", "a b c a b", "c", "c b a b c c", "b c"]
    source, model = Model(arpa), Model(path)
    assert model.evaluate(lines).log10_prob == pytest.approx(source.evaluate(lines).log10_prob)
    for context in ("b a b", "a b", "c a b", "b"):
        assert model.distribution(context) == pytest.approx(source.distribution(context), rel=1e-5)


def test_it_is_smaller_than_the_counts_and_loses_no_ngram(trained, new_path):
    source = trained(lines := zipf_lines(12_000, words=3000), 5)
    source.export(path := new_path(), quantize=8)
    assert path.stat().st_size < source.path.stat().st_size
    assert Model(path).evaluate(lines).matched_orders == source.evaluate(lines).matched_orders


@pytest.mark.parametrize(
    ("format", "kind"),
    [
        *(("quantized", kind) for kind in ("codebook", "unigrams", "trie", "trie index")),
        *(("golomb", kind) for kind in ("codebook", "unigrams", "golomb")),
    ],
)
def test_a_missing_record_is_damage(trained, new_path, format, kind):
    trained(TRAIN[:50]).export(path := new_path(), format)
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        last = "(SELECT max(key) FROM records WHERE kind = :kind)"
        database.execute(f"DELETE FROM records WHERE kind = :kind AND key = {last}", {"kind": kind})
    for attempt in (Model(path).check, lambda: Model(path).evaluate(TRAIN[:50])):
        with pytest.raises(DamagedModelError, match=f"lacks its {kind} record"):
            attempt()
