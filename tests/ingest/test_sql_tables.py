"""A table of an SQLite database as a source."""

import contextlib
import json
import sqlite3
import threading

import pytest
from click.testing import CliRunner

from streamlm import InputError, StreamlmWarning, UsageError
from streamlm.cli.main import cli
from tests.support import assert_same_model, wait_until, zipf_lines

LINES = zipf_lines(3000)


def execute(path, statement, rows=None):
    with contextlib.closing(sqlite3.connect(path)) as connection, connection:
        connection.executemany(statement, rows) if rows else connection.executescript(statement)


def add(path, *texts):
    execute(path, "INSERT INTO posts (text) VALUES (?)", [(text,) for text in texts])


@pytest.fixture
def posts(new_path):
    def create(lines=LINES, key="id"):
        execute(path := new_path(".sqlite"), f"CREATE TABLE posts ({key}, text)")
        add(path, *lines)
        return path

    return create


def new_rows(model, path, **options):
    return model.ingest_files(path, table="posts", **options).sentences


@pytest.mark.parametrize("settings", [{}, {"unbroken": True}])
def test_each_row_counts_once_and_can_be_forgotten(posts, trained, new_path, settings):
    path, model = posts(LINES[:2000], key="rowid"), trained(["other text"], **settings)
    before = path.read_bytes()
    new_rows(model, path)
    assert path.read_bytes() == before
    add(path, None, *LINES[2000:])
    path = path.rename(new_path(".sqlite"))
    for _ in range(2):
        new_rows(model, path)
    (whole := trained(["other text"], **settings)).ingest(LINES)
    assert_same_model(model.path, whole.path)
    new_rows(model, path, again=True)
    add(path, "never ingested")
    for _ in range(2):
        model.forget_files(path, table="posts")
    assert_same_model(model.path, trained(["other text"], **settings).path)
    with pytest.raises(InputError, match="forgotten already"):
        model.forget_files(path, table="posts")


def test_rowids_that_no_longer_mean_the_same(posts, trained):
    path, model = posts(), trained([])
    new_rows(model, path)
    execute(path, "DELETE FROM posts WHERE rowid > 2995")
    assert new_rows(model, path) == 0
    add(path, "takes a freed rowid")
    assert new_rows(model, path) == 1
    execute(path, "DELETE FROM posts WHERE rowid = 2996")
    add(path, "edited or new", "new")
    with pytest.warns(StreamlmWarning, match="rowid 2996"):
        assert new_rows(model, path) == 1
    execute(path, "INSERT INTO posts (rowid, text) VALUES (-1, 'early')")
    with pytest.warns(StreamlmWarning, match="1 new row"):
        assert new_rows(model, path) == 0
    with pytest.raises(InputError, match="Nothing was changed"):
        model.forget_files(path, table="posts")
    execute(path, "DELETE FROM posts WHERE rowid < 100; VACUUM")
    with pytest.raises(InputError, match="cannot be told"):
        new_rows(model, path)
    execute(path, "DELETE FROM posts")
    assert new_rows(model, path) == 0
    add(path, "a new start")
    assert new_rows(model, path) == 1


def test_a_table_goes_on_without_the_context_that_pruning_renumbered(posts, trained):
    path, model = posts(["rare words come first", "a b a b a b"]), trained([], unbroken=True)
    new_rows(model, path)
    model.prune(in_place=True, min_count=[2, 2, 2])
    add(path, "c d e f g h")
    new_rows(model, path)
    assert [ngram for ngram, _ in model.top(2, 99) if ngram.endswith(" c")] == []


def test_a_queue_is_followed(posts, trained):
    path, model = posts(["first"], key="id INTEGER PRIMARY KEY AUTOINCREMENT"), trained([])
    options = {"follow": True, "commit_every": 0.01, "stop": (stop := threading.Event())}
    (follower := threading.Thread(target=new_rows, args=[model, path], kwargs=options)).start()
    try:
        wait_until(lambda: model.info()["sentences"] == 1)
        execute(path, "DELETE FROM posts")
        add(path, "second", "third")
        wait_until(lambda: model.info()["sentences"] == 3)
    finally:
        stop.set()
        follower.join()
    assert new_rows(model, path) == 0


def test_bad_cells_and_wrong_names(posts, trained, tmp_path):
    path, model = posts(["good", 7, b"\xff", b"bytes"]), trained([])
    with pytest.raises(InputError, match="rowid 2: field 'text' holds 7"):
        new_rows(model, path)
    with pytest.warns(StreamlmWarning, match="skipped"):
        assert new_rows(model, path, skip_bad=True) == 2
    (text := tmp_path / "a.txt").write_text("some text\n" * 20)
    for source, options, message in [
        (path, {"table": "notes"}, "those present are 'posts'"),
        (path, {"table": "posts", "field": "body"}, "'id', 'text'"),
        (path, {}, "--table"),
        (text, {"table": "posts"}, "leave out --table"),
        (tmp_path, {"table": "posts"}, "local SQLite file"),
        (path, {"table": "posts", "workers": 1}, "table"),
    ]:
        with pytest.raises((InputError, UsageError), match=message):
            model.ingest_files(source, **options)


@pytest.mark.parametrize("kind", ["TABLE", "VIEW"])
def test_rows_are_scored_with_their_columns(posts, trained, kind):
    path, model = posts(LINES[:100]), trained(LINES)
    execute(path, f'CREATE {kind} "a ""b" AS SELECT rowid AS n, text AS "the]text" FROM posts')
    arguments = ["score", str(model.path), str(path), "--table", 'a "b', "--field", "the]text"]
    result = CliRunner().invoke(cli, [*arguments, "--keep-record"], catch_exceptions=False)
    rows = list(map(json.loads, result.stdout.splitlines()))
    assert [row["n"] for row in rows] == list(range(1, 101))
    assert [row["log10_prob"] for row in rows] == pytest.approx(model.score_batch(LINES[:100]))
    assert model.evaluate_files(path, table='a "b', field="2") == model.evaluate(LINES[:100])
    if kind == "VIEW":
        with pytest.raises(InputError, match="no rowids"):
            model.ingest_files(path, table='a "b', field="2")
