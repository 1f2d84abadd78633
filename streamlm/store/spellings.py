"""A whole vocabulary as strings: by id, as a set, and in alphabetical order."""

from bisect import bisect_left
from functools import cached_property

import numpy as np

from streamlm.base.ids import EOS, FIRST_WORD, MARKER_NAMES, UNK

_SPARE_SHARE = 8  # copying all the names would slow the first query after each commit
_FEW_WORDS = 1 << 12
_WORTH_SORTING = 200  # new words; an insertion is so much cheaper than a pass of comparisons


class Spellings:
    """Words come as `WordSource.all` gives them. A form is made on first use, and kept."""

    def __init__(self, ids: np.ndarray, text: bytes, id_limit: int) -> None:
        self._given, self._was_asked = (ids, text), False  # until `names` is made of them
        self.is_predictable = np.zeros(max(id_limit, FIRST_WORD), bool)
        self.is_predictable[[UNK, EOS]] = self.is_predictable[ids] = True

    @cached_property
    def names(self) -> np.ndarray:
        """By id, markers included; "" where an id has no word."""
        (ids, text), id_limit = self._given, len(self.is_predictable)
        self._room = np.full(id_limit + id_limit // _SPARE_SHARE, "", object)
        self._room[list(MARKER_NAMES)] = list(MARKER_NAMES.values())
        self._room[ids] = text.decode().split("\n")[:-1]
        self._given = ids[:0].copy(), b""
        return self._room[:id_limit]

    def spell(self, ids: np.ndarray) -> list[str]:
        """Some of `names`. A lone question does without making a string of every word."""
        is_first, self._was_asked = not self._was_asked, True
        if "names" in vars(self) or not is_first or len(ids) > _FEW_WORDS:
            return self.names[ids].tolist()
        all_ids, text = self._given
        ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
        is_wanted = np.zeros(len(self.is_predictable), bool)
        is_wanted[ids] = True
        words = {
            all_ids.item(at): text[ends[at - 1] + 1 if at else 0 : ends[at]].decode()
            for at in np.flatnonzero(is_wanted[all_ids]).tolist()
        }
        return [words.get(id_) or MARKER_NAMES.get(id_, "") for id_ in ids.tolist()]

    def add(self, ids: np.ndarray, text: bytes, id_limit: int) -> None:
        before = len(self.names)
        if id_limit > len(self._room):
            more = id_limit // _SPARE_SHARE + id_limit - len(self._room)
            self._room = np.append(self._room, np.full(more, "", object))
        self.names = self._room[:id_limit]
        self.is_predictable = np.pad(self.is_predictable, (0, id_limit - before))
        words = text.decode().split("\n")[:-1]
        self.names[ids], self.is_predictable[ids] = words, True
        vars(self).pop("predictable", None)
        if "known" in vars(self):
            self.known.update(words)
        if "_alphabetical" in vars(self):
            names, known_ids = self._alphabetical
            new = sorted(zip(words, ids.tolist(), strict=True))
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
