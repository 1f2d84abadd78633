"""However a text arrives, the counts are those of one pass over all of it."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlm import Model
from tests.oracle import Oracle
from tests.support import (
    assert_matches_oracle,
    assert_same_model,
    corpora,
    stored_ngrams,
    zipf_lines,
)


@given(
    parts=st.lists(
        st.tuples(corpora, st.sampled_from(["stay", "reopen", "compact"])), min_size=1, max_size=5
    ),
    order=st.integers(1, 9),
)
def test_any_cutting_into_commits(new_path, parts, order):
    model = Model.create(new_path(), order)
    for lines, then in parts:
        model.ingest(lines)
        if then == "reopen":
            model.close()
            model = Model(model.path)
        elif then == "compact":
            model.compact()
    assert_matches_oracle(model.path, Oracle([line for lines, _ in parts for line in lines], order))


@pytest.mark.parametrize("threads", [1, 3])
def test_staged_batches_and_several_segments(trained, threads):
    lines = zipf_lines(12_000, words=50_000)
    model = trained(lines[:10_000], 4, memory="1M", threads=threads)
    for start in range(10_000, 12_000, 500):
        model.ingest(lines[start : start + 500])
    assert model.info()["segments"] > 1
    assert_matches_oracle(model.path, Oracle(lines, 4))
    assert (model.score_batch(lines[:3000]) == trained(lines, 4).score_batch(lines[:3000])).all()


def test_one_word_repeated_is_counted_in_parts(trained):
    lines = ["a " * 150_000 + "b"]
    assert_same_model(trained(lines, 4, memory="1M").path, trained(lines, 4).path)


def test_markers_and_blank_lines(trained):
    marked = [
        "the <UNK> sat",
        "<s> hi </s>",
        "",
        " \t",
        "one </s> two <s> three",
        "<s> </s>",
        "a\0b",
    ]
    plain = ["the <unk> sat", "hi", "one", "two", "three", "a b"]
    assert_matches_oracle(trained(marked).path, Oracle(plain, 3))


def test_no_ngram_spans_two_lines(trained):
    model = trained(["one two", "three four"])
    assert (model.count("two three"), model.count("two </s>"), model.count("<s>")) == (0, 1, 2)


def test_unbroken_text_has_no_sentence_marks(trained):
    model = trained(["a b", "c a"] * 3000, 2, unbroken=True)
    counts = {" ".join(ngram): count for ngram, (count, _) in stored_ngrams(model.path).items()}
    assert counts == {
        "a": 6000,
        "b": 3000,
        "c": 3000,
        "a b": 3000,
        "b c": 3000,
        "c a": 3000,
        "a a": 2999,
    }
    assert model.distribution("a").sum() == pytest.approx(1)
