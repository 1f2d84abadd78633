import threading

import pytest

from streamlm import Model
from streamlm.base.resources import Resources
from streamlm.ingest.learner import Learner
from streamlm.store import background_work, writer
from tests.support import assert_same_model, wait_until, zipf_lines

PARTS = [zipf_lines(3000 if seed < 2 else 20, seed) for seed in range(8)]


@pytest.mark.parametrize("ending", ["finished", "closed", "compacted"])
def test_commits_go_on_during_a_large_merge(trained, monkeypatch, ending):
    path, may_write = trained(PARTS[0], 4).path, threading.Event()
    write_tree = background_work.write_tree
    monkeypatch.setattr(writer, "_LARGE_BYTES", 100_000)
    monkeypatch.setattr(
        background_work, "write_tree", lambda *a: may_write.wait() and write_tree(*a)
    )
    with writer.write_model(path, Resources.of()) as model:
        model.works_in_background, learner = True, Learner(model)

        def learn(lines):
            learner.add("\n".join([*lines, ""]).encode(), learner.new_stream())
            learner.commit()

        for done, part in enumerate(PARTS[1:-1], 2):
            learn(part)
            assert Model(path).info()["sentences"] == sum(map(len, PARTS[:done]))
        assert len(model.state.segments) == 3
        threading.Timer(0.05, may_write.set).start()
        if ending == "finished":
            wait_until(lambda: model._background.has_ended)
        elif ending == "compacted":
            model.compact()
        learn(PARTS[-1])
        if ending != "closed":
            assert len(model.state.segments) == 2
    Model(path).check()
    assert_same_model(path, trained(sum(PARTS, []), 4).path)
