import sqlite3
import tomllib
from importlib import import_module

import pytest
import sqlite_utils
from sqlite_utils.plugins import pm

from tests.support import REPOSITORY


@pytest.fixture
def database():
    """The plugin is registered as its entry point says, even if the package is not installed."""
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
    plugin = import_module(project["entry-points"]["sqlite_utils"]["streamlm"])
    sqlite_utils.Database(memory=True).close()  # which loads those that are installed
    if not pm.is_registered(plugin):
        pm.register(plugin)
    yield (database := sqlite_utils.Database(memory=True))
    database.close()


def test_sql_gets_perplexities(database, trained):
    model, texts = trained(["the cat sat", "the dog sat"]), ["the cat sat", "sat the", "", None]
    database["posts"].insert_all({"text": text} for text in texts)
    rows = database.execute("SELECT streamlm_perplexity(?, text) FROM posts", [str(model.path)])
    assert [value for (value,) in rows] == [*map(model.perplexity, texts[:3]), None]


def test_a_failure_says_why(database, tmp_path, caplog):
    with pytest.raises(sqlite3.OperationalError):
        database.execute("SELECT streamlm_perplexity(?, 'a')", [str(tmp_path / "absent.db")])
    assert "there is no model at" in caplog.text
