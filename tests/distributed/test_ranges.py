import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamlm.distributed.ranges import balanced_ranges


@given(st.lists(st.sampled_from([0, 1, 2, 50, 10**12]), min_size=1), st.integers(1, 9))
def test_ranges_cover_everything_and_none_is_weightless(weights, count):
    ranges = balanced_ranges(np.array(weights), count)
    assert [index for each in ranges for index in each] == list(range(len(weights)))
    if any(weights):
        assert len(ranges) == min(count, np.count_nonzero(weights))
        assert all(any(weights[each.start : each.stop]) for each in ranges)


def test_a_heavy_family_stands_alone_and_the_rest_is_shared_evenly():
    ranges = balanced_ranges(np.array([1000] + [1] * 90), 4)
    assert [len(each) for each in ranges] == [1, 30, 30, 30]
