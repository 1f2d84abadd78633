"""The same assertions, on the real module and on ours."""

import copy
import pickle

import pytest

from streamlm import Model
from streamlm.compat import kenlm as ours
from tests.support import zipf_lines

LINES = zipf_lines(2000, words=300)
QUERIES = [*LINES[:20], *zipf_lines(60, seed=9, words=400), ""]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compat")
    with Model.create(folder / "model.db", 4) as model:
        model.ingest(LINES)
        model.export(folder / "model.arpa")
    return folder


@pytest.fixture(params=["real", "ours on ARPA", "ours on counts"])
def loaded(request, files):
    module = pytest.importorskip("kenlm") if request.param == "real" else ours
    config = module.Config()
    config.load_method, config.show_progress = module.LoadMethod.LAZY, False
    path = str(files / ("model.db" if request.param.endswith("counts") else "model.arpa"))
    model = module.LanguageModel(path, config)
    assert model.path == path.encode()
    return module, model


def walk(module, model, words, bos=True):
    state, results = module.State(), []
    (model.BeginSentenceWrite if bos else model.NullContextWrite)(state)
    for word in words:
        after = module.State()
        result = model.BaseFullScore(state, word, after)
        assert model.BaseScore(state, word, module.State()) == pytest.approx(result.log_prob)
        results.append((result.log_prob, result.ngram_length, result.oov))
        state = after
    return results, state


@pytest.mark.parametrize("bos", [True, False])
@pytest.mark.parametrize("eos", [True, False])
def test_scores(loaded, files, bos, eos):
    (module, model), reference = loaded, Model(files / "model.db")
    for line in QUERIES:
        expected = [
            (pytest.approx(p, abs=1e-4), *rest)
            for p, *rest in reference.full_scores(line, bos, eos)
        ]
        assert list(model.full_scores(line, bos=bos, eos=eos)) == expected
        assert walk(module, model, line.split() + ["</s>"] * eos, bos)[0] == expected
        assert model.score(line, bos=bos, eos=eos) == pytest.approx(
            reference.score(line, bos, eos), abs=1e-3
        )
        assert model.perplexity(line.encode()) == pytest.approx(
            reference.perplexity(line), rel=1e-4
        )


def test_vocabulary_and_order(loaded):
    _, model = loaded
    known = [word in model for word in ("w1", b"w1", "<s>", "</s>", "<unk>", "nope", "w1 w2", "")]
    assert (model.order, known) == (4, [True] * 4 + [False] * 4)


def test_states_merge_when_the_past_no_longer_matters(loaded):
    module, model = loaded
    one, other, third = (
        walk(module, model, line.split())[1] for line in ("w2 nope w1", "w3 nah w1", "w2")
    )
    assert one == other == copy.copy(one) and hash(one) == hash(other) and one != third
    assert len({one, other, third}) == 2


def test_odd_words_are_unknown(loaded):
    module, model = loaded
    assert [oov for _, _, oov in walk(module, model, ["w1", "", "w1 w2", "w2"])[0]] == [
        False,
        True,
        True,
        False,
    ]


def test_a_missing_file_is_an_os_error(loaded, tmp_path):
    with pytest.raises(OSError, match="absent"):
        loaded[0].Model(str(tmp_path / "absent"))


def test_our_states_and_models_pickle(files):
    model = ours.Model(files / "model.db")
    state = walk(ours, model, ["w1", "w2"])[1]
    twin, twin_state = pickle.loads(pickle.dumps((model, state)))
    assert twin_state == state != ours.State()
    assert twin.BaseScore(twin_state, "w1", ours.State()) == model.BaseScore(
        state, "w1", ours.State()
    )


@pytest.mark.parametrize("estimator", ["stupid", "katz", "laplace"])
def test_states_serve_other_estimators(files, estimator):
    model = ours.Model(files / "model.db", estimator=estimator)
    for line in QUERIES:
        steps, _ = walk(ours, model, [*line.split(), "</s>"])
        assert sum(step[0] for step in steps) == pytest.approx(model.score(line))


@pytest.mark.parametrize("word", ["\xa0", "a\u2003b", "\x1c", "\x85"])
@pytest.mark.parametrize("lowercase", [False, True])
def test_only_ascii_white_space_parts_words_on_any_call(trained, word, lowercase):
    trained_model = trained([f"a {word} b"], lowercase=lowercase)
    model, line = ours.Model(trained_model.path), f"a {word} b"
    expected = [(pytest.approx(p), *rest) for p, *rest in trained_model.full_scores(line)[:3]]
    assert expected[1][1:] == (3, False)
    first = ours.Model(trained_model.path).BaseFullScore(ours.State(), word, ours.State())
    assert not first.oov and word in model
    assert [walk(ours, model, ["a", word, "b"])[0] for _ in range(3)] == [expected] * 3
    assert model.BaseFullScore(ours.State(), "a\0b", ours.State()).oov
