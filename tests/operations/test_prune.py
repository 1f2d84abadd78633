import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlm import Model, ModelError, UsageError
from streamlm.estimators.registry import estimator_classes
from streamlm.pruning.by_count import parse_min_count
from streamlm.store import segments, sorter
from streamlm.store.transaction import Transaction
from tests.pruning.helpers import (
    assert_sums_to_one,
    assert_well_formed,
    context_totals,
    stolcke_ranks,
)
from tests.support import (
    assert_same_model,
    corpora,
    run,
    run_json,
    stored_ngrams,
    zipf_lines,
)

NORMALISED = sorted(set(estimator_classes()) - {"stupid", "mle", "church-gale", "class", "maxent"})


@pytest.fixture(scope="module")
def zipf(tmp_path_factory):
    """Of order 4, in two segments. Do not change it."""
    with Model.create(tmp_path_factory.mktemp("zipf") / "model.db", 4) as model:
        model.ingest(zipf_lines(6000))
        model.ingest(zipf_lines(500, seed=1))
    return model


@pytest.fixture(scope="module")
def gappy(tmp_path_factory):
    """A model in which some contexts keep nothing, but have extensions that do."""
    with Model.create(tmp_path_factory.mktemp("gappy") / "model.db", 4, estimator="katz") as model:
        model.ingest(zipf_lines(1500))
        model.prune(in_place=True, entropy=2e-5)
    return model.path


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(segments, "CHUNK_NGRAMS", 1000)
    monkeypatch.setattr(sorter, "_MOST_RUN", 2000)


@pytest.mark.parametrize(
    ("value", "expected"),
    [("1,2", [1, 2, 2]), (" 1, 2,3", [1, 2, 3]), (1, [1, 1, 1]), ((1, 1, 5), [1, 1, 5])],
)
def test_the_last_min_count_repeats(value, expected):
    assert parse_min_count(value, 3) == expected


@pytest.mark.parametrize(
    "value", ["011", "0,1,1", "1,3,2", "1 2 2", "", "1,,2", "1,2.5", "1,-2", "1," + "9" * 30, [], 2]
)
def test_bad_min_counts_are_shown_the_right_form(value):
    with pytest.raises(UsageError, match="like 1,2,2"):
        parse_min_count(value, 3)


@given(corpora, st.lists(st.integers(1, 3), min_size=3, max_size=3).map(sorted))
def test_count_pruning_keeps_the_frequent(trained, new_path, lines, thresholds):
    model = trained(lines, 4)
    thresholds = [1, *thresholds]
    result = model.prune(pruned := new_path(), min_count=thresholds)
    before = stored_ngrams(model.path)
    kept = {ngram: c for ngram, c in before.items() if c[0] >= thresholds[len(ngram) - 1]}
    assert stored_ngrams(pruned) == kept
    assert context_totals(pruned).items() <= context_totals(model.path).items()
    assert_well_formed(pruned)
    info = Model(pruned).info()
    assert (info["ngrams"], info["exact"]) == (result.after, kept == before)


@pytest.mark.parametrize("estimator", ["mkn", "katz"])
def test_entropy_pruning_follows_the_formula(trained, new_path, small_chunks, estimator):
    """The second round starts from survivors that lack their suffixes, and has more text."""
    source = trained(zipf_lines(1500), 4).path
    for seed, threshold in enumerate((2e-5, 1e-4), 1):
        ranks, totals = stolcke_ranks(source, estimator), context_totals(source)
        Model(source, estimator, threads=2).prune(source := new_path(), entropy=threshold)
        kept = {ngram for ngram in stored_ngrams(source) if len(ngram) > 1}
        assert kept == {ngram for ngram, rank in ranks.items() if rank >= threshold}
        assert any(len(ngram) > 2 and ngram[1:] not in kept for ngram in kept)
        assert context_totals(source).items() <= totals.items()
        assert_well_formed(source)
        assert Model(source).info()["estimator"] == estimator
        Model(source).ingest(zipf_lines(300, seed))


def test_a_context_with_every_word_keeps_what_matters(trained):
    model = trained(["a a", "a <unk>"] + ["a b"] * 50 + ["b b b b"], 2)
    Model(model.path, "katz").prune(in_place=True, entropy=1e-3)
    assert model.count("a b") == 50


@pytest.mark.parametrize("estimator", NORMALISED)
@pytest.mark.parametrize("how", [{"min_count": "1,2"}, {"min_count": 3}, {"entropy": 0.02}])
def test_distributions_sum_to_one_also_after_more_text(trained, estimator, how):
    model = trained(["a b", "a c", "b c"])
    result = model.prune(in_place=True, **how)
    assert sum(result.after) < sum(result.before)
    contexts = [["a"], ["c"], ["unseen"], ["<s>", "a"], ["a", "b"]]
    assert_sums_to_one(model.path, estimator, contexts)
    model.ingest(["a b", "c d a"])
    assert_sums_to_one(model.path, estimator, contexts)


@pytest.mark.parametrize("estimator", NORMALISED)
def test_contexts_with_only_hidden_followers_sum_to_one(gappy, estimator):
    contexts = {ngram[:-1] for ngram in stored_ngrams(gappy)}
    longer = sorted(context for context in contexts if context[1:] not in contexts)[:10]
    assert longer
    assert_sums_to_one(gappy, estimator, longer + [context[1:] for context in longer])


@given(corpora, st.integers(1, 6), st.sampled_from([1e-3, 1e-2, 1e-1]), st.integers(1, 3))
def test_pruning_and_learning_alternate(trained, lines, order, entropy, min_count):
    model = trained(lines, order)
    model.prune(in_place=True, entropy=entropy)
    model.ingest(lines[::2])
    model.prune(in_place=True, min_count=min_count)
    assert_well_formed(model.path)
    for estimator in ("mkn", "katz"):
        assert_sums_to_one(model.path, estimator, [line.split()[:3] for line in lines])


@pytest.mark.parametrize("entropy", [None, 1e-5])
def test_rare_words_leave_the_vocabulary(zipf, new_path, entropy):
    how = {"min_count": "5", "entropy": entropy}
    result = zipf.prune(pruned := new_path(), **how)
    model, before, after = Model(pruned), stored_ngrams(zipf.path), stored_ngrams(pruned)
    assert model.word_counts() == zipf.word_counts(min_count=5) != zipf.word_counts()
    assert after.items() <= before.items() and min(after.values())[0] == 5
    assert result.after == model.info()["ngrams"] == zipf.prune(dry_run=True, **how).after
    model.ingest(["w1 brand new"])
    assert model.count("w1 brand new") == 1
    assert_well_formed(pruned)


@pytest.mark.parametrize("target", [200_000, 300_000])
def test_target_size_is_met_closely(zipf, new_path, target):
    result = zipf.prune(pruned := new_path(), target_size=target)
    assert target - 80_000 < pruned.stat().st_size == result.bytes <= target
    assert zipf.prune(dry_run=True, target_size=target).after == result.after
    zipf.prune(again := new_path(), entropy=result.threshold)
    assert_same_model(pruned, again)


def test_a_target_that_is_met_already_drops_nothing(zipf, new_path):
    zipf.prune(pruned := new_path(), target_size="1G")
    assert_same_model(zipf.path, pruned)
    assert Model(pruned).info()["exact"]


def test_in_place_shrinks_the_file_under_a_reader(trained, new_path):
    model = trained(zipf_lines(6000), 4)
    model.prune(copy := new_path(), target_size="250K")
    size, score = model.info()["bytes"], model.score("w1 w2 w9 w7")
    model.prune(in_place=True, target_size="250K")
    assert model.path.stat().st_size <= 250 << 10 < size
    assert model.score("w1 w2 w9 w7") == Model(copy).score("w1 w2 w9 w7") != score
    assert model.info()["approximations"] == ["pruned"]


def test_a_copy_remembers_its_sources(new_path):
    (text := new_path(".txt")).write_text("a b\na b\na c\n")
    model = Model.create(new_path(), 2, lowercase=True)
    model.ingest_files(text, dedupe=True)
    model.prune(pruned := new_path(), min_count="1,2")
    assert Model(pruned).ingest_files(text).tokens == 0
    assert Model(pruned).ingest(["A C"], dedupe=True).duplicates == 1


@pytest.mark.parametrize("failing", [(Transaction, "commit"), (sorter.Sorter, "sorted")])
def test_a_failure_changes_nothing(trained, tmp_path, monkeypatch, failing):
    def fail(*_, **__):
        raise ModelError("the disk is full")

    model = trained(zipf_lines(200))
    before = stored_ngrams(model.path), model.info()["approximations"]
    monkeypatch.setattr(*failing, fail)
    for where in ({"in_place": True}, {"output": tmp_path / "out.db"}):
        with pytest.raises(ModelError, match="full"):
            model.prune(min_count=2, entropy=1e-4, **where)
    assert (stored_ngrams(model.path), model.info()["approximations"]) == before
    model.close()
    assert list(tmp_path.iterdir()) == [model.path]


def test_a_killed_prune_leaves_the_model_as_it_was(trained):
    model = trained(zipf_lines(200))
    before = stored_ngrams(model.path)
    script = """
import os, sys, streamlm.store.transaction
def die(transaction):
    transaction._database.commit()
    os._exit(9)
streamlm.store.transaction.Transaction.commit = die
streamlm.Model(sys.argv[1]).prune(in_place=True, min_count="1,2")
"""
    assert subprocess.run([sys.executable, "-c", script, model.path]).returncode == 9
    assert stored_ngrams(model.path) == before and model.info()["exact"]
    model.prune(in_place=True, min_count="1,2")
    assert_well_formed(model.path)


def test_shards_are_pruned_into_one_file(trained, new_path):
    pytest.importorskip("distributed")
    (text := new_path(".txt")).write_text("\n".join(zipf_lines(300)))
    sharded = Model.create(new_path(""), 3, shards=2)
    sharded.ingest_files(text, workers=1)
    sharded.prune(one := new_path(), min_count="1,2")
    trained(zipf_lines(300)).prune(other := new_path(), min_count="1,2")
    assert_same_model(one, other)
    with pytest.raises(UsageError, match="sharded"):
        sharded.prune(in_place=True, min_count="1,2")


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("--min-count 1,2", 2, "give one of"),
        ("--min-count 1,2 -o out.db --in-place", 2, "give one of"),
        ("--dry-run", 2, "say what to prune by"),
        ("--dry-run --min-count 011", 2, "like 1,2,2"),
        ("--dry-run --min-count 1,1,1,1,1", 2, "order is 4"),
        ("--dry-run --entropy nan", 2, "above 0"),
        ("--dry-run --entropy 1e-7 --target-size 1M", 2, "only one"),
        ("--dry-run --entropy 1e-7 -e stupid", 2, "not probabilities"),
        ("--dry-run --entropy 1e-7 -e laplace", 2, "does not back off"),
        ("-o out.db --target-size 10K", 1, "only its unigrams"),
    ],
)
def test_refusals(zipf, tmp_path, arguments, code, message):
    assert message in run("prune", zipf.path, *arguments.split(), code=code, cwd=tmp_path).stderr
    assert not list(tmp_path.iterdir())


def test_models_that_cannot_be_pruned_so(trained, new_path):
    with pytest.raises(ModelError, match="no text yet"):
        Model.create(new_path()).prune(dry_run=True, min_count="1,2")
    with pytest.raises(UsageError, match="fixed vocabulary"):
        trained(["a b"], vocab=["a"]).prune(dry_run=True, min_count=2)
    trained(["a b"]).export(arpa := new_path(".arpa"))
    with pytest.raises(ModelError, match="frozen"):
        Model(arpa).prune(dry_run=True, min_count="1,2")


def test_the_command_replaces_nothing_unasked(zipf, new_path):
    arguments = "prune", zipf.path, "--min-count", "1,2", "-o"
    (output := new_path()).write_text("precious")
    dry = run_json(*arguments, output, "--dry-run")
    assert "--force" in run(*arguments, output, code=1).stderr
    assert output.read_text() == "precious"
    assert "being pruned" in run(*arguments, zipf.path, "--force", code=2).stderr
    real = run_json(*arguments, output, "--force")
    assert (dry["before"], dry["after"]) == (zipf.info()["ngrams"], real["after"])
    assert real["bytes"] == output.stat().st_size <= dry["bytes"] < real["bytes_before"]
