import sqlite3
from collections import Counter, namedtuple

import numpy as np
import pandas
import pyarrow
import pytest

from streamlm import Model, ModelError, UsageError
from streamlm.text.tokenizers import canonical_texts
from tests.text.streams import PLAIN

TEXTS = ["red fox", None, "owl"]
COLUMNS = {"id": [1, 2, 3], "Text": TEXTS}
CHATS = [[{"role": "user", "content": text}] for text in TEXTS]


def lines_of(given):
    return b"".join(canonical_texts(given, PLAIN, one_line_each=True)).decode().split("\n")[:-1]


def database_rows():
    connection = sqlite3.connect(":memory:")
    connection.row_factory = sqlite3.Row
    return [connection.execute("SELECT 1 AS id, ? AS text", [t]).fetchone() for t in TEXTS]


FORMS = {
    "None": lambda: TEXTS,
    "NaN": lambda: ["red fox", float("nan"), ["owl"]],
    "NumPy's NaN": lambda: ["red fox", np.float32("nan"), np.array(["owl"])],
    "columns": lambda: COLUMNS,
    "pandas": lambda: pandas.DataFrame(COLUMNS),
    "pandas' NA": lambda: pandas.Series(TEXTS, dtype="string"),
    "pandas' tuples": lambda: pandas.DataFrame(COLUMNS).itertuples(),
    "pandas' rows": lambda: (row for _, row in pandas.DataFrame(COLUMNS).iterrows()),
    "NumPy's records": lambda: pandas.DataFrame(COLUMNS).to_records(),
    "Arrow": lambda: pyarrow.table(COLUMNS),
    "Arrow's scalars": lambda: list(pyarrow.array(TEXTS)),
    "dicts": lambda: ({"id": 1, "text": text} for text in TEXTS),
    "named tuples": lambda: map(namedtuple("Row", "text"), TEXTS),
    "SQLite": database_rows,
    "chats": lambda: [{"messages": chat} for chat in CHATS],
    "a column of chats": lambda: pyarrow.table({"messages": CHATS}).to_pandas(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_a_line_for_each_row(form):
    assert lines_of(FORMS[form]()) == ["red fox", "", "owl"]


@pytest.mark.parametrize(
    "given, message",
    [
        (pandas.DataFrame({"id": [1], "body": ["a"]}), r"'id', 'body'.*table\['body'\]"),
        ({"body": ["a"]}, r"table\['body'\]"),
        ([{"body": "a"}], r"row\['body'\] for row"),
        ([{"text": 5}], "'text' of a row is 5"),
        ([pandas.DataFrame(COLUMNS)], "whole table"),
        (pandas.DataFrame([["a", "b"]], columns=["text", "text"]), "several columns"),
    ],
)
def test_an_error_shows_how(given, message):
    with pytest.raises(UsageError, match=message):
        lines_of(given)


def test_a_model_takes_frames_and_numpy_settings(new_path):
    options = {"lowercase": np.True_, "vocab": Counter(["red", "fox"])}
    model = Model.create(new_path(), np.int64(3), **options)
    assert model.ingest(pandas.DataFrame(COLUMNS)).sentences == 2
    assert (model.info()["order"], model.count("RED fox"), model.count("<unk>")) == (3, 1, 1)
    assert len(model.score_batch(COLUMNS)) == 3
    with pytest.raises(ModelError, match=r"already exists.*open it with Model\(.*delete it"):
        Model.create(model.path)
