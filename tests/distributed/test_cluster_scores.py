import gzip
import json
from dataclasses import asdict

import pytest

import streamlm
from streamlm.base.errors import InputError
from streamlm.distributed import cluster_scores
from streamlm.distributed.cluster_scores import evaluate_on_cluster, score_on_cluster
from streamlm.query.line_scores import score_file
from streamlm.text.pieces import ReadOptions
from tests.support import run, run_json, zipf_lines

PLAIN = ReadOptions()


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    for name in ("_EVALUATED_BYTES", "_SCORED_BYTES", "_SCORED_BY_WORD_BYTES"):
        monkeypatch.setattr(cluster_scores, name, 2000)


@pytest.fixture
def model(trained):
    return trained(zipf_lines(1000))


@pytest.fixture
def test_set(new_path):
    path = new_path(".txt")
    path.write_text("\n".join([*zipf_lines(300, 1, words=4000), "", "", "no final newline"]))
    return path


def flat(groups):
    return [repr(result) for results in groups for result in results]


def assert_same_evaluation(spread, alone):
    spread, alone = asdict(spread), asdict(alone)
    for name in ("log10_prob", "log10_prob_excluding_oov"):
        assert spread.pop(name) == pytest.approx(alone.pop(name), rel=1e-12)
    assert spread == alone


@pytest.mark.parametrize("words", [False, True])
@pytest.mark.parametrize("compressed", [False, True])
def test_scores_come_in_input_order(scheduler, model, test_set, words, compressed):
    if compressed:
        test_set.write_bytes(gzip.compress(test_set.read_bytes()))
    spread = score_on_cluster(model, str(test_set), PLAIN, None, scheduler, words=words)
    assert flat(spread) == flat(score_file(model, str(test_set), PLAIN, words=words))


def test_a_record_of_several_lines_has_one_result(scheduler, model, new_path):
    path = new_path(".jsonl")
    records = ({"id": id_, "text": f"{x}\n{x}"} for id_, x in enumerate(zipf_lines(100)))
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    spread = flat(score_on_cluster(model, str(path), PLAIN, None, scheduler, words=False))
    assert spread == flat(score_file(model, str(path), PLAIN, words=False))
    assert len(spread) == 100


def test_a_sharded_model_and_a_killed_worker(scheduler, control, new_path, text_file, test_set):
    model = streamlm.Model.create(new_path(), 3, shards=3)
    model.ingest_files(text_file(1000), scheduler=scheduler)
    (control / "die.tokens").touch()
    spread = flat(score_on_cluster(model, str(test_set), PLAIN, None, scheduler, words=False))
    assert not (control / "die.tokens").exists()
    assert spread == flat(score_file(model, str(test_set), PLAIN, words=False))


@pytest.mark.parametrize("kind", ["mkn", "stupid", "adaptive", "unbroken", "mixture"])
def test_perplexity_equals_that_of_one_process(scheduler, trained, text_file, test_set, kind):
    model = trained(zipf_lines(1000), unbroken=kind == "unbroken")
    if kind == "mixture":
        model = streamlm.Mixture([model.path, trained(zipf_lines(200, seed=5)).path])
    elif kind != "unbroken":
        model = streamlm.Model(model.path, kind)
    files = [test_set, text_file(3, seed=2), text_file(4, seed=3)]
    spread = evaluate_on_cluster(model, files, PLAIN, None, scheduler)
    assert_same_evaluation(spread, model.evaluate_files(files))


def test_workers_see_the_model_s_latest_commit(scheduler, model, test_set):
    for seed in (2, 3):
        model.ingest(zipf_lines(100, seed))
        spread = evaluate_on_cluster(model, test_set, PLAIN, None, scheduler)
        assert_same_evaluation(spread, model.evaluate_files(test_set))


def test_a_test_set_with_no_words(scheduler, model, new_path):
    (path := new_path(".txt")).touch()
    assert flat(score_on_cluster(model, str(path), PLAIN, None, scheduler, words=False)) == []
    with pytest.raises(InputError, match="no words"):
        evaluate_on_cluster(model, path, PLAIN, None, scheduler)


def test_the_commands(scheduler, guarded, model, test_set):
    piped = run("score", model.path, "--scheduler", scheduler, stdin=test_set.read_text())
    assert piped.stdout == run("score", model.path, test_set).stdout
    spread = run_json("ppl", model.path, test_set, "--workers", 1, env=guarded)
    assert spread["perplexity"] == pytest.approx(model.evaluate_files(test_set).perplexity)
