"""The tree's bytes: they decode to what was written, and no others can crash a reader."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlm import DamagedModelError
from streamlm.base.ids import ID_LIMIT, UNK
from streamlm.base.resources import Resources
from streamlm.counting.counts import HeldCounts
from streamlm.counting.word_table import Marking
from streamlm.estimators.katz import Katz
from streamlm.query.tree_scorer import TreeScorer
from streamlm.store.database import ROW_BYTES, Database
from streamlm.store.lexicon import Lexicon
from streamlm.store.segment_writer import write_tree
from streamlm.store.segments import Segment, SegmentSum
from streamlm.store.snapshot import read_model
from tests.store.test_blocks import assert_equal, random_counts
from tests.support import zipf_lines

LINES = zipf_lines(300, words=200)


@given(seed=st.integers(0, 999), width=st.sampled_from([1, 2, 4, 31]), size=st.integers(1, 4000))
@pytest.mark.parametrize("profiled", [False, True])
def test_round_trip(new_path, profiled, seed, width, size):
    counts = random_counts(seed, width, size)
    hidden_types = counts.words == UNK - 1
    counts.adjusted[hidden_types] = counts.counts[hidden_types]
    counts = counts.keep((counts.counts != 0) | (counts.adjusted != 0))
    if profiled:
        profiles = np.random.default_rng(seed).integers(-3, 4, (len(counts.keys), 5), np.int32)
        counts = counts._replace(profiles=profiles)
    database = Database.create(new_path())
    segment = Segment(database, write_tree(database, 1, HeldCounts(counts), Resources.of()), width)
    stored = SegmentSum([segment], width, ID_LIMIT, profiled=profiled)
    assert_equal(counts.concatenate(list(stored.in_order())), counts)
    some = counts.take(np.arange(0, len(counts.keys), 3))
    assert_equal(SegmentSum([segment], width, ID_LIMIT).fetch(some.keys), some)


@pytest.mark.parametrize("order", [2, 5])
def test_any_bytes_that_pass_their_checksums_give_answers_or_an_error(trained, monkeypatch, order):
    path, random, outcomes = trained(LINES, order).path, np.random.default_rng(order), set()
    with read_model(path) as snapshot:
        (segment,), info = snapshot.counts.segments, snapshot.state.segments[0]
        ids = Lexicon(snapshot.words, 1 << 30).encode("\n".join(LINES).encode(), Marking()).ids
        sound = b"".join(segment.pieces(info.stream_size(segment.width)))

    def rows(_, numbers):
        return [mutant[n * ROW_BYTES : (n + 1) * ROW_BYTES].tobytes() for n in numbers]

    monkeypatch.setattr(Segment, "rows", rows)
    for _ in range(300):
        mutant = np.frombuffer(sound, np.uint8).copy()
        start = random.integers(info.size)
        span = mutant[start : min(start + random.choice([1, 2, 12, 400]), info.size)]
        span[:] = random.integers(0, 256, len(span)) if random.random() < 0.8 else 255
        with read_model(path) as snapshot, np.errstate(all="ignore"):
            for read in (_decode, _search):
                try:
                    read(snapshot, ids)
                    outcomes.add((read, "answered"))
                except DamagedModelError:
                    outcomes.add((read, "refused"))
    assert len(outcomes) == 4


def _decode(snapshot, _):
    for chunk in snapshot.counts.in_order():
        assert chunk.words.max() < snapshot.state.id_limit


def _search(snapshot, ids):
    scorer = TreeScorer(snapshot, Katz(), Resources.of())
    assert len(scorer.score(ids).orders) == len(ids)
    assert len(scorer.distribution(ids[:4])) == snapshot.state.id_limit
