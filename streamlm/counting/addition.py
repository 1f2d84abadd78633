"""Sums of `Counts`."""

import numpy as np

from streamlm.base.ids import PAD
from streamlm.counting.counts import Counts
from streamlm.counting.keys import compare_keys
from streamlm.native import kernel


def add_up(parts: list[Counts], width: int) -> Counts:
    """The sum of the parts. N-grams that cancel out vanish, and so do contexts left with none.

    Either all parts have profiles, or none.
    """
    parts = [part for part in parts if len(part.keys)]
    while len(parts) > 1:
        parts.sort(key=lambda part: -len(part.words))
        left, right = parts.pop(), parts.pop()
        contexts, followers = len(left.keys) + len(right.keys), len(left.words) + len(right.words)
        out = Counts.room_for(width, contexts, followers, profiled=len(left.profiles) > 0)
        parts.append(out.part(0, _add(left, right, out)))
    return parts[0] if parts else Counts.room_for(width, 0, 0)


@kernel
def _add(left: Counts, right: Counts, out: Counts) -> int:
    """Merge two sorted `Counts` into `out`. Returns the number of contexts written."""
    in_left = in_right = contexts = filled = 0
    while in_left < len(left.keys) or in_right < len(right.keys):
        if in_left == len(left.keys):
            order = 1
        elif in_right == len(right.keys):
            order = -1
        else:
            order = compare_keys(left.keys, in_left, right.keys, in_right)
        keys, row = (left.keys, in_left) if order <= 0 else (right.keys, in_right)
        for column in range(keys.shape[1]):
            out.keys[contexts, column] = keys[row, column]
        out.depths[contexts] = left.depths[in_left] if order <= 0 else right.depths[in_right]

        has_profile = False  # a third part may yet bring followers, where these two cancel out
        for column in range(out.profiles.shape[1] if len(out.profiles) else 0):
            of_left = left.profiles[in_left, column] if order <= 0 else 0
            of_right = right.profiles[in_right, column] if order >= 0 else 0
            out.profiles[contexts, column] = of_left + of_right
            has_profile |= of_left + of_right != 0
        from_left, from_right = left.starts[in_left], right.starts[in_right]
        in_left += order <= 0
        in_right += order >= 0
        left_end, right_end = left.starts[in_left], right.starts[in_right]
        while from_left < left_end or from_right < right_end:
            left_word = left.words[from_left] if from_left < left_end else PAD
            right_word = right.words[from_right] if from_right < right_end else PAD
            count = adjusted = 0
            if left_word <= right_word:
                count, adjusted = left.counts[from_left], left.adjusted[from_left]
                from_left += 1
            if right_word <= left_word:
                count += right.counts[from_right]
                adjusted += right.adjusted[from_right]
                from_right += 1
            out.words[filled] = min(left_word, right_word)
            out.counts[filled], out.adjusted[filled] = count, adjusted
            filled += (count | adjusted) != 0
        out.starts[contexts + 1] = filled
        contexts += (filled > out.starts[contexts]) | has_profile
    return contexts


@kernel
def add_matches(source: Counts, wanted: Counts, counts: np.ndarray, adjusted: np.ndarray) -> None:
    """To arrays that parallel `wanted`'s followers, add those n-grams' values in `source`."""
    context = 0
    for row in range(len(source.keys)):
        while (
            context < len(wanted.keys) and compare_keys(wanted.keys, context, source.keys, row) < 0
        ):
            context += 1
        if context == len(wanted.keys) or compare_keys(wanted.keys, context, source.keys, row):
            continue
        candidate, end = source.starts[row], source.starts[row + 1]
        for follower in range(wanted.starts[context], wanted.starts[context + 1]):
            while candidate < end and source.words[candidate] < wanted.words[follower]:
                candidate += 1
            if candidate < end and source.words[candidate] == wanted.words[follower]:
                counts[follower] += source.counts[candidate]
                adjusted[follower] += source.adjusted[candidate]
