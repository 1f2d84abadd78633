"""Frozen log-frequency filters, against `stupid` on the model that they came from."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlm import Model
from streamlm.base.errors import ModelError, UsageError
from tests.bloom.support import token_scores
from tests.oracle import Oracle
from tests.support import austen, corpora, run, run_json, stored_ngrams, zipf_lines


@pytest.fixture
def frozen(new_path):
    def freeze(model, **options):
        model.export(path := new_path(), "bloom", **options)
        return Model(path)

    return freeze


def matched_order(model, ngram):
    opens, closes = ngram[0] == "<s>", ngram[-1] == "</s>"
    return model.full_scores(ngram[opens : len(ngram) - closes], opens, closes)[-1][1]


@given(corpora, st.integers(1, 5))
def test_with_bits_to_spare_only_quantising_remains(trained, frozen, lines, order):
    model, oracle = frozen(trained(lines, order), bits=64), Oracle(lines, order)
    for line in [*lines[:3], "a b c d a a", "b z a b", ""]:
        expected = [np.log10(oracle.stupid(*token)) for token in oracle.tokens(line)]
        scores = [score for score, _, _ in model.full_scores(line)]
        assert scores == pytest.approx(expected, abs=np.log10(1.125))


def test_austen_at_twelve_bits(austen_model, frozen):
    exact, test = Model(austen_model(5), "stupid"), austen("persuasion")
    model = frozen(exact, bits=12)
    info = model.info()
    assert sum(row["bytes"] for row in info["filters"]) * 8 / sum(info["ngrams"][1:]) == (
        pytest.approx(12, rel=0.01)
    )
    scores, orders = token_scores(model.path, "stupid", test)
    true_scores, true_orders = token_scores(exact.path, "stupid", test)
    assert np.abs(scores - true_scores).mean() <= 0.065 and (orders >= true_orders).all()
    longest = np.concatenate([np.minimum(np.arange(len(line.split()) + 1) + 2, 5) for line in test])
    assert (orders - true_orders).sum() <= 0.003 * (longest - true_orders).sum()


@pytest.mark.parametrize("bits", [1, 12])
@pytest.mark.parametrize("source", ["exact", "tiered", "pruned"])
def test_no_stored_ngram_is_reported_absent(trained, frozen, source, bits):
    model = trained(zipf_lines(100, words=50), 4, bloom=source == "tiered")
    if source == "pruned":
        model.prune(entropy=3e-4, in_place=True)
    result, stored = frozen(model, bits=bits), stored_ngrams(model.path)
    assert source != "pruned" or any(ngram[1:] not in stored for ngram in stored if ngram[1:])
    assert all(matched_order(result, ngram) == len(ngram) for ngram in stored if ngram[1:])


def test_its_distribution_is_the_scored_one(trained, frozen):
    lines = zipf_lines(300, words=60)
    model = Model(frozen(trained(lines, 4)).path, "stupid:alpha=0.3", memory="1M")
    for context in ([], ["<s>"], ["new"], ["w1", "w1"], ["<s>", *lines[5].split()[:4]]):
        expected = [10 ** model.logprob(word, context) for word in model.vocabulary()]
        assert model.distribution(context) == pytest.approx(expected)
    assert model.generate(seed=1) == model.generate(seed=1)


def test_what_needs_counts_is_refused(trained, frozen):
    model = frozen(trained(["a b c"]))
    for call in (lambda: model.ingest(["a"]), lambda: model.count("a"), lambda: frozen(model)):
        with pytest.raises(ModelError, match="frozen"):
            call()
    with pytest.raises(UsageError, match="use `stupid`"):
        Model(model.path, "mkn").score("a")


@pytest.mark.parametrize("bits", [0, -1, 65, float("nan"), "12"])
def test_impossible_bits_are_refused(trained, tmp_path, bits):
    with pytest.raises(UsageError, match="from 1 to 64"):
        trained(["a b c"]).export(tmp_path / "out.db", "bloom", bits=bits)
    assert not list(tmp_path.glob("out*"))


def test_the_commands(trained, tmp_path):
    source, path = trained(["The cat sat"] * 2, lowercase=True).path, tmp_path / "frozen.db"
    export = ["export", source, "-o", path, "--format", "bloom", "--bits", "10"]
    assert run_json(*export)["bytes"] == path.stat().st_size
    assert "already exists" in run(*export, code=1).stderr
    info = run_json("info", path)
    assert (info["kind"], info["bits"], info["estimator"]) == ("bloom", 10, "stupid")
    assert run_json("score", path, "--text", "THE cat sat")["log10_prob"] == 0
    assert "not a true perplexity" in run("ppl", path, stdin="the cat").stderr
    run("check", path)
    run("compact", path)
