import tempfile
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from streamlm import InputError, Model, ModelError
from tests.oracle import Oracle
from tests.support import (
    assert_matches_oracle,
    assert_same_model,
    corpora,
    run,
    run_json,
    zipf_lines,
)


class Lifetime(RuleBasedStateMachine):
    @initialize(order=st.integers(1, 5))
    def create(self, order):
        self.folder, self.files, self.lines = tempfile.TemporaryDirectory(), 0, []
        self.model = Model.create(self.new_path(), order)

    def new_path(self):
        self.files += 1
        return Path(self.folder.name, f"{self.files}.db")

    @rule(lines=corpora)
    def ingest(self, lines):
        self.model.ingest(lines)
        self.lines += lines

    @precondition(lambda self: self.lines)
    @rule(data=st.data())
    def forget(self, data):
        self.lines = data.draw(st.permutations(self.lines))
        cut = data.draw(st.integers(0, len(self.lines)))
        self.model.forget(self.lines[cut:])
        del self.lines[cut:]

    @rule(lines=corpora)
    def refuse_to_forget_too_much(self, lines):
        with pytest.raises(InputError, match="Nothing was changed"):
            self.model.forget(self.lines + lines)

    @rule(lines=corpora, first=st.booleans())
    def merge(self, lines, first):
        other = Model.create(self.new_path(), self.model.order)
        other.ingest(lines)
        paths = [other.path, self.model.path]
        self.model = Model.merge(paths if first else paths[::-1], self.new_path())
        self.lines += lines

    @rule()
    def compact(self):
        self.model.compact()

    @rule()
    def reopen(self):
        self.model.close()
        self.model = Model(self.model.path)

    @invariant()
    def equals_one_pass(self):
        oracle = Oracle(self.lines, self.model.order)
        assert_matches_oracle(self.model.path, oracle)
        assert set(self.model.vocabulary()) == oracle.vocabulary
        self.model.check()
        if oracle.counts:
            word, context = oracle.tokens("a b")[1]
            assert 10 ** self.model.logprob(word, context) == pytest.approx(
                oracle.mkn(word, context)
            )

    def teardown(self):
        if hasattr(self, "folder"):
            self.model.close()
            self.folder.cleanup()


TestLifetime = Lifetime.TestCase
TestLifetime.settings = settings(max_examples=20, stateful_step_count=12)


def test_forgetting_a_file_lets_it_be_ingested_anew(trained, tmp_path):
    model, text = trained(["red fox"]), tmp_path / "text.txt"
    text.write_text("secret fox\n")
    run("ingest", model.path, text)
    assert run_json("forget", model.path, text) == {"sentences": 1, "tokens": 3}
    assert "secret" not in model and model.info()["sources"] == []
    run("compact", model.path)
    assert b"secret" not in model.path.read_bytes()
    assert run_json("ingest", model.path, text)["sentences"] == 1


def test_known_words_in_an_unseen_order_are_refused(trained):
    model = trained(["a b c"])
    assert "was not ingested" in run("forget", model.path, stdin="c b a\n", code=1).stderr
    assert_same_model(model.path, trained(["a b c"]).path)


def test_forget_and_merge_in_little_memory(trained, new_path):
    first, second = zipf_lines(8000, 1, 20_000), zipf_lines(8000, 2, 20_000)
    merged = Model.merge([trained(first).path, trained(second).path], new_path(), memory="1M")
    assert_same_model(merged.path, trained(first + second).path)
    merged.forget(first)
    assert_same_model(merged.path, trained(second).path)


@pytest.mark.parametrize("other", [{"order": 2}, {"lowercase": True}, {"vocab": ["a"]}])
def test_other_settings_are_refused(trained, new_path, other):
    output = new_path()
    with pytest.raises(ModelError, match="cannot be merged"):
        Model.merge([trained(["a"]).path, trained(["a"], **other).path], output)
    assert not output.exists()


def test_merge_overwrites_only_by_force(trained):
    model, output = trained(["a b"]), trained(["c"])
    assert "--force" in run("merge", model.path, model.path, "-o", output.path, code=1).stderr
    run("merge", model.path, model.path, "-o", output.path, "--force")
    assert output.count("a b") == 2
