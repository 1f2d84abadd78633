import numpy as np
from pybloom_live import ScalableBloomFilter

from streamlm import Model
from streamlm.store.snapshot import read_model
from tests.support import assert_same_model, zipf_lines


def test_it_skips_what_pybloom_live_would(trained, new_path):
    lines, reference = zipf_lines(30_000, words=30), ScalableBloomFilter(1 << 14, 1e-9)
    new = [line for line in lines if not reference.add(line)]
    model = Model.create(new_path(), 3, memory="1M")  # whose filters do not fit in memory
    parts = (lines[:100], lines[100:9000], [f" {line}\t" for line in lines[9000:]])
    assert sum(model.ingest(part, dedupe=True).duplicates for part in parts) == len(lines) - len(
        new
    )
    assert_same_model(model.path, trained(new, 3).path)
    with read_model(model.path) as snapshot:
        assert len(snapshot.state.seen_lines) > 1
    assert model.ingest(lines, dedupe=True).sentences == 0


def test_lines_that_differ_a_little_are_all_new(new_path):
    model = Model.create(new_path(), 1)
    lines = ["a b", "ab", "b a", "a b b", "abcdefgh", "abcdefgh a", "abcdefgha", "abcdefg ha"]
    assert model.ingest(lines, dedupe=True).duplicates == 0
    digits = np.array(list(map(list, map("{:06}".format, range(400_000)))))
    numbers = list(map(" ".join, digits.tolist()))
    parts = (numbers[start : start + 50_000] for start in range(0, len(numbers), 50_000))
    assert sum(model.ingest(part, dedupe=True).duplicates for part in parts) <= 400_000 * 5e-5
