import shutil

import numpy as np
import pytest

from streamlm import DamagedModelError, InputError, Model, ModelError
from streamlm.base.resources import Resources
from streamlm.store.classes import stored_maps
from streamlm.store.writer import write_model
from tests.support import austen, run, zipf_lines

SPEC = "adaptive:classes=true"


def patterned(count, seed):
    """Four kinds of word, each in its own place in the sentence."""
    numbers = np.random.default_rng(seed).zipf(1.2, (count, 4)) % 200
    return [" ".join(f"{kind}{n}" for kind, n in zip("abcd", row, strict=True)) for row in numbers]


TRAINING, HELD_OUT, TEST = patterned(1500, 0), patterned(300, 1), patterned(200, 2)


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    with Model.create(tmp_path_factory.mktemp("classes") / "m.db", 3, estimator=SPEC) as model:
        model.ingest(TRAINING)
        model.tune(HELD_OUT)
    return model.path


@pytest.fixture
def model(tuned, new_path):
    return Model(shutil.copy(tuned, new_path()), SPEC)


def perplexity(path, spec, **options):
    return Model(path, spec, **options).evaluate(TEST).perplexity


def test_classes_help_and_leave_plain_adaptive_as_it_was(tuned, trained):
    plain = trained(TRAINING, estimator="adaptive")
    plain.tune(HELD_OUT)
    assert (
        perplexity(tuned, SPEC) < perplexity(tuned, "adaptive") == plain.evaluate(TEST).perplexity
    )
    assert perplexity(tuned, SPEC, memory="1M") == pytest.approx(perplexity(tuned, SPEC))


@pytest.mark.parametrize("spec", [SPEC, f"{SPEC},cache=false", f"{SPEC},tuned=false", "class"])
def test_a_score_comes_from_a_distribution_that_has_not_seen_the_word(tuned, spec):
    model, words = Model(tuned, spec), ["a1", "b2", "new", "a1", "b2", "d7"]
    for at, (score, *_) in enumerate(model.full_scores(words, eos=False)):
        distribution = model.distribution(["<s>", *words[:at]])
        place = list(model.vocabulary()).index("<unk>" if words[at] == "new" else words[at])
        assert distribution.sum() == pytest.approx(1)
        assert distribution[place] == pytest.approx(10**score)


def test_the_list_has_every_word_and_serves_as_a_map(model, new_path):
    classes = model.classes(50)
    assert sorted(sum(classes, [])) == sorted(word for word, _ in model.word_counts())
    assert all(len({word[0] for word in words}) == 1 for words in classes)
    (path := new_path(".tsv")).write_text(run("classes", model.path, "--size", 50).stdout)
    given, learned = (Model(model.path, f"class:{each}") for each in (f"map={path}", "size=50"))
    assert given.score(TRAINING[0]) == pytest.approx(learned.score(TRAINING[0]), abs=0.01)


def test_commits_keep_the_counts_current_and_place_new_words(model):
    before = model.evaluate(TEST).perplexity
    additions = [["a1 novel c1 d1", "a2 novel c2 d2"], *(zipf_lines(20, n) for n in range(5))]
    for lines in additions:
        model.ingest(lines)
        model.check()
        assert model.distribution("a1").sum() == pytest.approx(1)
    (home,) = (words for words in model.classes(50) if "novel" in words)
    assert home[0].startswith("b")
    for lines in additions:
        model.forget(lines)
        model.check()
    assert model.evaluate(TEST).perplexity == pytest.approx(before)
    model.forget(TRAINING)
    model.ingest(["quite other words"])
    model.check()
    assert model.distribution("quite").sum() == pytest.approx(1)


@pytest.mark.parametrize("unbroken", [False, True])
def test_ngrams_of_classes_stop_at_order_four(trained, unbroken):
    scores = []
    for order in (4, 6):
        model = trained(TRAINING[:200], order, estimator="class:size=50", unbroken=unbroken)
        model.tune(HELD_OUT[:20])
        model.ingest(TRAINING[200:300])
        model.check()
        scores.append(model.evaluate(TRAINING[190:210] + TEST[:20]).log10_prob)
    assert scores[0] == pytest.approx(scores[1], rel=1e-12)


def test_a_backup_and_compacting_keep_them(model, new_path):
    model.ingest(HELD_OUT)
    expected = model.evaluate(TEST).perplexity
    model.compact()
    model.backup(copy := new_path())
    assert perplexity(copy, SPEC) == expected


def test_check_finds_counts_that_are_not_the_words(model):
    with write_model(model.path, Resources.of()) as writer, writer.transaction() as transaction:
        maps = stored_maps(writer)
        maps[0, 5:] = maps[0, :4:-1].copy()
        transaction.set_classes(writer.state.classes.trees, maps, first=0)
    with pytest.raises(DamagedModelError, match="class counts are not those of its words"):
        model.check()


@pytest.mark.parametrize(
    "change",
    [
        lambda model: model.prune(min_count="1,2", in_place=True),
        lambda model: model.ingest(patterned(2000, 3), half_life=1000),
    ],
)
def test_a_model_that_loses_counts_drops_them(model, change, caplog):
    change(model)
    assert "word classes cannot follow this change" in caplog.text
    model.check()
    for use in (model.evaluate, model.tune):
        with pytest.raises(ModelError, match="not exact"):
            use(TEST)


def test_other_counts_need_tuning_again(model, trained, new_path):
    with pytest.warns(UserWarning, match="tuned for its own order"):
        model.prune(order=2, output=(shorter := new_path()))
    Model.merge([model.path, model.path], merged := new_path())
    window = trained(TRAINING[:100], window=600, estimator=SPEC)
    window.tune(HELD_OUT[:20])
    window.ingest(TRAINING[100:110])
    window.check()
    window.score("a1")
    window.ingest(TRAINING[110:400])
    assert model.untune()
    for path in (shorter, merged, window.path, model.path):
        with pytest.raises(ModelError, match="no word classes"):
            perplexity(path, SPEC)
        Model(path, "class").tune(HELD_OUT[:20])
        Model(path).check()


def test_a_refused_tuning_stores_nothing(trained):
    with pytest.raises(ModelError, match="order 1"):
        trained(TRAINING, order=1, estimator=SPEC).tune(HELD_OUT)
    with pytest.raises(InputError, match="no words"):
        (model := trained(TRAINING, estimator=SPEC)).tune([])
    assert "classes" not in model.info()


def test_austen(four_novels, new_path):
    model = Model(shutil.copy(four_novels(5), new_path()), SPEC)
    model.tune(austen("northanger_abbey"))
    assert model.evaluate(austen("persuasion")).perplexity <= 103
