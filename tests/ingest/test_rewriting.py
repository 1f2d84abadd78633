"""Fading, pruning and recounts in the background, against the same done at once."""

import contextlib
import threading

import pytest

from streamlm import Model
from streamlm.base.resources import Resources
from streamlm.ingest import rewriting
from streamlm.kinds import open_learner
from streamlm.store import background_work
from streamlm.store.transaction import Transaction
from streamlm.store.writer import write_model
from tests.pruning.helpers import assert_sums_to_one, assert_well_formed
from tests.support import assert_same_model, wait_until, zipf_lines

pytestmark = pytest.mark.filterwarnings("ignore:.*retires its oldest Bloom filters")
OLD = zipf_lines(4000, words=5000)
LIMIT = 352 << 10
TOKENS = sum(len(line.split()) + 1 for line in OLD)
NEWS = [[f"story {n} breaks"] * 2 + zipf_lines(15, n + 1, words=5000) for n in range(3)]
# The options of a model, and a size limit, under which OLD is just enough to call for a rewrite.
KINDS = {
    "fading": ({"half_life": 4 * TOKENS}, None),
    "fading tier": ({"half_life": 4 * TOKENS, "bloom": True}, None),
    "window": ({"window": int(TOKENS / 1.2)}, None),
    "pruning": ({}, LIMIT),
}


@pytest.fixture
def may_write(monkeypatch):
    event, write_tree = threading.Event(), background_work.write_tree
    monkeypatch.setattr(rewriting, "_LARGE_NGRAMS", 0)
    monkeypatch.setattr(background_work, "write_tree", lambda *a: event.wait(60) and write_tree(*a))
    yield event
    event.set()


@contextlib.contextmanager
def learning(trained, kind, *, following):
    """A learner that has read OLD and all of NEWS, which has shown at once."""
    options, max_size = KINDS[kind]
    model = trained([], 5, **options)
    with write_model(model.path, Resources.of()) as writer:
        writer.works_in_background, learner = following, open_learner(writer, max_size)
        stream = learner.new_stream()
        for number, lines in enumerate([OLD, *NEWS]):
            learner.add("\n".join([*lines, ""]).encode(), stream)
            learner.commit()
            assert not number or model.count(lines[0]) == 2
        assert bool(learner.rewrite_under_way) == following
        yield model, learner


@pytest.mark.parametrize("kind", KINDS)
def test_the_result_is_as_if_the_text_had_waited(trained, may_write, kind):
    with learning(trained, kind, following=True) as (model, learner):
        model.check()
        assert_sums_to_one(model.path, "mkn", [["w1"], ["story", "1"]])
        may_write.set()
        wait_until(lambda: learner.tidy() or not learner.has_chores)
    model.check()
    assert not list(model.path.parent.glob("*-scratch"))
    if kind == "window":
        lines = [*OLD, *sum(NEWS, [])][-model.info()["sentences"] :]
        assert len(lines) < len(OLD) and model.vocabulary() == trained(lines, 5).vocabulary()
        assert_same_model(model.path, trained(lines, 5).path)
        return
    with learning(trained, kind, following=False) as (at_once, _):
        assert at_once.info()["approximations"] == model.info()["approximations"] != []
        assert at_once.info().get("retired_keys") == model.info().get("retired_keys")
    assert_same_model(model.path, at_once.path)


@pytest.mark.parametrize("kind", KINDS)
def test_a_rewrite_that_fails_at_its_commit_loses_no_text(trained, may_write, monkeypatch, kind):
    monkeypatch.setattr("streamlm.store.segment_writer._BYTES_PER_TRANSACTION", 1)
    with learning(trained, kind, following=True) as (model, learner):
        before = model.info()
        may_write.set()
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            patch.setattr(Transaction, "commit", lambda self: 1 / 0)
            learner.finish_rewrite()
    model.check()
    assert (model.info()["ngrams"], model.count("story 2")) == (before["ngrams"], 2)
    model.ingest(zipf_lines(200, 9), max_size=KINDS[kind][1])  # the next writer does it
    assert sum(model.info()["ngrams"]) < sum(before["ngrams"])
    model.check()
    assert_well_formed(model.path)


def test_a_step_waits_for_a_pruning_but_the_text_does_not(trained, may_write):
    model = trained([], 5, half_life=4 * TOKENS + 200)
    with write_model(model.path, Resources.of()) as writer:
        writer.works_in_background, learner = True, open_learner(writer, LIMIT)
        for lines in [OLD, *NEWS]:
            learner.add("\n".join([*lines, ""]).encode(), learner.new_stream())
            learner.commit()
        assert model.count("story 2 breaks") == 2 and model.info()["exact"]
        may_write.set()
        writer.works_in_background = False
        for _ in range(2):
            learner.add(b"the end\n", learner.new_stream())
            learner.commit()
    assert model.info()["approximations"] == ["pruned", "faded"]


@pytest.mark.parametrize("kind", ["fading", "pruning"])
def test_a_follower_that_stops_waits_for_its_rewrite(trained, may_write, tmp_path, kind):
    (options, max_size), stop, log = KINDS[kind], threading.Event(), tmp_path / "log"
    model = trained([], 5, **options)
    following = {"follow": True, "commit_every": 0.01, "stop": stop, "max_size": max_size}
    log.write_text("\n".join([*OLD, ""]))
    follower = threading.Thread(target=Model(model.path).ingest_files, args=[log], kwargs=following)
    follower.start()
    try:
        wait_until(lambda: model.info()["tokens"] == TOKENS)
        with log.open("a") as file:
            file.write("\n".join([*NEWS[0], ""]))
        wait_until(lambda: model.count("story 0 breaks") == 2)
        assert model.info()["exact"]
    finally:
        stop.set()
        may_write.set()
        follower.join()
    assert not model.info()["exact"] and model.count("story 0 breaks") == 2
    assert not max_size or model.path.stat().st_size <= LIMIT
