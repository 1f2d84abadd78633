"""Pins this release: a small model of each kind and setting, their answers, and the public names.

    python -m tests.stored_models.store [--replace]

Run it once for each release. `--replace` is only for a version that has not been released yet.
"""

import argparse
import gzip
import json
import sqlite3
import tarfile
import tempfile
import warnings
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

import streamlm
from streamlm import Model
from tests.stored_models.surface import surface
from tests.subword_support import SENTENCES, subword_tokenizer
from tests.support import REPOSITORY, zipf_lines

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
# What release 0.1.0 could not write.
LATER_ESTIMATORS = {
    "fading.db": [None, "katz"],
    "fading_tiered.db": [None, "mkn:probe=true"],
    "window.db": [None],
    "time_window.db": [None],
    "quantized.db": [None],
    "golomb.db": [None],
    "quantized_arpa.db": [None],
    "trie.db": [None],
    "shortened.db": [None],
    "classes.db": ["adaptive:classes=true", "class:size=50"],
    "sentencepiece.db": [None],
    "hf.db": [None],
    "ids.db": [None],
    "lines.db": [None],
    "listed_numbers.db": [None],
    "sources.db": [None],
}
LIBRARY_FOR = {"sentencepiece.db": "sentencepiece", "hf.db": "tokenizers"}
ID_QUERIES = ["5 3 8", "3 8 8 70000", "5 3 9"]
FACTS = ["kind", "order", "tokenizer", "rules", "sentences", "tokens", "vocabulary", "exact"]
FACTS += ["approximations", "tuned", "half_life", "faded_tokens", "window", "classes", "shards"]
HALF_LIFE, WINDOW = 4000, 3000
SOURCES, TABLE = "sources", "notes.sqlite"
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


def build_ageing(folder):
    parts = [LINES[start : start + 100] for start in range(0, len(LINES), 100)]
    for name, settings in (("fading.db", {}), ("fading_tiered.db", {"bloom": True})):
        with in_commits(folder / name, *parts, order=3, half_life=HALF_LIFE, **settings) as model:
            assert model.info()["faded_tokens"]
    with in_commits(folder / "window.db", *parts, order=3, window=WINDOW) as model:
        assert model.info()["sentences"] < len(LINES)
    in_commits(folder / "time_window.db", *parts[:2], order=3, window="36500d")


def build_compact(folder):
    with in_commits(folder / "small.db", LINES[:300], order=5) as small:
        small.export(folder / "quantized.db", quantize=6)
        small.export(folder / "golomb.db", "golomb", bits=8, quantize=5)
        small.export(folder / "quantized.arpa", quantize=4)
        small.prune(folder / "shortened.db", order=2)
    Model.import_files(folder / "quantized_arpa.db", folder / "quantized.arpa").close()
    Model.import_files(
        folder / "trie.db", REPOSITORY / "tests/formats/kenlm/samples/trie.bin"
    ).close()


def build_classes(folder):
    in_commits(folder / "classes.db", LINES[:500], order=5)
    with Model(folder / "classes.db", "adaptive:classes=true") as model:
        model.tune(HELD_OUT)
        model.ingest([*LINES[500:520], "w1 unclassed w2"])


def build_tokenizers(folder):
    """The tokenisers' own files are not archived, since the models hold them."""
    for library in ("sentencepiece", "hf"):
        tokenizer, _ = subword_tokenizer(library, folder)
        in_commits(folder / f"{library}.db", [*SENTENCES, *PROSE], order=3, tokenizer=tokenizer)
    in_commits(folder / "ids.db", ID_QUERIES[:-1], order=3, tokenizer="ids")
    in_commits(folder / "lines.db", PROSE, order=3, tokenizer="words", lines=True)
    numbers = {"map_numbers": True, "vocab": ["7", "w1", "w2"], "keep_listed_numbers": True}
    in_commits(folder / "listed_numbers.db", ["w1 7 8 w2", "7 w1 3.14 x"], order=2, **numbers)


def build_sources(folder):
    """A model has read the first 200 lines from these sources, which now hold 300."""
    (sources := folder / SOURCES).mkdir()

    def append(lines):
        with (
            open(sources / "plain.log", "a") as plain,
            gzip.open(sources / "rows.jsonl.gz", "at") as rows,
        ):
            plain.writelines(f"{line}\n" for line in lines[0::3])
            rows.writelines(json.dumps({"text": line}) + "\n" for line in lines[1::3])
        with closing(sqlite3.connect(folder / TABLE)) as database, database:
            database.execute("CREATE TABLE IF NOT EXISTS notes (text)")
            database.executemany("INSERT INTO notes VALUES (?)", zip(lines[2::3]))

    append(LINES[:200])
    with Model.create(folder / "sources.db", 3) as model:
        read_sources(model, folder)
    append(LINES[200:300])


def read_sources(model, folder):
    model.ingest_files(folder / SOURCES)
    model.ingest_files(folder / TABLE, table="notes")


def answers(folder):
    for name, estimators in (ESTIMATORS | LATER_ESTIMATORS).items():
        queries = ID_QUERIES if name == "ids.db" else QUERIES
        for estimator in estimators:
            with Model(folder / name, estimator) as model:
                scores = dict(zip(queries, model.score_batch(queries).tolist(), strict=True))
                info = model.info()
            row = {
                "model": name,
                "estimator": estimator,
                "ngrams": info["ngrams"],
                "scores": scores,
            }
            yield row | {"info": {fact: info[fact] for fact in FACTS if fact in info}}


def pin(stem):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for build in (
            build_exact,
            build_approximate,
            build_imported,
            build_on_dask,
            build_settings,
            build_ageing,
            build_compact,
            build_classes,
            build_tokenizers,
            build_sources,
        ):
            build(folder)
        Path(f"{stem}.json").write_text(
            "[\n" + ",\n".join(map(json.dumps, answers(folder))) + "\n]\n"
        )
        with tarfile.open(f"{stem}.tar.xz", "w:xz") as archive:
            for name in (*ESTIMATORS, *LATER_ESTIMATORS, HALF_READ, SOURCES, TABLE):
                archive.add(folder / name, name)
    Path(f"{stem}.surface.json").write_text(json.dumps(surface(), indent=0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replace", action="store_true")
    stem = Path(__file__).with_name(streamlm.__version__)
    if not parser.parse_args().replace and Path(f"{stem}.tar.xz").exists():
        parser.error(f"{stem.name} is pinned already")
    if not find_spec("pyctcdecode"):
        parser.error("install pyctcdecode, so that its adapter's names are listed too")
    warnings.simplefilter("ignore")
    pin(stem)
