"""A mixture's distributions, without a pass over the vocabulary of its largest model.

That model is the *lead*. A word that it alone knows keeps its sparse form, weighted. The words of
the other models are *shared*, and are listed after every context.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamlm.base.ids import UNK
from streamlm.mixture.component import Component
from streamlm.native import kernel
from streamlm.query.scorer import Distributions

_ALONE, _NO_WORD = -1, -2  # in place of a place among the shared words


class _Base(NamedTuple):
    own: np.ndarray  # a model's `Distributions.base`
    shared: np.ndarray  # float64: the same for the shared words; 0 for those that it lacks
    whole: np.ndarray  # float64: the same by the union's ids, of the lead only


class SparseSum:
    """For one commit of each model. Threads may use it together."""

    def __init__(self, components: Sequence[Component]) -> None:
        self._components, ids = components, np.arange(len(components[0].to_own))
        known = [each.knows(ids) for each in components]
        self._lead = int(np.argmax([np.count_nonzero(each) for each in known]))
        known[self._lead] = ids == UNK
        self._shared = np.flatnonzero(np.any(known, axis=0)).astype(np.uint32)
        place_of = np.full(len(ids), _ALONE, np.int32)
        place_of[self._shared] = np.arange(len(self._shared))
        self._places = [place_of[each.from_own] for each in components]  # by a model's own id
        for places, each in zip(self._places, components, strict=True):
            places[(each.from_own == UNK) & (np.arange(len(places)) != UNK)] = _NO_WORD
        self._bases: dict[int, _Base] = {}

    def distributions(self, ids: np.ndarray, ends: np.ndarray) -> Iterator[Distributions]:
        size, lead = len(self._components[0].to_own), self._lead
        words, listed, spare = (
            np.empty(size, np.uint32),
            np.empty(size),
            np.empty(len(self._shared)),
        )
        words[: len(spare)] = self._shared
        rows = (_rows(c.scorer.distributions(c.to_own[ids], ends)) for c in self._components)
        for found in zip(*rows, strict=True):
            bases = [self._base_of(number, some.base) for number, (some, _) in enumerate(found)]
            listed[: (filled := len(spare))] = 0
            for each, row, base, places in zip(
                self._components, found, bases, self._places, strict=True
            ):
                model = each.weight, base.shared, places, each.from_own
                filled = _add_row(*row, *model, spare, words, listed, filled)
            some, row_number = found[lead]
            scales = some.scales[row_number : row_number + 1] * self._components[lead].weight
            starts = np.array([0, filled])
            yield Distributions(bases[lead].whole, scales, starts, words[:filled], listed[:filled])

    def _base_of(self, number: int, own: np.ndarray) -> _Base:
        if not (base := self._bases.get(number)) or base.own is not own:
            each = self._components[number]
            whole = own[each.to_own] * each.knows(np.arange(len(each.to_own)))
            base = _Base(own, whole[self._shared], whole if number == self._lead else np.empty(0))
            self._bases[number] = base
        return base


def _rows(batches: Iterator[Distributions]) -> Iterator[tuple[Distributions, int]]:
    return ((some, row) for some in batches for row in range(len(some.scales)))


@kernel
def _add_row(
    given: Distributions,
    row: int,
    weight: float,
    base: np.ndarray,
    places: np.ndarray,
    from_own: np.ndarray,
    spare: np.ndarray,
    words: np.ndarray,
    listed: np.ndarray,
    filled: int,
) -> int:
    """Add one model's row to the shared words, which come first in `words` and `listed`. Its other
    words go after the `filled` ones. Returns how many are filled then.
    """
    scale = given.scales[row]
    for place in range(len(base)):
        spare[place] = scale * base[place]
    for at in range(given.starts[row], given.starts[row + 1]):
        word, value = np.uint64(given.words[np.uint64(at)]), given.probabilities[np.uint64(at)]
        if places[word] >= 0:
            spare[np.uint64(places[word])] = value
        elif places[word] == _ALONE and filled < len(words):
            words[np.uint64(filled)], listed[np.uint64(filled)] = from_own[word], weight * value
            filled += 1
    for place in range(len(base)):
        listed[place] += weight * spare[place]
    return filled
