"""Tiered models, against the exact model of the same text."""

import random
import subprocess
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlm import Model
from streamlm.base.errors import ModelError, StreamlmWarning, UsageError
from streamlm.base.resources import Resources
from streamlm.bloom.tier import growth
from streamlm.bloom.tier.sightings import Sightings
from streamlm.kinds import open_learner
from streamlm.store.database import Database
from streamlm.store.paged_filter import PAGE_RECORD
from streamlm.store.snapshot import read_model
from streamlm.store.vocabulary import word_hashes
from streamlm.store.writer import write_model
from tests.bloom.support import token_scores
from tests.ingest.test_crashes import Watchful
from tests.oracle import Oracle
from tests.support import (
    AUSTEN_TRAINING,
    COMMAND,
    austen,
    corpora,
    run,
    run_json,
    stored_ngrams,
    wait_until,
    zipf_lines,
)

PROBED = {"mkn": "mkn:probe=true", "stupid": "stupid:probe=true"}


def in_commits(model, lines, commits):
    for part in np.array_split(np.array(lines, object), commits):
        model.ingest(part.tolist())
    return model


def ngrams_in(words, n):
    return (tuple(words[start : start + n]) for start in range(len(words) - n + 1))


def assert_sound(model):
    model.check()
    stored = stored_ngrams(model.path)
    assert all(ngram[:-1] in stored for ngram in stored if len(ngram) > 2)
    with read_model(model.path) as snapshot:
        assert all(min(c.counts.min(), c.adjusted.min()) >= 0 for c in snapshot.counts.in_order())
    for estimator in ("mkn", "katz", "witten-bell"):
        reading = Model(model.path, estimator)
        for context in ("w1", "w1 w1", "w2 w1 w1", "<s> w1 w2"):
            assert reading.distribution(context).sum() == pytest.approx(1, abs=1e-9)
    for row in model.info()["filters"]:
        assert row["keys"] <= row["capacity"] and row["false_positive_rate"] <= row["bound"]


@given(corpora, st.integers(3, 6), st.integers(1, 6))
def test_without_false_positives_probing_is_exact(trained, lines, order, commits):
    model = in_commits(trained([], order, bloom=True), lines, commits)
    oracle = Oracle(lines, order)
    assert stored_ngrams(model.path) == {
        ngram: (count, oracle.adjusted[ngram])
        for ngram, count in oracle.counts.items()
        if count > 1 or len(ngram) < 3
    }
    model.check()
    for name, spec in PROBED.items():
        probing, formula = Model(model.path, spec), getattr(oracle, name)
        for line in [*lines[:3], "a b c d a a", "b z a b", ""]:
            expected = [np.log10(formula(*token)) for token in oracle.tokens(line)]
            assert [score for score, _, _ in probing.full_scores(line)] == pytest.approx(expected)


@pytest.mark.parametrize("spec", PROBED.values())
def test_a_probed_distribution_is_the_scored_one(trained, spec):
    lines = zipf_lines(300, words=60)
    model = Model(trained(lines, 4, bloom=True).path, spec)
    for context in ([], ["<s>"], ["new"], ["w1", "w1"], ["<s>", *lines[5].split()[:4]]):
        expected = [10 ** model.logprob(word, context) for word in model.vocabulary()]
        assert model.distribution(context) == pytest.approx(expected)


def test_austen_in_commits_is_small_and_close_to_exact(trained, austen_model):
    exact, test = Model(austen_model(5)), austen("persuasion")
    info = exact.info()
    model = in_commits(trained([], 5, bloom_capacity=info["tokens"]), austen(*AUSTEN_TRAINING), 4)
    model.compact()
    assert model.info()["bytes"] <= 2.8 * sum(info["ngrams"])
    assert model.evaluate(test).perplexity == pytest.approx(exact.evaluate(test).perplexity, 0.02)
    probed = token_scores(model.path, PROBED["mkn"], test).log10
    assert np.abs(probed - token_scores(exact.path, "mkn", test).log10).mean() <= 0.002


@pytest.mark.parametrize("capacity", [None, 100])
def test_filters_grow_past_any_hint_and_every_repeat_is_stored(trained, capacity):
    lines = zipf_lines(8000)
    model = in_commits(trained([], 4, bloom=True, bloom_capacity=capacity), lines, 12)
    assert_sound(model)
    assert model.info()["filters"][1]["filters"] > 2
    stored, counts = stored_ngrams(model.path), Oracle(lines, 4).counts
    errors = np.array([stored[ngram][0] - count for ngram, count in counts.items() if count > 1])
    assert np.abs(errors).max() <= 1 and np.abs(errors).mean() < 0.01
    exact = trained(lines, 4)
    orders = token_scores(model.path, PROBED["mkn"], lines).orders
    assert (orders != token_scores(exact.path, "mkn", lines).orders).mean() < 0.005


@pytest.mark.parametrize("unbroken", [False, True])
def test_many_false_positives_and_cut_sentences_leave_it_sound(trained, monkeypatch, unbroken):
    monkeypatch.setattr(growth, "error_bound", lambda order: 0.9)
    monkeypatch.setattr("streamlm.bloom.description.error_bound", growth.error_bound)
    monkeypatch.setattr(growth, "_HINTED_PART", 0.9)
    model = trained([], 5, bloom_capacity=30_000, unbroken=unbroken)
    words = " ".join(zipf_lines(3000, words=40)).split()
    with write_model(model.path, Resources.of()) as writer:
        learner = open_learner(writer, None)
        stream = learner.new_stream()
        for start in range(0, len(words), 500):
            learner.add(" ".join([*words[start : start + 500], ""]).encode(), stream)
            learner.commit()
    assert model.info()["filters"][-1]["false_positive_rate"] > 0.3
    assert_sound(model)


@pytest.mark.parametrize("order", [5, 7])
def test_new_ngrams_with_seen_suffixes_pass_at_the_stated_rate(trained, order):
    lines = zipf_lines(6000, words=20_000)
    model, rng = in_commits(trained([], order, bloom=True), lines, 3), np.random.default_rng(0)
    rows = {row["order"]: row for row in model.info()["filters"]}
    with read_model(model.path) as snapshot:
        sightings = Sightings(snapshot, 1 << 26)
        for n in range(3, order + 1):
            seen = {gram for line in lines for gram in ngrams_in(line.encode().split(), n)}
            hashes = word_hashes([word for gram in sorted(seen) for word in gram]).reshape(-1, n)
            assert n == order or sightings.has(hashes).all()
            new = np.tile(hashes, (200_000 // len(hashes) + 1, 1))
            new[:, 0] = rng.integers(0, 2**64, len(new), np.uint64)
            stated = rows[n]["false_positive_rate"]
            assert sightings.has(new).mean() == pytest.approx(stated, rel=0.15, abs=1e-4)
            assert stated <= rows[n]["bound"]
    assert rows[4]["keys"] < rows[3]["keys"] / 2  # most of them ride


def test_a_tier_that_has_stopped_carrying_recalls_all(trained, monkeypatch):
    model = trained(["a b c d e"], 5, bloom=True)
    monkeypatch.setattr("streamlm.bloom.tier.sightings.needs_whole_hashes", lambda info: True)
    for lines in (["f g h i j"], ["k l m n o"], ["a b c d e", "f g h i j", "k l m n o"]):
        model.ingest(lines)
    assert [model.count(line) for line in lines] == [2, 2, 2]
    assert [row["keys"] for row in model.info()["filters"]] == [18, 15, 4, 3]


def test_little_memory_changes_nothing(trained):
    lines = zipf_lines(15_000, words=20_000)
    roomy = in_commits(trained([], 4, bloom=True), lines, 2)
    tight = in_commits(trained([], 4, bloom=True, memory="1M"), lines, 2)
    assert stored_ngrams(tight.path) == stored_ngrams(roomy.path)
    scores = Model(tight.path, PROBED["mkn"], memory="1M").score_batch(lines[:500])
    assert scores == pytest.approx(Model(roomy.path, PROBED["mkn"]).score_batch(lines[:500]))


def test_a_small_commit_and_a_short_query_touch_few_pages(trained, monkeypatch):
    def pages():
        with read_model(model.path) as snapshot:
            return snapshot.database.get_many(PAGE_RECORD)

    model = trained(zipf_lines(40_000, words=30_000), 5, bloom=True)
    before = pages()
    model.ingest(["w7 w901 w33"])
    assert len(before) > 200 and 0 < len(pages().items() - before.items()) <= 10

    read, get_many = [], Database.get_many

    def counting(self, kind, keys=None):
        found = get_many(self, kind, keys)
        read.extend(found if kind == PAGE_RECORD else ())
        return found

    monkeypatch.setattr(Database, "get_many", counting)
    assert Model(model.path, PROBED["mkn"]).full_scores("w7 w901 w33")[-1][1] == 5
    assert 0 < len(read) <= 6


def test_under_a_size_limit_old_filters_retire(trained):
    model, lines = trained([], 5, bloom=True), zipf_lines(54_000)
    with pytest.warns(StreamlmWarning, match="retires its oldest"):
        for start in range(0, len(lines), 2000):
            model.ingest(lines[start : start + 2000], max_size="450K")
            assert model.info()["bytes"] <= 450 << 10
    assert model.info()["retired_keys"] > 0 and "pruned" in model.info()["approximations"]
    assert_sound(model)
    for count in (0, 2):
        model.ingest(["w501 w502 w503 w504"], max_size="1M")
        assert model.count("w501 w502 w503 w504") == count


def test_a_limit_smaller_than_one_commit_holds(trained):
    model = trained(zipf_lines(20_000), 5, bloom=True)
    with pytest.warns(StreamlmWarning):
        model.ingest(zipf_lines(20_000, seed=1), max_size="400K")
    assert model.info()["bytes"] <= 400 << 10
    assert_sound(model)


class Probing(Watchful):
    """Probed scores need not sum to 1, but one call still sees one commit."""

    def run(self):
        try:
            while not self.done.wait(0.005):
                assert len(set(self.model.score_batch(["w1 w2 w3", "w2 w9 w1"] * 300))) == 2
                self.rounds += 1
        except BaseException as failure:
            self.failure = failure


def test_kills_lose_and_double_nothing_while_readers_read(trained, tmp_path):
    lines = ["w1 w2", *zipf_lines(8000, words=30_000)]
    (tmp_path / "corpus").mkdir()
    for start in range(1, len(lines), 400):
        (tmp_path / "corpus" / f"{start:05}").write_text(
            "\n".join(lines[start : start + 400]) + "\n"
        )
    model, exact = trained(lines[:1], 4, bloom=True), trained(lines, 4)
    readers = [Watchful(model), Probing(Model(model.path, PROBED["mkn"]))]
    for reader in readers:
        reader.start()
    arguments = ["ingest", model.path, tmp_path / "corpus", "--commit-every", "0.001"]
    moments, interrupted = random.Random(1), 0
    try:
        for _ in range(3):
            before = model.info()["tokens"]
            with subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.DEVNULL) as process:
                wait_until(lambda: model.info()["tokens"] > before or process.poll() == 0)  # noqa: B023
                time.sleep(moments.uniform(0, 0.05))
                process.kill()
            interrupted += process.returncode != 0
        run(*arguments)
    finally:
        for reader in readers:
            reader.done.set()
            reader.join()
    assert (
        interrupted and [(each.failure, each.rounds > 0) for each in readers] == [(None, True)] * 2
    )
    assert_sound(model)
    # Filters ahead of the counts would promote a whole commit; filters behind would lose some.
    stored, counts = stored_ngrams(model.path), stored_ngrams(exact.path)
    assert all(ngram in stored for ngram, (count, _) in counts.items() if count > 1)
    wrong = sum(count != counts[ngram][0] for ngram, (count, _) in stored.items())
    assert wrong < 0.002 * len(counts) and model.info()["tokens"] == exact.info()["tokens"]


def test_following_promotes_across_commits(trained, tmp_path):
    model, log = trained([], bloom=True), tmp_path / "log.txt"
    log.write_text("a b c\n")
    command = [*COMMAND, "ingest", model.path, log, "--follow", "--commit-every", "0.05"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: model.count("a b") == 1)
            assert model.count("a b c") == 0
            with log.open("a") as file:
                file.write("a b c\n")
            wait_until(lambda: model.count("a b c") == 2)
        finally:
            process.terminate()


def test_the_commands(tmp_path):
    path, text = tmp_path / "m.db", "\n".join(zipf_lines(3000))
    run("ingest", path, "--bloom", stdin=text)
    info = run_json("info", path)
    assert not info["exact"] and [row["order"] for row in info["filters"]] == [2, 3, 4, 5]
    assert "false positive rate" in run("info", path).stdout
    assert "not a true perplexity" in run("ppl", path, "-e", PROBED["mkn"], stdin=text).stderr
    default = run("ppl", path, stdin=text)
    assert not default.stderr
    assert "bloom tier" in run("forget", path, "-", stdin=text, code=1).stderr.lower()

    assert run_json("compact", path, "--drop-filters")["bytes"] < info["bytes"]
    assert run("ppl", path, stdin=text).stdout == default.stdout
    assert "no Bloom filters" in run("ppl", path, "-e", PROBED["mkn"], stdin=text, code=2).stderr
    assert "no filters to drop" in run("compact", path, "--drop-filters").stderr
    run("check", path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 2, "bloom": True}, "starts at order 3"),
        ({"bloom_capacity": -5}, "whole number"),
        ({"bloom_capacity": 10**18}, "would not fit"),
    ],
)
def test_a_tier_that_cannot_be_is_refused(tmp_path, options, message):
    with pytest.raises(UsageError, match=message):
        Model.create(tmp_path / "m.db", **options)
    assert not (tmp_path / "m.db").exists()


def test_probing_an_empty_model_says_so(trained):
    with pytest.raises(ModelError, match="no text yet"):
        Model(trained([], bloom=True).path, PROBED["mkn"]).score("a")
