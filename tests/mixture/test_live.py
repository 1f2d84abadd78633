"""A frozen model mixed with one that learns."""

import time

import numpy as np
import pytest

from streamlm import Mixture, Model, StreamlmWarning
from streamlm.compat import kenlm
from streamlm.mixture.union import UnionWords
from streamlm.query.questions import view_of
from tests.formats.kenlm.binaries import sample
from tests.support import run, zipf_lines

GENERAL = zipf_lines(1500, words=300)
OWN = [line.replace("w2", "own") for line in zipf_lines(300, seed=1, words=500)]
QUERIES = [*OWN[:15], *zipf_lines(30, seed=2, words=600), "", "w1 <unk> w2"]


@pytest.fixture(scope="module")
def arpa(tmp_path_factory):
    folder = tmp_path_factory.mktemp("general")
    with Model.create(folder / "general.db", 4) as model:
        model.ingest(GENERAL)
        model.export(folder / "general.arpa")
    return folder / "general.arpa"


@pytest.fixture(params=["arpa", "binary"])
def frozen(request, arpa):
    return arpa if request.param == "arpa" else sample("probing")


def by_states(model, line):
    state, steps = kenlm.State(), []
    model.BeginSentenceWrite(state)
    for word in [*line.split(), "</s>"]:
        steps.append(tuple(model.BaseFullScore(state, word, after := kenlm.State())))
        state = after
    return steps


def assert_all_ways_agree(mixture, lines):
    """With a new mixture's batch, which takes none of the short ways."""
    fresh, adapter = Mixture(mixture.models, mixture.weights), kenlm.Model(mixture)
    expected = fresh.score_batch(lines)
    assert mixture.score_batch(lines) == pytest.approx(expected)
    assert [mixture.score(line) for line in lines] == pytest.approx(expected)
    for line, total in zip(lines, expected, strict=True):
        with view_of(fresh) as view:
            (scored,) = view.score_lines([f"{line}\n".encode()], True, True)
        steps = [(pytest.approx(p), *rest) for p, *rest in scored.token_scores()]
        assert by_states(adapter, line) == steps == mixture.full_scores(line)
        assert mixture.perplexity(line) == pytest.approx(10 ** (-total / len(steps)))
    contexts = ["", "<s>", "w1", "w1 new0", "own1 w1 w1"]
    rows = [mixture.distribution(each) for each in contexts]
    assert 10.0 ** mixture.next_scores(contexts).astype(float) == pytest.approx(
        np.array(rows), rel=1e-5
    )
    ours, theirs = (dict(each.predict("w1", k=10**6)) for each in (mixture, fresh))
    assert ours == pytest.approx(theirs)
    assert dict(mixture.predict(prefix="ne")) == pytest.approx(dict(fresh.predict(prefix="ne")))


@pytest.mark.parametrize("estimator", ["mkn", "laplace"])
def test_it_follows_learning_and_forgetting_with_one_union(frozen, trained, estimator):
    live = trained(OWN, estimator=estimator)
    mixture = Mixture([frozen, live], [0.7, 0.3])
    lines = [*QUERIES, "w1 new0 new3 w7"]
    assert_all_ways_agree(mixture, lines)
    with view_of(mixture) as view:
        union = view.lexicon.source
    many = " ".join(f"new{number}" for number in range(250))
    changes = [(live.ingest, "w1 new0 w299"), (live.ingest, many), (live.forget, many)]
    for change, line in [*changes, (live.forget, "w1 new0 w299"), (live.ingest, "new3 w7")]:
        change([line])
        assert ("new0" in mixture, "new3" in mixture) == ("new0" in live, "new3" in live)
        assert_all_ways_agree(mixture, lines[-12:])
    with view_of(mixture) as view:
        assert view.lexicon.source is union and isinstance(union, UnionWords)
    assert mixture.distribution("w1").sum() == pytest.approx(1, abs=1e-3)


def test_the_mix_with_a_binary_is_the_weighted_sum(frozen, trained):
    general, line = Model(frozen), GENERAL[0]
    live = trained([line, "zebra"])
    parts = [np.array([p for p, *_ in each.full_scores(line)]) for each in (general, live)]
    known = np.array([not oov for *_, oov in general.full_scores(line)])
    expected = np.log10(0.9 * 10 ** parts[0] * known + 0.1 * 10 ** parts[1]).sum()
    adapter = kenlm.Model(str(frozen), mix=live.path, weights=[0.9, 0.1])
    assert [adapter.score(line) for _ in range(3)] == pytest.approx([expected] * 3)
    printed = run("score", frozen, "--mix", live.path, "--weights", "9,1", "--text", line).stdout
    assert float(printed) == pytest.approx(expected)
    assert adapter.path == bytes(frozen) and "zebra" in adapter


def test_a_model_that_moves_on_or_closes_under_it_is_noticed(arpa, trained, monkeypatch):
    monkeypatch.setattr("streamlm.mixture.reader._REFRESH_SECONDS", 1000)
    live = trained(OWN)
    mixture = Mixture([arpa, live])
    before = [mixture.score("w1 yak") for _ in range(2)]
    live.close()
    assert mixture.score("w1 yak") == before[1]
    live.ingest(["w1 yak"] * 5)
    live.refresh()
    assert mixture.score("w1 yak") == pytest.approx(Mixture([arpa, live]).score("w1 yak"))
    mixture.weights = [1, 0]
    assert mixture.score("w1 yak") == pytest.approx(Model(arpa).score("w1 yak"))


def test_lone_sentences_fetch_the_pages_that_they_lack(trained):
    paths = [trained(zipf_lines(20_000, seed=seed), 4).path for seed in (1, 2)]
    lines, mixture = zipf_lines(100, seed=3), Mixture(paths)
    assert [mixture.score(line) for line in lines] == pytest.approx(
        Mixture(paths).score_batch(lines)
    )


def test_an_empty_model_joins_once_it_has_text(arpa, trained):
    live = trained([])
    adapter = kenlm.Model(arpa, mix=[live.path])
    with pytest.warns(StreamlmWarning, match="left out"):
        assert adapter.score("w1 yak") == pytest.approx(Model(arpa).score("w1 yak"))
    live.ingest(["w1 yak"])
    time.sleep(0.01)
    assert adapter.score("w1 yak") == pytest.approx(Mixture([arpa, live]).score("w1 yak"))


def test_states_merge_whichever_way_they_were_made(arpa, trained):
    adapter = kenlm.Model(arpa, mix=trained(OWN))
    states = []
    for first in ("w2", "w3", "w2"):
        state = kenlm.State()
        for word in (first, "nope", "w1"):
            adapter.BaseScore(state, word, state)
        states.append(state)
    assert states[0] == states[1] == states[2]


def test_a_mixture_with_gaps_among_its_ids_is_exported(arpa, trained, new_path):
    live = trained([*OWN, "yak"])
    mixture = Mixture([arpa, live])
    assert "yak" in mixture
    live.forget(["yak"])
    sizes = mixture.export(exported := new_path(".arpa"))["ngrams"]
    assert sizes == Mixture([arpa, live]).export(new_path(".arpa"))["ngrams"]
    assert Model(exported).score(OWN[0]) == pytest.approx(mixture.score(OWN[0]), abs=1e-4)
