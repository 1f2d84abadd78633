"""A damaged, foreign or newer file gives a clear error, and never a wrong number."""

import contextlib
import os
import random
import shutil
import sqlite3

import pytest
from click.testing import CliRunner

from streamlm import DamagedModelError, Model, ModelError
from streamlm.base.resources import Resources
from streamlm.cli.main import cli
from streamlm.counting.counts import Rewritten
from streamlm.store.vocabulary import word_hashes
from streamlm.store.writer import write_model
from tests.support import run, run_json, zipf_lines

LINES = zipf_lines(3000)
VERBS = [
    ["ingest"], ["score"], ["ppl"], ["predict", "a"], ["generate"], ["count", "a"], ["info"],
    ["forget"], ["compact"], ["check"], ["vocab"], ["prune", "--dry-run", "--min-count", "1,2"],
]  # fmt: skip


@pytest.fixture
def path(trained):
    with trained(LINES) as model:
        return model.path


def execute(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        connection.executescript(statement)


def answers(path):
    with Model(path) as model:
        return model.score_batch(LINES).tolist(), model.count("w1 w2"), model.vocabulary()


def test_flipped_bytes_never_give_a_wrong_number(path, new_path):
    original, expected, flips, refusals = path.read_bytes(), answers(path), random.Random(0), 0
    used = [at for at, byte in enumerate(original) if byte]
    for at in [*flips.sample(used, 120), *flips.sample(used[:400], 60)]:
        mutant, data = new_path(), bytearray(original)
        data[at] ^= 1 << flips.randrange(8)
        mutant.write_bytes(data)
        try:
            assert answers(mutant) == expected
        except ModelError:
            refusals += 1
            with pytest.raises(ModelError):
                Model(mutant).check()
    assert refusals > 100


@pytest.mark.parametrize(
    "statement",
    [
        "DELETE FROM streams WHERE id = (SELECT min(id) FROM streams)",
        "DELETE FROM records WHERE kind = 'words' AND key = 1",
        "DELETE FROM records WHERE kind = 'state'",
        "UPDATE streams SET data = 'text'",
        "DROP TABLE streams",
    ],
)
def test_missing_parts_are_noticed(path, statement):
    execute(path, statement)
    with pytest.raises(DamagedModelError):
        answers(path)
    assert run_json("check", path, code=1)["ok"] is False


@pytest.mark.parametrize("column, fault", [("adjusted", "continuation"), ("counts", "count")])
def test_check_verifies_the_counts_themselves(path, column, fault):
    def doubled(chunk):
        return chunk._replace(**{column: 2 * getattr(chunk, column)})

    assert run_json("check", path) == {"ok": True}
    with write_model(path, Resources.of()) as writer, writer.transaction() as transaction:
        spoiled = transaction.write(Rewritten(writer.counts, doubled))
        transaction.list_segments(spoiled, replacing=writer.state.segments)
    with pytest.raises(DamagedModelError, match=fault):
        Model(path).check()


@pytest.mark.parametrize(
    "spoil, message",
    [
        (lambda path: execute(path, "PRAGMA user_version = 3"), "upgrade streamlm"),
        (lambda path: execute(path, "PRAGMA application_id = 0"), "not a streamlm model"),
        (lambda path: path.write_text("some text\n" * 50), "not a streamlm model"),
        (lambda path: os.truncate(path, path.stat().st_size // 2), "is damaged"),
    ],
)
def test_every_command_refuses_and_leaves_the_file_alone(path, spoil, message):
    spoil(path)
    before = path.read_bytes()
    assert message in run("info", path, code=1).stderr
    for verb, *rest in VERBS:
        error = CliRunner().invoke(cli, [verb, str(path), *rest], input="a b\n").exception
        assert isinstance(error, ModelError) and message in str(error), verb
    assert path.read_bytes() == before


def test_a_model_on_read_only_storage_answers(path, tmp_path):
    expected, folder = run("count", path, "w1").stdout, tmp_path / "sealed"
    folder.mkdir()
    sealed = shutil.copy(path, folder)
    os.chmod(sealed, 0o444)
    folder.chmod(0o555)
    options = {}
    if os.geteuid() == 0:  # root ignores permissions until it gives up its capabilities
        if not shutil.which("setpriv"):
            pytest.skip("root needs setpriv to be bound by permissions")
        options["launcher"] = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"]
    assert run("count", sealed, "w1", **options).stdout == expected
    assert "rights" in run("ingest", sealed, stdin="a\n", code=1, **options).stderr
    assert os.listdir(folder) == [path.name]
    folder.chmod(0o755)


def test_the_word_hash_is_pinned():
    assert word_hashes([b"foo", b""]).tolist() == [16316970633193145697, 0]
