"""A whole vocabulary as strings: by id, as a set, and in alphabetical order."""

from bisect import bisect_left
from functools import cached_property

import numpy as np

from streamlm.base.ids import EOS, FIRST_WORD, MARKER_NAMES, UNK

_SPARE_SHARE = 8  # copying all the names would slow the first query after each commit
_WORTH_SORTING = 200  # new words; an insertion is so much cheaper than a pass of comparisons


class Spellings:
    """Words come as `WordSource.all` gives them. A form is made on first use, and kept."""

    def __init__(self, ids: np.ndarray, text: bytes, id_limit: int) -> None:
        self._room = np.full(id_limit + id_limit // _SPARE_SHARE, "", object)
        self._room[list(MARKER_NAMES)] = list(MARKER_NAMES.values())
        self.is_predictable = np.isin(np.arange(FIRST_WORD), [UNK, EOS])
        self.add(ids, text, id_limit)

    def add(self, ids: np.ndarray, text: bytes, id_limit: int) -> None:
        if id_limit > len(self._room):
            self._room = np.append(
                self._room,
                np.full(id_limit // _SPARE_SHARE + id_limit - len(self._room), "", object),
            )
        self.names = self._room[:id_limit]  # by id, markers included; "" where an id has no word
        self.is_predictable = np.pad(self.is_predictable, (0, id_limit - len(self.is_predictable)))
        words = text.decode().split("\n")[:-1]
        self.names[ids], self.is_predictable[ids] = words, True
        vars(self).pop("predictable", None)
        if "known" in vars(self):
            self.known.update(words)
        if "_alphabetical" in vars(self):
            (names, known_ids), new = (
                self._alphabetical,
                sorted(zip(words, ids.tolist(), strict=True)),
            )
            places = [bisect_left(names, word) for word, _ in new]
            if len(new) < _WORTH_SORTING:
                for place, (word, _) in zip(reversed(places), reversed(new), strict=True):
                    names.insert(place, word)
            else:
                names += (word for word, _ in new)
                names.sort()  # two sorted runs, which it merges
            self._alphabetical = names, np.insert(known_ids, places, [id_ for _, id_ in new])

    def remove(self, ids: np.ndarray) -> None:
        words = self.names[ids].tolist()
        self.names[ids], self.is_predictable[ids] = "", False
        vars(self).pop("predictable", None)
        if "known" in vars(self):
            self.known.difference_update(words)
        if "_alphabetical" in vars(self):
            left = (left := self._alphabetical[1])[self.is_predictable[left]]
            self._alphabetical = self.names[left].tolist(), left

    @cached_property
    def predictable(self) -> np.ndarray:
        """The ids of the vocabulary, ascending."""
        return np.flatnonzero(self.is_predictable)

    @cached_property
    def known(self) -> set[str]:
        """With `<s>` and `</s>`, and without `<unk>`."""
        return set(self.names.tolist()) - {"", MARKER_NAMES[UNK]}

    def has_prefix(self, prefix: str) -> bool:
        names = self._alphabetical[0]
        first = bisect_left(names, prefix)
        return first < len(names) and names[first].startswith(prefix)

    def starting_with(self, prefix: str) -> np.ndarray:
        """The ids of the vocabulary's words that have this prefix, in alphabetical order."""
        names, ids = self._alphabetical
        first = bisect_left(names, prefix)
        return ids[first : bisect_left(names, True, first, key=lambda n: not n.startswith(prefix))]

    @cached_property
    def _alphabetical(self) -> tuple[list[str], np.ndarray]:
        ids = np.array(sorted(self.predictable.tolist(), key=self.names.tolist().__getitem__))
        return self.names[ids].tolist(), ids
