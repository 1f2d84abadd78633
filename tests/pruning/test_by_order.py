import pytest

from streamlm import Model, StreamlmWarning, UsageError
from tests.support import assert_same_model, zipf_lines

LINES = zipf_lines(300, words=60)


@pytest.mark.parametrize("unbroken", [False, True])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_a_lower_order_is_the_model_of_the_same_text(trained, new_path, order, unbroken):
    model, expected = (trained(LINES[:100], n, unbroken=unbroken) for n in (4, order))
    for each in (model, expected):
        each.ingest(LINES[100:])
    assert model.prune(order=order, dry_run=True).after == expected.info()["ngrams"]
    model.prune(copy := new_path(), order=order)
    assert_same_model(copy, expected.path)
    model.score("w1 w2")
    model.prune(order=order, in_place=True)
    for each in (model, expected):
        each.ingest(["w1 new w2 w1 w1"])
    assert_same_model(model.path, expected.path)
    assert (model.order, model.info()["exact"]) == (order, True)
    assert model.score("w1 w2 w1 w1") == expected.score("w1 w2 w1 w1")
    model.check()


@pytest.mark.parametrize("pruning", [{}, {"min_count": "2,2"}, {"entropy": 1e-4}])
def test_the_order_falls_before_other_pruning(trained, new_path, pruning):
    trained(LINES, 5).export(ours := new_path(".arpa"), order=3, **pruning)
    trained(LINES, 3).export(expected := new_path(".arpa"), **pruning)
    assert ours.read_bytes() == expected.read_bytes()


def test_a_pruned_model_keeps_its_hidden_mass(trained, new_path):
    long, short = trained(LINES, 4), trained(LINES, 2)
    for model in (long, short):
        model.prune(min_count="1,3", in_place=True)
    long.prune(order=2, in_place=True)
    assert long.score_batch(LINES) == pytest.approx(short.score_batch(LINES))
    long.check()


def test_a_file_is_read_on_from_where_it_stopped(new_path):
    (text := new_path(".txt")).write_text("a b c d e\n")
    model = Model.create(new_path(), 5, unbroken=True)
    model.ingest_files(text)
    model.prune(order=2, in_place=True)
    text.write_text("a b c d e\nf a\n")
    for each in (model, expected := Model.create(new_path(), 2, unbroken=True)):
        each.ingest_files(text)
    assert_same_model(model.path, expected.path)


def test_what_was_made_for_the_old_order_goes(trained, new_path):
    model = trained(LINES[:200], 4, bloom=True)
    model.tune(LINES[200:])
    with pytest.warns(StreamlmWarning, match="tuned for its own order"):
        model.prune(order=2, in_place=True)
    model.ingest(LINES[200:])
    assert model.info()["tuned"] == [] and model.distribution("w1").sum() == pytest.approx(1)
    with pytest.raises(UsageError, match="has order 2"):
        model.prune(new_path(), order=3)
