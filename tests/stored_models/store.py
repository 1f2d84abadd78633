"""Stores a small model of each kind and setting, with its answers:

    python -m tests.stored_models.store NAME

Run it once for each release that changes what is stored. Never replace an earlier archive.
"""

import json
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

from streamlm import Model
from tests.support import zipf_lines

LINES = zipf_lines(1100, words=1000)
PROSE = ["W1, w2! Don't w3. W2 w1?", "It’s 7. İyi iyi, col·lecció 3.14 w1.", "didn’t didn't"]
QUERIES = [*LINES[:4], *LINES[-2:], *zipf_lines(4, seed=1, words=1500), *PROSE]
HELD_OUT = zipf_lines(200, seed=2, words=1000)
ESTIMATORS = {
    "exact.db": ["mkn", "katz", "witten-bell", "one-count", "good-turing", "stupid"],
    "tuned.db": ["mkn", "jelinek-mercer", "held-out", "katz", "adaptive"],
    "forgotten.db": ["mkn", "katz", "one-count"],
    "merged.db": [None],
    "pruned.db": [None, "mkn"],
    "count_pruned.db": [None, "katz"],
    "max_size.db": [None],
    "tiered.db": [None, "mkn:probe=true"],
    "tiered_unhinted.db": [None, "stupid:probe=true"],
    "tiered_max_size.db": [None, "mkn:probe=true"],
    "tiered_dropped.db": [None],
    "frozen.db": [None],
    "arpa.db": [None],
    "counts.db": [None],
    "thresholded.db": [None],
    "sharded": [None],
    "sharded_grown": [None, "katz"],
    "dask_pruned.db": [None],
    "prose.db": [None],
    "chars.db": [None],
    "numbers.db": [None],
    "closed.db": [None],
    "unigrams.db": [None],
    "long.db": [None],
    "half_read.db": [None],
    "half_read_unbroken.db": [None],
}
HALF_READ = "half_read.txt"  # two models have read its first 500 lines


def in_commits(path, *parts, order=4, max_size=None, **settings):
    with Model.create(path, order, **settings) as model:
        for part in parts:
            model.ingest(part, max_size=max_size)
    return model


def build_exact(folder):
    with Model.create(folder / "exact.db", 4) as exact:
        exact.ingest(LINES[:1050], dedupe=True)
        exact.ingest(LINES[1050:])
        exact.tune(HELD_OUT)
        assert exact.info()["segments"] > 1
    in_commits(folder / "tuned.db", LINES[:600], order=3)
    for spec in ("mkn", "jelinek-mercer:tie=count", "held-out", "katz", "adaptive"):
        with Model(folder / "tuned.db", spec) as tuned:
            tuned.tune(HELD_OUT)
    with in_commits(folder / "forgotten.db", [*LINES, "gone for good"]) as forgotten:
        forgotten.forget([*LINES[:40], "gone for good"])
        assert forgotten.info()["segments"] > 1
    Model.merge([folder / "forgotten.db", folder / "exact.db"], folder / "merged.db").close()


def build_approximate(folder):
    with Model(folder / "exact.db", "katz") as katz:
        katz.prune(folder / "pruned.db", entropy=1e-4)
        katz.export(folder / "frozen.db", "bloom")
    with in_commits(folder / "count_pruned.db", LINES) as pruned:
        pruned.prune(min_count="2,2,3", in_place=True)
        pruned.ingest(LINES[:30])
    many = zipf_lines(5000, seed=3, words=3000)
    with in_commits(folder / "max_size.db", many, max_size="256K") as limited:
        assert not limited.info()["exact"]
    in_commits(folder / "tiered.db", LINES[:550], LINES[550:], bloom_capacity=12_000)
    in_commits(folder / "tiered_unhinted.db", LINES[:1000], LINES[1000:], bloom=True)
    with in_commits(folder / "tiered_max_size.db", many, max_size="300K", bloom=True) as limited:
        assert limited.info()["retired_keys"]
    with in_commits(folder / "tiered_dropped.db", LINES[:500], bloom=True) as dropped:
        dropped.compact(drop_filters=True)


def build_imported(folder):
    with Model(folder / "exact.db") as exact:
        exact.export(folder / "model.arpa", min_count="1,2")
        exact.export(folder / "all.counts", "counts")
        exact.export(folder / "some.counts", "counts", min_count="1,2")
    Model.import_files(folder / "arpa.db", folder / "model.arpa").close()
    Model.import_files(folder / "counts.db", folder / "all.counts", order=3).close()
    Model.import_files(folder / "thresholded.db", folder / "some.counts").close()


def build_on_dask(folder):
    (text := folder / "text.txt").write_text("\n".join(LINES[:1050]) + "\n")
    for name in ("sharded", "sharded_grown"):
        with Model.create(folder / name, 3, shards=2) as sharded:
            sharded.ingest_files(text, workers=1)
    with sharded:
        sharded.ingest([*LINES[1050:], "words beyond the shards"])
    with Model.create(folder / "dask_pruned.db", 3) as pruned:
        pruned.ingest_files(text, workers=1, min_count="1,2")


def build_settings(folder):
    in_commits(folder / "prose.db", PROSE, order=3, tokenizer="words", lowercase=True)
    in_commits(folder / "chars.db", [*PROSE, *LINES[:50]], order=7, tokenizer="chars")
    in_commits(folder / "numbers.db", PROSE, order=2, tokenizer="words", map_numbers=True)
    in_commits(folder / "closed.db", LINES[:300], vocab=["unused", *(f"w{n}" for n in range(50))])
    in_commits(folder / "unigrams.db", LINES, order=1, lowercase=True)
    in_commits(folder / "long.db", LINES[:100], order=12)
    (text := folder / HALF_READ).write_text("\n".join(LINES[:500]) + "\n")
    for name, unbroken in (("half_read.db", False), ("half_read_unbroken.db", True)):
        with Model.create(folder / name, 3, unbroken=unbroken) as model:
            model.ingest_files(text)
    text.write_text("\n".join(LINES[:700]) + "\n")


def answers(folder):
    rows = []
    for name, estimators in ESTIMATORS.items():
        for estimator in estimators:
            with Model(folder / name, estimator) as model:
                scores = dict(zip(QUERIES, model.score_batch(QUERIES).tolist(), strict=True))
                ngrams = model.info()["ngrams"]
            rows.append({"model": name, "estimator": estimator, "ngrams": ngrams, "scores": scores})
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        folder, stem = Path(scratch), Path(__file__).with_name(sys.argv[1])
        for build in (build_exact, build_approximate, build_imported, build_on_dask):
            build(folder)
        build_settings(folder)
        with open(f"{stem}.json", "x") as expected:
            expected.write("[\n" + ",\n".join(map(json.dumps, answers(folder))) + "\n]\n")
        with tarfile.open(f"{stem}.tar.xz", "x:xz") as archive:
            for name in (*ESTIMATORS, HALF_READ):
                archive.add(folder / name, name)
