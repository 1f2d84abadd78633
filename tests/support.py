"""Helpers that tests share."""

import json
import lzma
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

from streamlm.store.lexicon import Lexicon
from streamlm.store.snapshot import read_model

REPOSITORY = Path(__file__).resolve().parent.parent
COMMAND = [sys.executable, "-m", "streamlm"]
AUSTEN_TRAINING = (
    "emma",
    "mansfield_park",
    "northanger_abbey",
    "pride_and_prejudice",
    "sense_and_sensibility",
)

sentences = st.lists(
    st.sampled_from(["a", "b", "c", "d", "é", "a-rather-long-word"]), max_size=8
).map(" ".join)
corpora = st.lists(sentences, min_size=1, max_size=25).filter(any)


def reference_data(name=""):
    """A path in the reference corpora, which are kept outside the repository."""
    folder = Path(os.getenv("STREAMLM_REFERENCE_DATA", REPOSITORY.parent / "shared" / "data"))
    if not folder.is_dir():
        reason = "the reference corpora are absent; set STREAMLM_REFERENCE_DATA to their folder"
        (pytest.fail if os.getenv("STREAMLM_REQUIRE_REFERENCES") else pytest.skip)(reason)
    return folder / name


def austen(*novels):
    files = (reference_data(f"austen/{novel}.txt.xz") for novel in novels)
    return [
        line for file in files for line in lzma.decompress(file.read_bytes()).decode().splitlines()
    ]


def zipf_lines(count, seed=0, words=2000):
    """Made-up sentences whose word frequencies resemble a language's."""
    random = np.random.default_rng(seed)
    lengths = random.integers(1, 20, count)
    ranks = random.zipf(1.3, lengths.sum()) % words
    return [
        " ".join(f"w{rank}" for rank in line) for line in np.split(ranks, np.cumsum(lengths)[:-1])
    ]


def run(*arguments, stdin="", code=0, launcher=(), **options):
    """Run the real program, and check its exit code. The result's output is text."""
    data = stdin if isinstance(stdin, bytes) else stdin.encode()
    result = subprocess.run(
        [*launcher, *COMMAND, *map(str, arguments)], input=data, capture_output=True, **options
    )
    result.stdout, result.stderr = result.stdout.decode(), result.stderr.decode()
    assert result.returncode == code and "Traceback" not in result.stderr, result.stderr
    return result


def run_json(*arguments, **options):
    return json.loads(run(*arguments, "--json", **options).stdout)


def stored_ngrams(path):
    """{n-gram: (count, adjusted count)}, with the words spelled out; hidden mass is left out."""
    ngrams = {}
    with read_model(path) as snapshot:
        names, counts = Lexicon(snapshot.words, 1 << 30).names, snapshot.counts
        chunks = [chunk for families in counts.family_ranges() for chunk in counts.chunks(families)]
        for chunk in [*chunks, counts.root()]:
            words = names[chunk.words].tolist()
            values = list(zip(chunk.counts.tolist(), chunk.adjusted.tolist(), strict=True))
            for row, (key, depth) in enumerate(zip(chunk.keys, chunk.depths, strict=True)):
                context = tuple(names[key[:depth][::-1]])
                for at in range(chunk.starts[row], chunk.starts[row + 1]):
                    if words[at]:
                        ngrams[(*context, words[at])] = values[at]
    return ngrams


def assert_same_model(left, right):
    assert stored_ngrams(left) == stored_ngrams(right)
    with read_model(left) as one, read_model(right) as other:
        for field in ("sentences", "tokens", "words", "ngrams"):
            assert getattr(one.state, field) == getattr(other.state, field)
        assert (one.state.tallies == other.state.tallies).all()


def assert_matches_oracle(path, oracle):
    expected = {ngram: (count, oracle.adjusted[ngram]) for ngram, count in oracle.counts.items()}
    assert stored_ngrams(path) == expected
    with read_model(path) as snapshot:
        assert snapshot.state.header_ngrams == oracle.header()
        for table, tallies in zip(
            (oracle.counts, oracle.adjusted), snapshot.state.tallies, strict=True
        ):
            for order, stored in enumerate(tallies, 1):
                n = oracle.counts_of_counts(order, table)
                assert stored[1:-1].tolist() == [n[r] for r in range(1, len(stored) - 1)]


def wait_until(condition, patience=120):
    """The patience only keeps a broken test from hanging."""
    deadline = time.monotonic() + patience
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
