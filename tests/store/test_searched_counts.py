import pytest

from streamlm.store import searched_counts
from tests.support import assert_same_model, zipf_lines


@pytest.mark.parametrize("order", [1, 2, 4])
def test_small_changes_that_search_in_place_give_the_same_model(trained, monkeypatch, order):
    monkeypatch.setattr(searched_counts, "_LEAST_WORDS", 0)
    lines = zipf_lines(6000, words=20_000)
    model = trained(lines[:5900], order)
    for line in lines[5900:5950]:
        model.ingest([line])
    model.forget(lines[10:30])
    model.ingest(lines[5950:])
    assert order == 1 or model.info()["segments"] > 1
    assert_same_model(model.path, trained(lines[:10] + lines[30:], order).path)
