import math
import multiprocessing
import pickle
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy.stats import chisquare

from streamlm import InputError, Model, ModelError, UsageError
from streamlm.store import arena, sweep
from tests.support import run, wait_until, zipf_lines

LINES = zipf_lines(6000, words=5000)


@pytest.mark.parametrize("estimator", ["mkn", "katz", "stupid"])
@pytest.mark.parametrize(
    "lines, context", [(["go north", "go north", "go south"], "go"), (LINES, "w3 w1")]
)
@pytest.mark.parametrize(
    "k, prefix", [(2, ""), (40, ""), (99_999, ""), (5, "w12"), (5, "so"), (5, "zzz")]
)
def test_predict_equals_brute_force(trained, estimator, lines, context, k, prefix):
    model = trained(lines, estimator=estimator)
    ranked = sorted(
        zip(model.vocabulary(), model.distribution(context), strict=True), key=lambda p: -p[1]
    )
    expected = [(word, math.log10(p)) for word, p in ranked if word.startswith(prefix)][:k]
    assert model.predict(context, k, prefix) == expected


@pytest.mark.parametrize("temperature, top_k", [(1, None), (0.5, None), (1, 2)])
def test_generate_samples_the_scored_distribution(trained, temperature, top_k):
    model, random = trained(["a b", "a b", "a c", "b c a"]), np.random.default_rng(0)
    options = {"prompt": "a", "temperature": temperature, "top_k": top_k, "max_words": 1}
    drawn = Counter(model.generate(random, **options)[2:] or "</s>" for _ in range(1500))
    weights = {word: 10 ** (p / temperature) for word, p in model.predict("<s> a", top_k or 9)}
    assert drawn.keys() <= weights.keys()
    expected = [1500 * weight / sum(weights.values()) for weight in weights.values()]
    assert chisquare([drawn[word] for word in weights], expected).pvalue > 0.001


def test_generate_is_seeded(trained):
    model = trained(LINES)
    assert model.generate(1) == Model(model.path).generate(1) != model.generate(2)
    assert trained(["a b c"] * 3).generate(temperature=0) == "a b c"


def test_sentence_marks(trained):
    model = trained(["a b c", "b c"])
    b, c = model.logprob("b"), model.logprob("c", "b")
    assert model.score("b c", bos=False, eos=False) == pytest.approx(b + c)
    assert model.score("") == pytest.approx(model.logprob("</s>", "<s>"))
    assert model.score("<s> a b </s>") == model.score("a b") == model.score(["a", "b"])
    assert model.score("a </s> b") == pytest.approx(model.score("a") + model.score("b"))
    assert model.score_batch(["a\nb", "", "c\n"]).tolist() == [
        model.score(s) for s in ("a b", "", "c")
    ]
    assert model.perplexity("a b") == pytest.approx(10 ** (-model.score("a b") / 3))
    assert model.score("a " * 20_000) == pytest.approx(
        sum(p for p, _, _ in model.full_scores("a " * 20_000))
    )


def test_evaluate(trained):
    model = trained(["a b c", "b c"])
    result = model.evaluate(["a b", "", "z c"])
    assert (result.sentences, result.tokens, result.oov) == (2, 6, 1)
    assert result.log10_prob == pytest.approx(model.score("a b") + model.score("z c"))
    known = result.log10_prob - model.logprob("z", "<s>")
    assert result.perplexity_excluding_oov == pytest.approx(10 ** (-known / 5))
    assert 2**result.cross_entropy_bits == pytest.approx(result.perplexity)


@pytest.mark.parametrize("estimator", ["mkn", "katz"])
def test_a_cache_much_smaller_than_the_model_changes_no_score(trained, monkeypatch, estimator):
    lines = zipf_lines(30_000, words=30_000)
    path, queries = trained(lines, 5).path, lines[:1500] + zipf_lines(1500, seed=5)
    expected, sweeps = Model(path, estimator).score_batch(queries), []
    close = sweep.Sweep.close
    monkeypatch.setattr(sweep.Sweep, "close", lambda self: sweeps.append(close(self)))
    for large_page, threads in ((512, 1), (8, 1), (8, 2)):
        monkeypatch.setattr(arena, "LARGE", large_page)  # 1M has room only for short stretches
        small = Model(path, estimator, memory="1M", threads=threads)
        assert (small.score_batch(queries) == expected).all()
        assert list(map(small.score, queries[::10])) == expected[::10].tolist()
        assert bool(sweeps) == (large_page == 8)
        with small._view() as view:
            assert not view.scorer.warm and view.scorer.arena.held_bytes <= 1 << 20


def test_a_second_thread_prepares_memory_without_touching_what_is_read(trained, monkeypatch):
    path = trained(zipf_lines(30_000, words=30_000), 5).path
    expected = Model(path, threads=1).score_batch(LINES)
    monkeypatch.setattr(arena, "_LEAST_PREPARED", 0)
    assert (Model(path, threads=2).score_batch(LINES) == expected).all()


def test_the_first_answer_is_spelled_as_later_ones_are(trained):
    path = trained(["naïve 猫 sat", "naïve cat"]).path
    for ask in (lambda m: m.predict("naïve", 99), lambda m: m.generate(3)):
        assert ask(model := Model(path)) == ask(model)


def test_one_sentence_reads_little_of_the_model(trained):
    model = trained(zipf_lines(60_000, words=60_000), 5)
    model.score("w1 w77 w2 w9")
    with model._view() as view:
        assert (
            view.scorer.arena.held_bytes < model.info()["bytes"] / 10
            and len(view.lexicon.table) < 30
        )


def test_threads_share_a_model(trained):
    model = trained(LINES)
    expected = Model(model.path).score_batch(LINES[:800]).tolist()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(model.score, LINES[:800])) == expected


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_process_pools(trained, method):
    model = trained(LINES, estimator="katz")
    expected = [model.score(line) for line in LINES[:5]]
    with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool:
        assert list(pool.map(model.score, LINES[:5])) == expected
    assert pickle.loads(pickle.dumps(model)).score(LINES[0]) == expected[0]


def test_another_process_s_commit_shows_without_asking(trained):
    model = trained(["a b"])
    before = model.score("c d")
    run("ingest", model.path, stdin="c d\n")
    wait_until(lambda: model.score("c d") > before)
    assert "c" in model


@pytest.mark.parametrize(
    "ask, error, message",
    [
        (lambda m: m.predict("a", 0), UsageError, "k is 0"),
        (lambda m: m.generate(temperature=-1), UsageError, "temperature"),
        (lambda m: m.count("a b c d"), UsageError, "from 1 to 3"),
        (lambda m: m.score_batch("one string"), UsageError, "list"),
        (lambda m: m.evaluate([" "]), InputError, "no words"),
        (lambda m: m.score("\ud800"), InputError, "character"),
        (lambda m: Model(m.path, "kn:discount=2"), UsageError, "discount"),
        (lambda m: Model(m.path, "nope"), UsageError, "mkn"),
        (lambda m: Model(m.path, memory="lots"), UsageError, "512M"),
        (lambda m: Model.create(m.path), ModelError, "already exists"),
        (lambda m: Model.create(f"{m.path}2", 33), UsageError, "1 to 32"),
        (lambda m: Model.create(f"{m.path}3").score("a"), ModelError, "no text yet"),
    ],
)
def test_bad_requests(trained, ask, error, message):
    with pytest.raises(error, match=message):
        ask(trained(["a b"]))


def test_predict_can_leave_out_the_markers(trained):
    model = trained(["the cat", "the dog"])
    assert {"</s>", "<unk>"} < {word for word, _ in model.predict("the cat")}
    words = [each for each in model.predict("the cat") if each[0] not in ("</s>", "<unk>")]
    assert model.predict("the cat", k=3, words_only=True) == words
    assert model.predict("the cat", prefix="<", words_only=True) == []
