"""Models of the first release go on reading text as they did."""

import pytest

from streamlm import Mixture, Model
from streamlm.base.errors import StreamlmWarning
from tests.stored_models.test_stored_models import EVERY_SETTING


def test_a_stored_model_keeps_its_rules_through_the_upgrade(unpack, tmp_path, trained):
    unpack(EVERY_SETTING)
    old, new = Model(tmp_path / "prose.db"), trained([], tokenizer="words", lowercase=True)
    for model in (old, new):
        model.ingest(["Shan’t shan't col·lecció"])
    assert [Model(each.path).info()["rules"] for each in (old, new)] == [1, 2]
    assert [each.count(["shan't"]) for each in (old, new)] == [1, 2]
    assert ["col·lecció" in each for each in (old, new)] == [False, True]
    with pytest.warns(StreamlmWarning, match="different releases"):
        both = Model.merge([old.path, new.path], tmp_path / "both.db")
    assert both.info()["rules"] == 1 and both.count(["shan't"]) == 3
    with pytest.warns(StreamlmWarning, match="other rules"):
        assert Mixture([old.path, new.path]).score("shan’t") < 0


def test_markup_that_was_counted_as_plain_text_is_forgotten_so(tmp_path, trained):
    (page := tmp_path / "a.html").write_text("<html> <p> red fox </p>\n")
    model = trained(["red fox"])
    model.ingest_files(page, field="")  # as that release read it
    model.forget_files(page)
    assert (model.count("<p>"), model.count("<s> red fox")) == (0, 1)
