from collections import Counter

import numpy as np

from streamlm.base.resources import Resources
from streamlm.counting.counts import Counts
from streamlm.formats.ngrams import ids_of
from streamlm.store.scratch import Scratch
from streamlm.store.sorter import Sorter


def test_more_runs_than_are_read_at_once(tmp_path):
    batches = np.random.default_rng(0).integers(5, 25, (110, 50, 3), np.uint32)
    with Scratch.within(tmp_path, Resources.of("1M", 2)) as scratch:
        sorter = Sorter(scratch, width=2)
        for ids in batches[:-1]:
            sorter.add(ids, 1, -2)
            sorter.sorted()  # ends a run
        sorter.add(batches[-1], 1, -2)
        assert len((total := sorter.sorted()).segments) < 50
        ngrams = Counts.concatenate(list(total.in_order()))
    expected = Counter(map(tuple, batches.reshape(-1, 3).tolist()))
    in_key_order = sorted(expected, key=lambda ids: (ids[1], ids[0], ids[2]))
    assert list(map(tuple, ids_of(ngrams, 3).tolist())) == in_key_order
    assert ngrams.counts.tolist() == [expected[ids] for ids in in_key_order]
    assert (ngrams.adjusted == -2 * ngrams.counts).all()
    assert not list(tmp_path.iterdir())
