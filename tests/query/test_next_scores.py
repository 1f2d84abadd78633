import numpy as np
import pytest

from streamlm import Mixture, Model, UsageError
from streamlm.text.subwords import subwords_of
from tests.subword_support import SENTENCES, sentencepiece_file, subword_tokenizer
from tests.support import zipf_lines

LINES = zipf_lines(1500, words=300)
CONTEXTS = [line.split()[:end] for line in zipf_lines(50, 4, 320) for end in (1, 2, 6)]
CONTEXTS += ["", [], "<s>", "<s> w1", "w1 </s> w2", "w1 nope", "w2 w1", "w2 w1"]


def assert_rows_are_distributions(model, contexts=CONTEXTS):
    scores = model.next_scores(contexts)
    assert (scores.dtype, scores.shape) == (np.float32, (len(contexts), len(model.vocabulary())))
    with np.errstate(divide="ignore"):
        expected = np.log10([model.distribution(context) for context in contexts])
    np.testing.assert_allclose(scores, expected, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("estimator", ["mkn", "katz:cutoff=0/0/1", "stupid", "laplace"])
def test_rows_follow_the_vocabulary_across_commits(trained, estimator):
    model = trained(LINES, 4, estimator=estimator)
    assert_rows_are_distributions(model)
    model.ingest(["w1 new w2", "w2 w1 w319"])
    model.forget(LINES[:20])
    assert_rows_are_distributions(model)


def test_every_kind_of_model_gives_them(trained, new_path):
    model = trained(LINES, 4)
    model.prune(pruned := new_path(), entropy=1e-4)
    Model(pruned).export(arpa := new_path(".arpa"))
    others = trained(LINES, 1), trained(LINES, unbroken=True), Mixture([arpa, trained(["w1 yak"])])
    for each in (Model(pruned), Model(arpa), *others):
        assert_rows_are_distributions(each)
    assert model.next_scores([]).shape == (0, len(model.vocabulary()))


def test_a_batch_that_takes_threads_and_several_rounds(trained, monkeypatch):
    monkeypatch.setattr("streamlm.query.follower_lists._LEAST_FOLLOWERS", 1)
    monkeypatch.setattr("streamlm.query.next_scores._CELLS_PER_THREAD", 1)
    model = trained(zipf_lines(20_000, words=3000), threads=2)
    assert_rows_are_distributions(Model(model.path, threads=2), CONTEXTS[:5])
    assert_rows_are_distributions(model, CONTEXTS * 3)


@pytest.mark.parametrize("library", ["sentencepiece", "hf"])
@pytest.mark.parametrize("estimator", ["mkn", "stupid"])
def test_subword_columns_are_ids_and_sum_to_one(trained, tmp_path, library, estimator):
    spec, encode = subword_tokenizer(library, tmp_path)
    model = trained(SENTENCES[:2], tokenizer=spec, estimator=estimator)
    subwords, ids = subwords_of(model.settings), encode(SENTENCES[1])
    scores = model.next_scores([ids[:end] for end in range(len(ids) + 1)])
    assert scores.shape == (len(ids) + 1, subwords.size) and np.isfinite(scores).all()
    assert (10.0**scores).sum(axis=1) == pytest.approx(1, abs=1e-5)
    if estimator == "mkn":
        chosen = scores[np.arange(len(scores)), [*ids, subwords.eos_id]]
        assert chosen == pytest.approx([p for p, *_ in model.full_scores(SENTENCES[1])], abs=1e-5)
        unseen = [i for i in range(subwords.size) if subwords.words_of([i])[0] not in model]
        share = model.logprob("<unk>", "<s>") - np.log10(len(unseen) + (library != "hf"))
        assert scores[0, unseen] == pytest.approx(share, abs=1e-5)
    start = encode("The dog")
    forms = ["<s> The dog", ["<s>", *subwords.words_of(start)], np.array(start), tuple(start)]
    same = model.next_scores([*forms, [ids[3], subwords.eos_id, *start]])
    assert (same == model.next_scores(np.array([start]))).all()
    wider = model.next_scores([[subwords.size + 3]], size=subwords.size + 8)
    assert wider.shape == (1, subwords.size + 8) and (10.0**wider).sum() == pytest.approx(1, 1e-5)


def test_rows_sum_to_one_without_an_end_token(trained, tmp_path):
    processor = sentencepiece_file(tmp_path / "sp.model", bos_id=-1, eos_id=-1)
    model = trained(SENTENCES, tokenizer=f"sentencepiece:{tmp_path / 'sp.model'}")
    scores = model.next_scores([processor.encode(SENTENCES[0]), []])
    assert (10.0**scores).sum(axis=1) == pytest.approx(1, abs=1e-5)


def test_plain_ids_are_columns_once_their_number_is_given(trained):
    model = trained([[5, 0, 2], [5, 1]], tokenizer="ids")
    assert model.next_scores([[5]])[0] == pytest.approx(np.log10(model.distribution("<s> 5")))
    row = model.next_scores([[5]], size=8, eos_id=7)[0]
    expected = [model.logprob(word, "<s> 5") for word in ("0", "5", "</s>")]
    assert row[[0, 5, 7]] == pytest.approx(expected, abs=1e-6)
    assert row[[3, 4, 6]] == pytest.approx(model.logprob("<unk>", "<s> 5") - np.log10(3))


@pytest.mark.parametrize(
    ("contexts", "options", "message"),
    [
        ("5 0", {}, "list of contexts"),
        ([5, 0], {}, "int 5"),
        ([[5, 9]], {"size": 8}, "9 in a context"),
        ([[5, -1]], {"size": 8}, "-1 in a context"),
        ([[5, 0.5]], {"size": 8}, "0.5 in a context"),
        ([[5]], {"size": 10**12}, "size is"),
        ([[5]], {"eos_id": 2}, "eos_id is"),
    ],
)
def test_bad_contexts_are_refused(trained, contexts, options, message):
    with pytest.raises(UsageError, match=message):
        trained([[5, 0]], tokenizer="ids").next_scores(contexts, **options)


def test_a_model_of_words_takes_no_ids(trained):
    for contexts, options in [([[1, 2]], {}), (["a"], {"size": 5})]:
        with pytest.raises(UsageError):
            trained(["a b"]).next_scores(contexts, **options)
