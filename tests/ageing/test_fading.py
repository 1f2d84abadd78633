"""Models with a half-life."""

import logging
import random
import signal
import subprocess
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamlm import Model, ModelError, UsageError
from streamlm.base.resources import Resources
from streamlm.estimators.registry import estimator_classes
from streamlm.kinds import open_learner
from streamlm.store.snapshot import read_model
from streamlm.store.transaction import Transaction
from streamlm.store.writer import write_model
from tests.pruning.helpers import assert_sums_to_one, assert_well_formed
from tests.support import (
    COMMAND,
    assert_same_model,
    corpora,
    run,
    run_json,
    stored_ngrams,
    wait_until,
    zipf_lines,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*retires its oldest Bloom filters")
CONTEXTS = [[], ["w1"], ["w1", "w1"], ["<s>", "w1", "w2"], ["new"]]


def other_subject(lines):
    return [line.replace("w", "v") for line in lines]


def assert_closed(path):
    """Each n-gram has its prefix and its suffix."""
    Model(path).check()
    assert_well_formed(path)
    ngrams = stored_ngrams(path)
    assert [ngram for ngram in ngrams if ngram[1:] and ngram[1:] not in ngrams] == []
    return ngrams


def test_a_count_halves_with_each_half_life(trained):
    model = trained(["an old story"] * 250, half_life=4000)
    assert model.count("an old story") == 250 and model.info()["exact"]
    for expected in (125, 62.5, 31.25):
        model.ingest(["one two three"] * 1000)
        assert model.count("an old story") == pytest.approx(expected, abs=3)
    model.ingest(["one two three"] * 10_000)
    info = model.info()
    assert "old" not in model and info["vocabulary"] == 5
    assert (info["tokens"], info["sentences"], info["half_life"]) == (53_000, 13_250, 4000)
    assert info["tokens"] - info["faded_tokens"] == pytest.approx(4000 / np.log(2), rel=0.1)
    assert info["approximations"] == ["faded"]


def test_rare_bigrams_last_a_half_life_and_each_further_word_adds_as_much_risk(trained):
    model = trained([f"a{n} b{n} c{n}" for n in range(2000)], half_life=32_000)
    model.ingest(["x y z"] * 8000)
    ngrams = stored_ngrams(model.path)
    bigrams = sum((f"a{n}", f"b{n}") in ngrams for n in range(2000))
    trigrams = sum((f"a{n}", f"b{n}", f"c{n}") in ngrams for n in range(2000))
    assert (bigrams, trigrams) == pytest.approx((1000, 500), abs=70)


@settings(max_examples=12)
@given(corpora, st.integers(1, 5), st.integers(20, 90), st.booleans(), st.integers(1, 30))
def test_the_way_that_text_is_cut_changes_nothing(trained, lines, order, half_life, unbroken, cut):
    whole = trained(lines, order, half_life=half_life, unbroken=unbroken)
    pieces = trained([], order, half_life=half_life, unbroken=unbroken)
    words = "".join(f"{line} \n " for line in lines).encode().split(b" ")
    with write_model(pieces.path, Resources.of()) as writer:
        learner = open_learner(writer, None)
        stream = learner.new_stream()
        for start in range(0, len(words), cut):
            learner.add(b" ".join([*words[start : start + cut], b""]), stream)
            learner.commit()
    assert_same_model(pieces.path, whole.path)
    assert_closed(whole.path)


def test_counts_and_their_tallies_agree_whatever_the_threads(trained, monkeypatch):
    monkeypatch.setattr("streamlm.store.segments.CHUNK_NGRAMS", 500)
    lines = zipf_lines(2000)
    model = trained(lines, 4, half_life="20K", threads=2)
    assert_same_model(model.path, trained(lines, 4, half_life="20K", threads=1).path)
    ngrams = assert_closed(model.path)
    extensions = dict.fromkeys(ngrams, 0)
    for ngram, (count, _) in ngrams.items():
        if ngram[1:]:
            extensions[ngram[1:]] += 1
            assert count <= min(ngrams[ngram[1:]][0], ngrams.get(ngram[:-1], [count])[0])
    assert all(1 <= adjusted <= count for count, adjusted in ngrams.values())
    extended = [ngram for ngram in ngrams if extensions[ngram]]
    assert np.mean([0 <= ngrams[each][1] - extensions[each] <= 1 for each in extended]) > 0.95
    with read_model(model.path) as snapshot:
        for column, table in enumerate(snapshot.state.tallies):
            for order, stored in enumerate(table, 1):
                values = [min(v[column], 255) for g, v in ngrams.items() if len(g) == order]
                assert np.bincount(values, minlength=256).tolist() == stored.tolist()


@pytest.mark.parametrize("options", [{}, {"bloom": True}])
def test_a_full_model_takes_up_a_new_subject(trained, options):
    old, new = zipf_lines(12_000), other_subject(zipf_lines(6500, seed=1))
    fading, full = trained([], 4, half_life="20K", **options), trained([], 4, **options)
    for model in (fading, full):
        model.ingest(old + new[:6000], max_size="300K")
        assert model.info()["bytes"] <= 300 << 10
    assert fading.evaluate(new[6000:]).perplexity < full.evaluate(new[6000:]).perplexity
    assert fading.count("w1") < full.count("w1") / 6
    assert_closed(fading.path)
    assert_sums_to_one(fading.path, "mkn", CONTEXTS)


def test_every_estimator_sums_to_one_and_the_export_scores_alike(trained, new_path):
    model = trained([], 3, half_life="30K")
    model.ingest(zipf_lines(3000))
    model.prune(entropy=1e-4, in_place=True)  # some suffixes go
    model.ingest(zipf_lines(2000, seed=1))
    model.check()
    assert_well_formed(model.path)
    for name in set(estimator_classes()) & {"mkn", "kn", "katz", "witten-bell", "good-turing"}:
        assert_sums_to_one(model.path, name, CONTEXTS)
    model.export(arpa := new_path(".arpa"))
    test = zipf_lines(50, seed=2)
    assert Model(arpa).score_batch(test) == pytest.approx(model.score_batch(test), abs=1e-3)


def test_a_tier_keeps_its_prefixes_and_forgets_its_first_sightings(trained):
    model = trained(["once upon a time"], 4, half_life=8000, bloom=True)
    sizes = []
    for seed in range(8):
        model.ingest(zipf_lines(800, seed, words=100))
        assert_closed(model.path)
        sizes.append(sum(row["keys"] for row in model.info()["filters"]))
    assert model.info()["retired_keys"] > 0 and max(sizes[4:]) < 1.3 * sizes[3]
    model.ingest(["once upon a time"])
    assert model.count("once upon a time") == 0
    model.ingest(["once upon a time"])
    assert model.count("once upon a time") == 2


def test_a_fixed_vocabulary_stays_whole(trained):
    model = trained(["a b"] + ["c d x"] * 200, half_life=60, vocab=list("abcd"))
    assert (model.count("a"), model.info()["vocabulary"]) == (0, 6) and model.count("d <unk>")
    assert_closed(model.path)
    assert_sums_to_one(model.path, "mkn", [["a"], ["c", "d"]])


def test_a_line_without_end_fades_as_it_goes(trained):
    model = trained([" ".join(["old"] * 3000 + ["new"] * 3000)], half_life=1000)
    assert model.count("new") == pytest.approx(7.5 * model.count("old"), rel=0.1)
    assert_closed(model.path)


def test_a_failure_at_any_commit_loses_nothing(trained, tmp_path, monkeypatch):
    (text := tmp_path / "text").write_text("\n".join(zipf_lines(120)) + "\n")
    clean, commit, allowed = trained([], half_life=1000), Transaction.commit, [0]
    clean.ingest_files(text)

    def failing(self):
        allowed[0] -= 1
        if allowed[0] == -1:
            raise KeyboardInterrupt
        commit(self)

    for commits in range(8):
        model, allowed[0] = trained([], half_life=1000), commits
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Transaction, "commit", failing)
            model.ingest_files(text)
        model.check()
        model.ingest_files(text)
        assert_same_model(model.path, clean.path)


def test_kills_change_no_count(trained, tmp_path):
    (text := tmp_path / "text").write_text("\n".join(zipf_lines(2500)) + "\n")
    clean, killed, moments = trained([], half_life=4000), trained([]), random.Random(1)
    clean.ingest_files(text)
    total = clean.info()["tokens"]
    arguments = ["ingest", killed.path, text, "-", "--half-life", "4K"]
    for _ in range(2):
        before = killed.info()["tokens"]
        with subprocess.Popen([*COMMAND, *arguments], stdin=subprocess.PIPE) as process:
            wait_until(lambda: killed.info()["tokens"] > before or before == total)  # noqa: B023
            time.sleep(moments.uniform(0, 0.05))
            process.kill()
        assert process.returncode == -signal.SIGKILL
        killed.check()
    run("ingest", killed.path, text)
    assert_same_model(killed.path, clean.path)
    assert run_json("info", killed.path)["half_life"] == 4000


def test_it_can_be_set_changed_and_switched_off(trained):
    model = trained(["an old story"] * 100)
    model.ingest(["one two three"] * 253, half_life="1K")
    assert model.count("old") == pytest.approx(50, abs=3)
    model.ingest(["one two three"] * 500, half_life=2000)
    assert (left := model.count("old")) == pytest.approx(25, abs=3)
    model.ingest(["one two three"] * 2000, half_life="off")
    assert (model.count("old"), model.info()["half_life"]) == (left, None)


def test_a_full_model_says_once_that_counts_can_fade(trained, caplog):
    caplog.set_level(logging.WARNING, "streamlm")
    for model in (trained([], 4), trained([], 4, half_life="1G")):
        for seed in range(2):
            model.ingest(zipf_lines(6000, seed), max_size="256K")
        assert "pruned" in model.info()["approximations"]
        assert caplog.text.count("--half-life") == 1


@pytest.mark.parametrize("given", [0, -5, 1.5, "30d", "5m", "1e6", "", True, "9" * 5000, "1T"])
def test_what_is_no_half_life_is_refused(new_path, given):
    with pytest.raises(UsageError, match="like 500K or 1M"):
        Model.create(path := new_path(), half_life=given)
    assert not path.exists()


def test_what_faded_counts_cannot_do_is_refused(trained, tmp_path):
    model = trained(["a b"] * 100, half_life=100)
    (tmp_path / "text").write_text("a b\n")
    with pytest.raises(ModelError, match=r"not exact \(faded\)"):
        model.forget(["a b"])
    with pytest.raises(ModelError, match="needs one process"):
        model.ingest_files(tmp_path / "text", workers=1)
    with pytest.raises(UsageError, match="shards cannot have a half-life"):
        Model.create(tmp_path / "sharded", shards=2, half_life=100)


def test_a_file_resumes_with_no_stale_ids_once_fading_is_off(trained, tmp_path):
    model, log = trained([], 2, half_life=1000, unbroken=True), tmp_path / "log"
    log.write_text(" ".join(f"w{number}" for number in range(100)) + "\n")
    model.ingest_files(log)
    model.ingest(f"x{number}" for number in range(9000))
    log.write_text(log.read_text() + "resumed\n")
    model.ingest_files(log, half_life="off")
    assert model.count("resumed") == 1
    assert {word for word in model.vocabulary() if model.count([word, "resumed"])} <= {"w99"}
