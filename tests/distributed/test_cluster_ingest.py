import gzip
import json
import shutil

import numpy as np
import pytest

from streamlm import Model
from streamlm.base.errors import InputError, ModelError, StreamlmWarning, UsageError
from streamlm.store import side_files
from streamlm.store.snapshot import read_model
from tests.oracle import Oracle
from tests.support import (
    assert_matches_oracle,
    assert_same_model,
    run,
    run_json,
    stored_ngrams,
    zipf_lines,
)

SMALL = "1M"  # a task then takes 21 KB of text
LAYOUTS = pytest.mark.parametrize("shards", [None, 3])


@pytest.fixture
def pair(new_path):
    """Two empty models with the same settings: for one process, and for the cluster."""

    def create(order=4, shards=None, **settings):
        alone = Model.create(new_path(), order, **settings)
        return alone, Model.create(new_path(), order, shards=shards, memory=SMALL, **settings)

    return create


def shard_files(model):
    return sorted(model.path.glob("shard-*"))


def assert_sound(model):
    """It passes `check`, and nothing of the run is left."""
    assert not list(model.path.parent.rglob("*-dask"))
    assert not list(model.path.parent.rglob("*-scratch"))
    with read_model(model.path) as snapshot:
        listed = sorted(info.shard for info in snapshot.state.segments if info.shard)
    assert [path.name for path in shard_files(model)] == listed
    model.check()


@LAYOUTS
def test_counts_and_scores_equal_those_of_one_process(scheduler, pair, text_file, shards):
    alone, spread = pair(shards=shards)
    files = [text_file(3000), *(text_file(5, seed) for seed in range(1, 6))]
    assert spread.ingest_files(files, scheduler=scheduler) == alone.ingest_files(files)
    assert_same_model(alone.path, spread.path)
    assert spread.vocabulary() == alone.vocabulary()
    assert sorted(map(str, spread.info()["sources"])) == sorted(map(str, alone.info()["sources"]))
    lines = zipf_lines(200, seed=9, words=3000)
    assert np.array_equal(spread.score_batch(lines), alone.score_batch(lines))
    assert len(shard_files(spread)) == (shards or 0)
    assert_sound(spread)


def test_counts_equal_the_oracle_s(scheduler, pair, text_file):
    path, (_, spread) = text_file(1000), pair(order=3, shards=2)
    spread.ingest_files(path, scheduler=scheduler)
    assert_matches_oracle(spread.path, Oracle(path.read_text().splitlines(), 3))


def test_more_runs_than_can_be_read_at_once(scheduler, pair, text_file):
    path, (alone, spread) = text_file(22_000, words=30), pair(order=2)
    assert path.stat().st_size > 33 * 22_000
    assert spread.ingest_files(path, scheduler=scheduler) == alone.ingest_files(path)
    assert_same_model(alone.path, spread.path)


@pytest.mark.filterwarnings("ignore:.*end no sentence")
@pytest.mark.parametrize(
    "settings",
    [
        {"order": 1, "shards": 2},
        {"order": 9},
        {"unbroken": True},
        {"vocab": ["w1", "w2", "w3", "unused"], "shards": 2},
        {"tokenizer": "chars"},
        {"tokenizer": "words", "lowercase": True, "map_numbers": True},
    ],
    ids=str,
)
def test_every_setting_and_a_file_that_grows(scheduler, pair, text_file, settings):
    alone, spread = pair(**settings)
    files = [text_file(700), text_file(3, seed=1)]
    for more in ("It's 12. <unk> Über </s> w1\n\n", "w2\n", "w3 w1 new\n"):
        with open(files[0], "a") as file:
            file.write(more)
        assert spread.ingest_files(files, scheduler=scheduler) == alone.ingest_files(files)
    assert_same_model(alone.path, spread.path)


def test_formats_encodings_and_a_long_line(scheduler, pair, tmp_path):
    lines, folder = [f"{line} é" for line in zipf_lines(800)], tmp_path / "texts"
    folder.mkdir()
    (folder / "a.txt.gz").write_bytes(gzip.compress("\n".join(lines * 4).encode()))
    (folder / "b.jsonl").write_text("".join(json.dumps({"text": x}) + "\n" for x in lines))
    (folder / "c.csv").write_text("id,text\n" + "".join(f'1,"{x}\n{x}"\n' for x in lines))
    (folder / "d.txt").write_bytes("\r\n".join(lines).encode("utf-16"))
    (folder / "e.txt").write_text(" ".join(lines * 4))
    (folder / "f.txt").touch()
    alone, spread = pair()
    assert spread.ingest_files(folder, scheduler=scheduler) == alone.ingest_files(folder)
    assert_same_model(alone.path, spread.path)


@LAYOUTS
def test_further_text_counts_exactly_once(scheduler, pair, text_file, shards):
    alone, spread = pair(shards=shards)
    first, local, small, large = (text_file(n, seed=n) for n in (1500, 50, 20, 1600))
    spread.ingest_files(first, scheduler=scheduler)
    spread.ingest_files([first, local])
    spread.ingest_files([first, local, small, small], scheduler=scheduler)
    spread.ingest_files(large, scheduler=scheduler)
    assert spread.ingest_files([small, large], scheduler=scheduler).tokens == 0
    assert spread.ingest_files([small, large]).tokens == 0
    spread.ingest_files(small, scheduler=scheduler, again=True)
    alone.ingest_files([first, local, small, large])
    alone.ingest_files(small, again=True)
    assert_same_model(alone.path, spread.path)
    assert spread.info()["segments"] == (shards or 0) + 1
    assert_sound(spread)


def test_a_small_addition_leaves_a_large_segment_alone(scheduler, pair, text_file):
    (alone, spread), large, small = pair(), text_file(6000), text_file(100, seed=1)
    spread.ingest_files(large)
    spread.ingest_files(small, scheduler=scheduler)
    alone.ingest_files([large, small])
    assert_same_model(alone.path, spread.path)
    assert spread.info()["segments"] == 2


def test_text_in_the_manifest_moves_to_the_shards(scheduler, pair, text_file):
    (alone, spread), forgotten = pair(shards=3), text_file(40, seed=1, words=9000)
    for model in (alone, spread):
        model.ingest(zipf_lines(300))
        model.ingest_files(forgotten)
    for _ in range(2):
        spread.ingest_files([], scheduler=scheduler)
        assert_same_model(alone.path, spread.path)
        assert len(shard_files(spread)) == 3 and spread.info()["segments"] == 4
        if spread.info()["sentences"] > 300:
            for model in (alone, spread):
                model.forget_files(forgotten)
    assert_sound(spread)


@LAYOUTS
def test_thresholds_give_what_prune_gives(scheduler, pair, text_file, shards):
    (alone, spread), files = pair(shards=shards), [text_file(500), text_file(1500, seed=1)]
    spread.ingest_files(files[0])
    spread.ingest_files(files, scheduler=scheduler, min_count="1,2,3")
    alone.ingest_files(files)
    alone.prune(min_count="1,2,3", in_place=True)
    assert_same_model(alone.path, spread.path)
    lines = zipf_lines(200, seed=9)
    assert np.allclose(spread.score_batch(lines), alone.score_batch(lines), rtol=1e-12)
    assert spread.info()["approximations"] == ["pruned"]

    spread.ingest_files(text_file(500, seed=2), scheduler=scheduler, min_count="1,2,3")
    kept = stored_ngrams(spread.path)
    assert all(count >= min(len(ngram), 3) for ngram, (count, _) in kept.items())
    assert spread.distribution(["w1", "w2"]).sum() == pytest.approx(1, abs=1e-9)
    assert_sound(spread)


def test_a_worker_killed_in_each_stage_changes_no_count(scheduler, control, pair, text_file):
    (alone, spread), files = pair(shards=2), [text_file(500), text_file(2500, seed=1)]
    spread.ingest_files(files[0], scheduler=scheduler)
    for kind in ("tokens", "run", "reduced", "shard"):
        (control / f"die.{kind}").touch()
    spread.ingest_files(files, scheduler=scheduler)
    assert not list(control.glob("die.*"))
    alone.ingest_files(files)
    assert_same_model(alone.path, spread.path)
    assert_sound(spread)


def test_a_reader_keeps_its_commit_while_the_shards_are_replaced(scheduler, pair, text_file):
    _, spread = pair(shards=3)
    spread.ingest_files(text_file(300), scheduler=scheduler)
    other, old = Model(spread.path), shard_files(spread)
    before = other.count("w1 w1")
    with read_model(spread.path) as snapshot:
        spread.ingest_files(text_file(300), scheduler=scheduler)
        assert not any(path.exists() for path in old)
        read = sum(len(chunk.words) for chunk in snapshot.counts.in_order())
        assert read == sum(snapshot.state.ngrams)
    assert other.count("w1 w1") == 2 * before > 0


def test_old_shards_go_only_once_the_commit_is_synced(scheduler, pair, text_file, monkeypatch):
    (_, spread), synced, sync = pair(shards=2), [], side_files.sync
    spread.ingest_files(text_file(100), scheduler=scheduler)
    old = shard_files(spread)

    def noting(path):
        synced.append((path.name, all(shard.exists() for shard in old)))
        sync(path)

    monkeypatch.setattr(side_files, "sync", noting)
    with read_model(spread.path):  # which keeps SQLite from syncing
        spread.ingest_files(text_file(100), scheduler=scheduler)
    assert ("manifest.db-wal", True) in synced and not any(shard.exists() for shard in old)


def test_a_sharded_model_is_backed_up_to_a_folder(scheduler, pair, text_file, new_path, tmp_path):
    (_, spread), copy = pair(shards=2), new_path("")
    spread.ingest_files(text_file(100), scheduler=scheduler)
    assert spread.backup(copy) == sum(file.stat().st_size for file in copy.iterdir())
    reader = Model(copy)
    spread.ingest_files(text_file(100), scheduler=scheduler)
    for output, force in [(copy, False), (tmp_path, True), (text_file(1), True)]:
        with pytest.raises(ModelError, match="already exists"):
            spread.backup(output, force=force)
    spread.backup(copy, force=True)
    assert reader.info()["sentences"] == 200 and len(shard_files(reader)) == 2
    reader.check()
    assert_same_model(spread.path, copy)


@LAYOUTS
def test_a_failed_run_adds_nothing(scheduler, pair, text_file, new_path, shards):
    (alone, spread), good, bad = pair(shards=shards), text_file(1500), new_path(".jsonl")
    bad.write_text('{"text": "fine"}\n{"text": \n')
    with pytest.raises(InputError, match="line 2"):
        spread.ingest_files([good, bad], scheduler=scheduler)
    assert spread.info()["tokens"] == 0
    assert spread.ingest_files(good, scheduler=scheduler) == alone.ingest_files(good)
    assert_sound(spread)


def test_what_a_killed_run_left_is_removed(scheduler, pair, text_file):
    (_, spread), path = pair(shards=2), text_file(100)
    spread.ingest_files(path, scheduler=scheduler)
    for scratch in ("manifest.db-dask", "manifest.db-scratch"):
        (spread.path / scratch / "earlier").mkdir(parents=True)
    shutil.copy(shard_files(spread)[0], spread.path / "shard-0000-0123456789ab.db")
    (spread.path / "notes.txt").touch()
    spread.ingest_files(path, scheduler=scheduler)
    assert_sound(spread)
    assert (spread.path / "notes.txt").exists()


def test_a_missing_or_foreign_shard_is_an_error(scheduler, pair, text_file):
    path, (one, other) = text_file(100), (pair(shards=2)[1] for _ in range(2))
    for model in (one, other):
        model.ingest_files(path, scheduler=scheduler)
        model.close()
    first, second = shard_files(one)
    for impostor in (shard_files(other)[0], second):
        shutil.copy(impostor, first)
        with pytest.raises(ModelError, match="is not the shard"):
            Model(one.path)
    first.unlink()
    assert first.name in run("ppl", one.path, path, code=1).stderr


def test_a_worker_s_warning_reaches_the_user(scheduler, pair, new_path):
    path, (_, spread) = new_path(".txt"), pair()
    path.write_bytes("voilà ici\n".encode() * 500 + b"a stray \xff byte\n")
    with pytest.warns(StreamlmWarning, match="line 501"):
        spread.ingest_files(path, scheduler=scheduler)


def test_what_cannot_run_on_a_cluster_is_refused(scheduler, new_path, text_file):
    path, model = text_file(5), Model.create(new_path())
    with pytest.raises(UsageError, match="cannot read standard input"):
        model.ingest_files("-", scheduler=scheduler)
    with pytest.raises(UsageError, match="1,2,2"):
        model.ingest_files(path, scheduler=scheduler, min_count="011")
    with pytest.raises(ModelError, match="Bloom tier"):
        Model.create(new_path(), bloom=True).ingest_files(path, scheduler=scheduler)
    with pytest.raises(UsageError, match="ulimit"):
        Model.create(new_path(), shards=1 << 31).ingest_files(path, scheduler=scheduler)
    assert "--workers" in run("ingest", new_path(), path, "--shards", 2, code=2).stderr


def test_the_command_starts_its_own_workers_on_loopback(guarded, control, new_path, text_file):
    path, alone, spread = text_file(500), new_path(), new_path("")
    sockets = len((control / "sockets").read_text())
    result = run("ingest", spread.name, path.name, "--workers", 2, "--shards", 4, "--json",
                 env=guarded, cwd=path.parent)  # fmt: skip
    assert json.loads(result.stdout) == run_json("ingest", alone, path)
    assert [line for line in result.stderr.splitlines() if "compiling" not in line] == []
    assert_same_model(alone, spread)
    assert len(list(spread.iterdir())) == 5
    used = set((control / "sockets").read_text()[sockets:].splitlines())
    assert used == {"socket.bind 127.0.0.1", "socket.connect 127.0.0.1"}
