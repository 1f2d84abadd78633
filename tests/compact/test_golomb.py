from collections import Counter

import mmh3
import numpy as np
import pytest

from streamlm import Mixture, Model
from streamlm.base.errors import ModelError, UsageError
from streamlm.compact import golomb_codes
from streamlm.compact.golomb_codes import ABSENT, Layout, Page, page_bytes
from tests.compact import oracle
from tests.support import run, run_json, zipf_lines

TRAIN, TEST = zipf_lines(300, words=80), zipf_lines(40, seed=1, words=90)


def key_of(ngram, limit):
    key = 0
    for word in ngram:
        key = (mmh3.hash64(word, signed=False)[0] + 0x9E3779B97F4A7C15 * key) % 2**64
    for factor in (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53):
        key = (key ^ key >> 33) * factor % 2**64
    return (key ^ key >> 33) % limit


def hashed(table, bits, count):
    """The `find` of a Golomb-coded table."""
    sizes, slots = Counter(map(len, table)), {}

    def slot(ngram):
        return len(ngram), key_of(ngram, sizes[len(ngram)] << bits or 1)

    def find(ngram):
        if len(ngram) == 1:
            return table.get(ngram)
        return find(ngram[:-1]) and slots.get(slot(ngram))

    def rank(ngram):
        probability, backoff = table[ngram]
        return count(ngram), probability, backoff != 0, backoff

    for ngram in sorted((ngram for ngram in table if len(ngram) > 1), key=rank):
        slots[slot(ngram)] = table[ngram]
    return find


def test_the_worked_keys():
    layout, keys = Layout(3, 0), np.array([3, 10, 11, 29])
    page = Page.from_bytes(page_bytes(keys, keys * 0, layout), layout)
    bits = "".join(map(str, np.unpackbits(page.codes)))
    assert bits[:24] == "0011 0111 0001 110010 000000".replace(" ", "")
    assert np.flatnonzero(page.values_of(np.arange(64), layout) != ABSENT).tolist() == [*keys]


def test_a_million_keys_take_9_57_bits_each():
    random, layout = np.random.default_rng(0), Layout(8, 0)
    keys = np.unique(random.integers(0, 10**6 << 8, 10**6))
    page = Page.from_bytes(page_bytes(keys, keys * 0, layout), layout)
    assert 8 * len(page.codes) / len(keys) == pytest.approx(9.57, abs=0.02)
    found = page.values_of(random.integers(0, 10**6 << 8, 200_000), layout) != ABSENT
    assert found.mean() == pytest.approx(2**-8, rel=0.15)


@pytest.mark.parametrize("layout", [Layout(1, 0), Layout(3, 5), Layout(24, 32)])
@pytest.mark.parametrize("size", [0, 1, 64, 65, 500])
def test_a_page_gives_back_its_values_across_long_gaps(layout, size):
    random = np.random.default_rng(size)
    keys = np.cumsum(random.integers(1, 200 << layout.bits, size)) - 1
    values = random.integers(0, 1 << layout.value_bits, size)
    page = Page.from_bytes(page_bytes(keys, values, layout), layout)
    asked = np.concatenate([[0], keys, keys + 1, keys + (1 << layout.bits)])
    stored = dict(zip(keys.tolist(), values.tolist(), strict=True))
    assert page.values_of(asked, layout).tolist() == [stored.get(key, ABSENT) for key in asked]


@pytest.mark.parametrize(
    ("order", "bits", "quantize", "min_count"),
    [(1, 12, 8, 1), (2, 1, 8, 1), (4, 2, 4, 1), (3, 24, 16, 1), (4, 6, 6, 2), (4, 8, 4, "1,1,999")],
)
@pytest.mark.filterwarnings("ignore:.*KenLM as usually built")
def test_scores_match_the_oracle(trained, new_path, monkeypatch, order, bits, quantize, min_count):
    monkeypatch.setattr(golomb_codes, "_PAGE_KEY_BITS", 1 if order == 2 else 7)
    source = trained(TRAIN, order)
    source.prune(in_place=True, min_count=min_count)
    source.export(arpa := new_path(".arpa"))
    source.export(path := new_path(), "golomb", bits=bits, quantize=quantize)
    table = oracle.quantised(oracle.read_arpa(arpa), quantize)
    find, model = hashed(table, bits, lambda ngram: source.count(list(ngram))), Model(path)
    expected = [each for line in TEST for each in oracle.word_scores(find, line, order)]
    found = [row[0] for line in TEST for row in model.full_scores(line)]
    assert found == pytest.approx(expected, abs=1e-5)
    for word, log10 in model.predict("w1 w2 w1", 20):
        ngram = ("<s>", "w1", "w2", "w1", word)[-order:]
        assert log10 == pytest.approx(oracle.log10_prob(find, ngram), abs=1e-5)
    model.check()


def test_no_stored_ngram_is_reported_absent(trained, new_path):
    source = trained(lines := zipf_lines(25_000, words=5000), 4)
    source.export(path := new_path(".golomb"), bits=4)
    assert source.info()["ngrams"][3] > 2 << 16  # several pages
    assert Model(path).evaluate(lines).matched_orders == source.evaluate(lines).matched_orders


def test_the_command_line(trained, new_path):
    run("export", trained(TRAIN).path, "-o", path := new_path(), "--format", "golomb", "--bits", 12)
    assert "only near 1" in run("ppl", path, stdin="w1 w2\n").stderr
    info = run_json("info", path)
    assert (info["kind"], info["bits"], info["quantize"]) == ("golomb", 12, 8)


def test_it_generates_and_mixes(trained, new_path):
    (source := trained(TRAIN)).export(path := new_path(".golomb"))
    assert Model(path).generate(seed=1) == Model(path).generate(seed=1)
    mixed = Mixture([path, source.path]).evaluate(TEST)
    assert mixed.caveat
    assert mixed.perplexity == pytest.approx(source.evaluate(TEST).perplexity, rel=0.01)


def test_what_cannot_be_done_is_refused_by_name(trained, new_path):
    source, path = trained(TRAIN), new_path(".golomb")
    for bits in (0, 25, 7.5, float("nan")):
        with pytest.raises(UsageError, match="from 1 to 24"):
            source.export(path, bits=bits)
    with pytest.raises(UsageError, match="adaptive has no ARPA form"):
        Model(source.path, "adaptive").export(path)
    source.export(path)
    model = Model(path)
    for attempt in (
        lambda: model.ingest(["a"]),
        lambda: model.count("w1"),
        lambda: model.export(new_path(".arpa")),
        lambda: model.prune(new_path(), order=2),
        lambda: model.overlap(TEST),
    ):
        with pytest.raises(ModelError, match="golomb model"):
            attempt()
