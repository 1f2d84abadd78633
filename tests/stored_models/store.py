"""Stores a small model of each kind, with its answers: python -m tests.stored_models.store

Run it once for each release that changes what is stored. Never replace an earlier archive.
"""

import json
import tarfile
import tempfile
from pathlib import Path

import streamlm
from streamlm import Model
from tests.support import zipf_lines

LINES = zipf_lines(1100, words=1000)
QUERIES = [*LINES[:4], *LINES[-2:], *zipf_lines(4, seed=1, words=1500)]
ESTIMATORS = {
    "exact.db": ["mkn", "katz"],
    "prose.db": [None],
    "pruned.db": [None, "mkn"],
    "tiered.db": [None, "mkn:probe=true"],
    "frozen.db": [None],
    "arpa.db": [None],
    "sharded": [None],
}


def build(folder):
    text = folder / "text.txt"
    text.write_text("\n".join(LINES[:1050]) + "\n")
    with Model.create(folder / "exact.db", 4) as exact:
        exact.ingest(LINES[:1050], dedupe=True)
        exact.ingest(LINES[1050:])
        exact.tune(zipf_lines(200, seed=2, words=1000))
        assert exact.info()["segments"] > 1
        exact.export(folder / "frozen.db", "bloom")
        exact.export(folder / "model.arpa", min_count="1,2")
    with Model(folder / "exact.db", "katz") as katz:
        katz.prune(folder / "pruned.db", entropy=1e-4)
    with Model.create(folder / "prose.db", 3, tokenizer="words", lowercase=True) as prose:
        prose.ingest(["W1, w2! Don't w3. W2 w1?"])
    with Model.create(folder / "tiered.db", 4, bloom=True, bloom_capacity=12_000) as tiered:
        tiered.ingest(LINES[:550])
        tiered.ingest(LINES[550:])
    Model.import_files(folder / "arpa.db", folder / "model.arpa").close()
    with Model.create(folder / "sharded", 3, shards=2) as sharded:
        sharded.ingest_files(text, workers=1)


def answers(folder):
    rows = []
    for name, estimators in ESTIMATORS.items():
        for estimator in estimators:
            with Model(folder / name, estimator) as model:
                scores = dict(zip(QUERIES, model.score_batch(QUERIES).tolist(), strict=True))
                rows.append(
                    {
                        "model": name,
                        "estimator": estimator,
                        "ngrams": model.info()["ngrams"],
                        "scores": scores,
                    }
                )
    return rows


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder, stem = Path(scratch), Path(__file__).with_name(streamlm.__version__)
        build(folder)
        with open(f"{stem}.json", "x") as expected:
            json.dump(answers(folder), expected, indent=1)
        with tarfile.open(f"{stem}.tar.xz", "x:xz") as archive:
            for name in ESTIMATORS:
                archive.add(folder / name, name)
