"""The package as a notebook shows it, and as a pool uses it."""

import copy
import multiprocessing
import os
import pickle

import pytest

import streamlm
from streamlm import Mixture
from streamlm.compat import kenlm


def test_dir_lists_the_public_names_and_results_are_among_them(trained, tmp_path):
    assert [name for name in dir(streamlm) if name[0] != "_"] == sorted(streamlm.__all__)
    assert all(getattr(streamlm, name).__name__ == name for name in streamlm.__all__)
    model = trained(["a b"])
    assert type(model.ingest(["a c"])) is streamlm.Ingested
    assert type(model.settings) is streamlm.Settings
    assert type(result := model.evaluate(["a b"])) is streamlm.Evaluation
    assert f"perplexity={result.perplexity!r}" in repr(result)


def test_repr_says_what_the_model_is_now(trained):
    model = trained(["a b"], order=2)
    model.ingest(["a c"])
    facts = "order 2, mkn, whitespace tokenizer, 6 tokens, 3 words, 9 n-grams"
    assert repr(model) == f"<Model {str(model.path)!r}: {facts}>"
    model.close()
    model.path.unlink()
    assert "cannot be read" in repr(model)


def times_seen(pickled):
    """How often this process has had this very object, and whether it knows the word `new`."""
    model = pickle.loads(pickled)
    model = getattr(model, "_model", model)
    model.times = getattr(model, "times", 0) + 1
    return model.times, "new" in model


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.parametrize("wrap", [None, lambda m: Mixture([m, m]), lambda m: kenlm.Model(m.path)])
def test_a_pool_worker_opens_a_model_once_and_still_sees_commits(trained, wrap):
    model = trained(["a b"])
    sent = wrap(model) if wrap else model
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(times_seen, [pickle.dumps(sent)]) == (1, False)
        model.ingest(["new"])
        assert pool.apply(times_seen, [pickle.dumps(sent)]) == (2, True)


def test_copies_are_objects_of_their_own(trained):
    mixture = Mixture([trained(["a b"]), trained(["b c"])])
    first, second = copy.copy(mixture), copy.copy(mixture)
    first.weights = [1, 3]
    assert second.weights == mixture.weights == [0.5, 0.5]
