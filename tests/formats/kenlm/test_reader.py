import json
import lzma
import os
import pickle
import shutil

import numpy as np
import pytest

from streamlm import Mixture, Model, ModelError, UsageError
from streamlm.query.questions import view_of
from tests.formats.arpa.oracle import assert_scores_as_listed, read_arpa, scores_of
from tests.formats.kenlm.binaries import ARPA, OPTIONS, ORDER, SENTENCES, TRAINING, sample
from tests.support import reference_data, run, run_json

ENTRIES = read_arpa(ARPA)
SPELLED = [name for name in OPTIONS if "unspelled" not in name]


def matches(model, sentences):
    return [token[1:] for sentence in sentences for token in model.full_scores(sentence)]


@pytest.mark.parametrize("name", OPTIONS)
def test_each_type_scores_as_its_arpa_file(name):
    model, listed = Model(sample(name)), Model(ARPA)
    assert model.order == ORDER
    if "quantised" in name:
        expected = scores_of(listed, SENTENCES)
        assert scores_of(model, SENTENCES) == pytest.approx(expected, abs=0.1)
    else:
        assert_scores_as_listed(model, ENTRIES, SENTENCES)
    assert matches(model, SENTENCES) == matches(listed, SENTENCES)
    assert "żółw" in model and "</s>" in model and "<unk>" not in model and "w99" not in model
    for bos, eos in [(True, True), (False, False)]:
        singly = [model.score(line, bos, eos) for line in SENTENCES]
        assert model.score_batch(SENTENCES, bos, eos) == pytest.approx(singly, abs=1e-9)
    model.check()


def test_the_reference_binaries_score_as_in_kenlm(tmp_path):
    folder = reference_data("kenlm_binary")
    lines = (folder / "sentences.txt").read_text().split("\n")[:-1]
    tokens = np.array([len(line.split()) + 1 for line in lines])
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        (path := tmp_path / name[:-3]).write_bytes(lzma.decompress((folder / name).read_bytes()))
        model = Model(path)
        assert (abs(model.score_batch(lines) - expected) / tokens).max() < 1e-5, name
        model.check()


@pytest.mark.parametrize("name", SPELLED)
def test_a_distribution_has_each_words_score(name):
    model = Model(sample(name))
    words = model.vocabulary()
    assert sorted(words) == sorted(g[0] for g in ENTRIES if len(g) == 1 and g != ("<s>",))
    for context in ["", "<s>", "w1", "w2 w1", "<s> w1 w1", "w1 w1 w1 w1", "nonsense", "w1 </s>"]:
        expected = [model.logprob(word, context) for word in words]
        assert np.log10(model.distribution(context)) == pytest.approx(expected, abs=1e-5)
    assert model.predict("żółw w1", 1, prefix="a")[0][0] == "a-word-of-many-bytes"
    assert set(model.generate(1).split()) <= set(words)


@pytest.mark.parametrize("name", ["probing", "quantised_array"])
def test_filters_of_bigrams_and_trigrams_come_with_use_and_change_no_answer(name):
    contexts = [["<s>", *line.split()[:end]] for line in SENTENCES for end in range(4)]
    model, expected = Model(sample(name)), [Model(sample(name)).distribution(c) for c in contexts]
    assert model.next_scores(contexts) == pytest.approx(np.log10(expected), abs=1e-5)
    with view_of(model) as view:
        words, context = np.arange(4, 30, dtype=np.uint32), np.array([9, 9], np.uint32)
        assert all(
            len(each.sift(context, words)) < 20 for each in view.scorer._followers._sieves.values()
        )


def test_a_binary_without_spellings_cannot_list_words():
    with pytest.raises(ModelError, match="without the spellings"):
        Model(sample("unspelled_trie")).predict("w1")


def test_a_binary_mixes_as_its_arpa_file_does(trained):
    live = trained(["w1 novel w2", *TRAINING[:5]])
    lines = [*SENTENCES, "w1 novel"]
    expected = Mixture([ARPA, live], [3, 1]).score_batch(lines)
    assert Mixture([sample("trie"), live], [3, 1]).score_batch(lines) == pytest.approx(expected)


def test_what_needs_counts_is_refused_and_nothing_changes(tmp_path):
    path = shutil.copy(sample("trie"), tmp_path / "lm.klm")
    model = Model(path)
    for verb in (lambda: model.ingest(["a b"]), lambda: model.count("w1"), model.compact):
        with pytest.raises(ModelError, match="no counts"):
            verb()
    with pytest.raises(UsageError, match="leave the estimator out"):
        Model(path, "katz").score("w1")
    assert os.listdir(tmp_path) == ["lm.klm"] and path.read_bytes() == sample("trie").read_bytes()


def test_a_model_moves_on_to_a_file_that_takes_its_name(tmp_path):
    model = Model(shutil.copy(sample("trie"), tmp_path / "lm.bin"))
    assert model.info()["type"] == "trie"
    os.replace(shutil.copy(sample("quantised"), tmp_path / "new"), model.path)
    model.close()
    assert pickle.loads(pickle.dumps(model)).score("w1 w2") == model.score("w1 w2")
    os.replace(shutil.copy(sample("rest"), tmp_path / "new"), model.path)
    assert model.info()["type"] == "rest-probing"


def test_the_command_line_takes_a_binary():
    result = run_json("ppl", sample("quantised_array"), stdin="\n".join(SENTENCES))
    expected = Model(sample("quantised_array")).evaluate(SENTENCES)
    assert result["perplexity"] == pytest.approx(expected.perplexity)
    assert "is a KenLM binary" in run("ingest", sample("trie"), stdin="a b", code=1).stderr
