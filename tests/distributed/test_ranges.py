import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamlm.base.ids import PAD
from streamlm.distributed.ranges import balanced_ranges, balanced_shares, family_weights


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


@given(st.lists(st.sampled_from([0, 1, 50, 10**12]), min_size=5), st.integers(1, 40))
def test_shares_follow_each_other_and_pieces_end_in_their_head(counts, count):
    shares = balanced_shares(family_weights(np.array(counts)), count, 4)
    whole = [share.families for share in shares if not share.is_piece]
    assert [family for each in whole for family in each] == list(range(len(counts)))
    for number, head in enumerate(shares):
        if head.is_head:
            pieces = [share for share in shares[:number] if share.families == head.families]
            assert [word for piece in pieces for word in piece.seconds] == list(range(len(counts)))
            assert head.ends(3)[1].tolist() == [*head.families, PAD, PAD]


def test_a_heavy_family_is_cut_unless_its_contexts_have_one_word():
    weights = np.array([0] * 5 + [100] + [1] * 100)
    assert sum(share.is_piece for share in balanced_shares(weights, 8, 3)) == 4
    assert not any(share.seconds for share in balanced_shares(weights, 8, 2))
