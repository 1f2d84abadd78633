"""A context's profile: how many of its stored followers have each of a few small counts.

Counts add up over segments, but a profile is not a sum of counts. So a segment that changes stored
n-grams also carries the change in their contexts' profiles.
"""

import numpy as np

from streamlm.base.ids import UNK
from streamlm.counting.counts import PROFILE_COLUMNS, Counts
from streamlm.native import as_int, inline, kernel


def with_profiles(change: Counts, counts: np.ndarray, adjusted: np.ndarray) -> Counts:
    """The change with its profiles, given the values that its n-grams had before."""
    profiles = np.empty((len(change.keys), PROFILE_COLUMNS), np.int32)
    _subtract_profiles(change, counts, adjusted, profiles)
    return change._replace(profiles=profiles)


@inline
def profile_of(count: int, adjusted: int) -> tuple[int, int, int, int, int]:
    """One follower's part: it is there; its count is 1; its adjusted count is 1, 2, or more."""
    return (
        as_int(count > 0),
        as_int(count == 1),
        as_int(adjusted == 1),
        as_int(adjusted == 2),
        as_int(adjusted > 2),
    )


@inline
def implied_profile(counts: Counts, start: int, end: int) -> tuple[int, int, int, int, int]:
    """Of these followers, none of them hidden, if nothing came before them."""
    types = singletons = ones = twos = more = 0
    for follower in range(start, end):
        part = profile_of(counts.counts[np.uint64(follower)], counts.adjusted[np.uint64(follower)])
        types, singletons, ones = types + part[0], singletons + part[1], ones + part[2]
        twos, more = twos + part[3], more + part[4]
    return types, singletons, ones, twos, more


@kernel
def _subtract_profiles(
    change: Counts, counts: np.ndarray, adjusted: np.ndarray, profiles: np.ndarray
) -> None:
    """Fill int32[contexts, PROFILE_COLUMNS] with each profile after the change, less before."""
    for context in range(len(change.keys)):
        for column in range(PROFILE_COLUMNS):
            profiles[context, column] = 0
        for at in range(change.starts[context], change.starts[context + 1]):
            if change.words[at] >= UNK:
                before = profile_of(counts[at], adjusted[at])
                after = profile_of(
                    counts[at] + change.counts[at], adjusted[at] + change.adjusted[at]
                )
                for column in range(PROFILE_COLUMNS):
                    profiles[context, column] += after[column] - before[column]
