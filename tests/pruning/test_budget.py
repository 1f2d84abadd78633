import pytest

from streamlm import Model, ModelError, UsageError
from streamlm.store.snapshot import read_model
from tests.pruning.helpers import assert_sums_to_one, assert_well_formed
from tests.support import assert_same_model, run, run_json, stored_ngrams, zipf_lines

LIMIT = 300 << 10


def test_a_roomy_budget_changes_nothing(trained, new_path):
    model = Model.create(new_path(), 3)
    model.ingest(zipf_lines(1000), max_size="10M")
    assert_same_model(model.path, trained(zipf_lines(1000)).path)
    assert model.info()["exact"]


def test_a_model_is_made_to_fit_though_nothing_is_new(trained):
    model = trained(zipf_lines(20_000), 4)
    assert model.path.stat().st_size > LIMIT
    assert model.ingest([], max_size=LIMIT).tokens == 0
    assert model.path.stat().st_size <= LIMIT
    assert_well_formed(model.path)


def test_a_stream_stays_within_its_budget_and_goes_on_learning(new_path):
    model = Model.create(new_path(), 4)
    for seed in range(8):
        news = [f"story {seed} breaks"] * 40
        model.ingest(zipf_lines(4000, seed) + news, max_size=LIMIT)
        assert model.path.stat().st_size <= LIMIT
    assert [model.count(f"story {seed} breaks") for seed in range(8)] == [40] * 8
    assert model.info()["approximations"] == ["pruned"]
    assert_well_formed(model.path)
    assert_sums_to_one(model.path, "mkn", [["w1"], ["w1", "w2", "w1"], ["story"]])


@pytest.mark.filterwarnings("ignore:.*retires its oldest Bloom filters")
@pytest.mark.parametrize("options", [{}, {"unbroken": True}, {"bloom": True}])
def test_words_that_never_return_do_not_pile_up(new_path, options):
    """Ids change under the learner several times in this one call."""
    lines = [f"request {'x' * 30}{n} came from host{n // 20_000} today" for n in range(80_000)]
    model = Model.create(new_path(), 3, **options)
    model.ingest(lines, max_size=LIMIT)
    assert model.path.stat().st_size <= LIMIT
    assert [model.count(f"from host{n} today") for n in range(4)] == [20_000] * 4
    assert (
        len(stored_ngrams(model.path)) == sum(model.info()["ngrams"]) - 2 - model.settings.unbroken
    )
    with read_model(model.path) as snapshot:
        assert snapshot.state.id_limit < 10_000
    assert_well_formed(model.path)


def test_a_fixed_vocabulary_stays_whole(new_path):
    model = Model.create(new_path(), 4, vocab=[f"w{n}" for n in range(2000)])
    model.ingest(zipf_lines(20_000), max_size=LIMIT)
    info = model.info()
    assert (info["vocabulary"], info["exact"]) == (2002, False) and info["bytes"] <= LIMIT
    assert sum(count for _, count in model.word_counts()) == info["tokens"] - info["sentences"]


def test_budgets_that_cannot_be_kept_are_refused(new_path):
    model = Model.create(new_path(), 2, vocab=[f"word{n}" for n in range(30_000)])
    with pytest.raises(UsageError, match="at least 256K"):
        model.ingest(["word1 word2"], max_size="10K")
    with pytest.raises(ModelError, match="cannot drop"):
        model.ingest(["word1 word2"], max_size=LIMIT)
    assert model.count("word1 word2") == 1


def test_the_command_says_when_it_prunes(new_path):
    path = new_path()
    result = run("ingest", path, "--max-size", "300K", stdin="\n".join(zipf_lines(20_000)))
    assert "pruned to" in result.stderr
    assert path.stat().st_size == run_json("info", path)["bytes"] <= LIMIT
