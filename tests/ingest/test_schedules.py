"""A quick set of the schedules that `bench/sources.py` runs by the thousand."""

import pytest

from tests.ingest.schedules import play


@pytest.mark.parametrize("seed", range(25))
def test_each_line_that_was_written_counts_once(tmp_path, seed):
    wrong, world = play(tmp_path, seed)
    assert not wrong, world.history
