"""A reader beside a writer, over many segments, and with the table of a still model."""

import numpy as np
import pytest

from streamlm import Model
from streamlm.compat import kenlm
from streamlm.query import tree_scorer
from streamlm.store import writer
from tests.support import wait_until, zipf_lines

LINES, QUERIES = zipf_lines(6000, words=5000), zipf_lines(400, seed=7, words=6000)
SPECS = ["mkn", "katz", "stupid", "good-turing", "one-count", "absolute:interpolate=false"]


@pytest.mark.parametrize("spec", SPECS)
def test_unmerged_and_forgotten_segments_score_as_one(trained, monkeypatch, spec):
    monkeypatch.setattr(writer, "segments_to_merge", lambda sizes: 0)
    live = trained(LINES[:3000], 4, estimator=spec)
    for start in range(3000, 6000, 150):
        live.ingest(LINES[start : start + 150])
    live.forget(LINES[2500:3500])
    assert live.info()["segments"] == 22
    live.check()
    whole = trained(LINES[:2500] + LINES[3500:], 4, estimator=spec)
    queries = QUERIES + LINES[2400:2700]
    assert live.score_batch(queries) == pytest.approx(whole.score_batch(queries), rel=1e-12)
    for context in ("w1 w2 w1", "<s> w1", LINES[2600]):
        ours, theirs = (dict(m.predict(context, 10_000)) for m in (live, whole))
        assert ours == pytest.approx(theirs, rel=1e-12)


def test_a_commit_leaves_the_pages_and_the_words_in_memory(trained):
    model = trained(LINES, 4)
    reader = Model(model.path)
    reader.score_batch(LINES)
    assert "wnew0" not in [word for word, _ in reader.predict("w1", 5, "w")] and "w1" in reader
    with reader._view() as view:
        arena, lexicon, held = view.scorer.arena, view.lexicon, view.scorer.arena.held_bytes
    for number in range(5):
        model.ingest([f"w1 wnew{number} w2"])
        reader.refresh()
        assert f"wnew{number}" in reader
        fresh = Model(model.path)
        assert reader.score(f"w1 wnew{number}") == fresh.score(f"w1 wnew{number}")
        assert reader.predict("w1", 9, "wn") == fresh.predict("w1", 9, "wn")
    with reader._view() as view:
        assert view.scorer.arena is arena and arena.held_bytes >= held
        assert view.lexicon is lexicon and lexicon.complete
    model.forget(["w1 wnew0 w2"])
    reader.refresh()
    assert "wnew0" not in reader and reader.vocabulary() == model.vocabulary()


def test_a_merge_may_take_away_the_rows_that_a_lone_call_wants(trained):
    model = trained(zipf_lines(30_000, words=300), 5)
    reader = Model(model.path, memory="1M")
    reader.score(" ".join(f"w{number}" for number in range(300)))
    reader.score("w1")
    model.ingest(["w1 w2"])
    model.compact()
    reader._reader.fresh_until = np.inf
    scores = [reader.score(line) for line in zipf_lines(200, seed=3, words=300)]
    assert scores[-20:] == model.score_batch(zipf_lines(200, seed=3, words=300)[-20:]).tolist()


@pytest.mark.parametrize("pruned", [False, True])
@pytest.mark.parametrize("spec", ["mkn", "katz", "stupid", "lidstone"])
def test_the_table_of_a_still_model_changes_no_answer(trained, monkeypatch, spec, pruned):
    path = trained(LINES, 4).path
    if pruned:
        Model(path).prune(entropy=1e-5, in_place=True)
    expected = [Model(path, spec).full_scores(line) for line in QUERIES[:50]]
    monkeypatch.setattr(tree_scorer, "_LEAST_SEARCHES", 0)
    compat = kenlm.Model(path, estimator=spec)
    model, walked = compat._model, compat._model.score_batch(LINES + QUERIES)
    with model._view() as view:
        wait_until(lambda: model.score_batch(["w1"]) and view.scorer.table)
    assert model.score_batch(LINES + QUERIES) == pytest.approx(walked, rel=1e-12)
    for line, scores in zip(QUERIES, expected, strict=False):
        assert np.array(model.full_scores(line)) == pytest.approx(np.array(scores), rel=1e-12)
        state, after = kenlm.State(), kenlm.State()
        compat.BeginSentenceWrite(state)
        for word, (score, _, _) in zip(line.split(), scores, strict=False):
            assert compat.BaseScore(state, word, after) == pytest.approx(score, rel=1e-12)
            state, after = after, state


@pytest.mark.parametrize("settings", [{}, {"lowercase": True}, {"tokenizer": "words"}])
def test_the_short_ways_agree_with_the_long(trained, settings):
    model = trained(["The cat sat.", "a Cat", "<unk> sat"], **settings)
    for line in ("The cat sat.", "A dog, the Cat", "", "a </s> cat", ["a", "Cat"]) * 2:
        scores = model._score_one(line, True, True).token_scores()
        assert np.array(model.full_scores(line)) == pytest.approx(np.array(scores))
        assert model.score(line) == model.score_batch([line])[0]
        assert model.perplexity(line) == pytest.approx(10 ** (-model.score(line) / len(scores)))
    for _ in range(2):
        known = [word in model for word in ("cat", "<s>", "</s>", "<unk>", "dog", "a cat", "", 7)]
        assert known == [True] * 3 + [False] * 5
        assert ("CAT" in model) == ("lowercase" in settings)
