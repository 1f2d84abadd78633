"""The stored words and their ids, in buckets by hash, so that a look-up reads only a few."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import mmh3
import numpy as np

from streamlm.base.ids import FIRST_WORD
from streamlm.store.database import Database
from streamlm.store.state import State

_KIND = "words"
_MOST_PER_BUCKET = 256  # on average; beyond it the buckets are multiplied
_BUCKETS_PER_READ = 1024


def word_hashes(words: Sequence[bytes]) -> np.ndarray:
    """uint64: the hash by which each word is stored."""
    return np.frombuffer(b"".join(map(mmh3.mmh3_x64_128_digest, words)), "<u8")[::2]


class StoredWords:
    """The ordinary words of one state. Words are UTF-8 with no ASCII white space or NUL."""

    def __init__(self, database: Database, state: State) -> None:
        self._database, self._state = database, state

    @property
    def size(self) -> int:
        return self._state.words

    @property
    def id_limit(self) -> int:
        return self._state.id_limit

    def find(self, words: Sequence[bytes]) -> dict[bytes, int]:
        """The ids of those of the words that are stored."""
        found: dict[bytes, int] = {}
        by_bucket = _by_bucket(words, self._state.word_buckets) if self._state.words else {}
        for number, bucket in self._read(list(by_bucket)):
            ids, text = _unpack(bucket)
            text = b"\n" + text
            for word in by_bucket[number]:
                if (at := text.find(b"\n%b\n" % word)) >= 0 and b"\n" not in word:
                    found[word] = ids.item(text.count(b"\n", 0, at))
        return found

    def all(self) -> tuple[np.ndarray, bytes]:
        """Every id (uint32), and the words in the same order, each followed by a newline."""
        buckets = [_unpack(data) for _, data in self._read(range(self._state.word_buckets))]
        return np.concatenate([ids for ids, _ in buckets]), b"".join(text for _, text in buckets)

    def as_dict(self) -> dict[bytes, int]:
        return _as_dict(*self.all())

    def update(self, added: dict[bytes, int], removed: Sequence[bytes]) -> State:
        """Write the change as part of the next commit, and give the state that goes with it."""
        state = self._state
        id_limit = max(state.id_limit, max(added.values(), default=0) + 1)
        size, count = state.words + len(added) - len(removed), state.word_buckets
        buckets: dict[int, dict[bytes, int]]
        if size > count * _MOST_PER_BUCKET:
            added, count = self.as_dict() | added, 1 << (2 * size // _MOST_PER_BUCKET).bit_length()
            buckets = {number: {} for number in range(count)}
        else:
            touched = list(_by_bucket([*added, *removed], count))
            buckets = {number: _as_dict(*_unpack(data)) for number, data in self._read(touched)}
        for number, words in _by_bucket(list(added), count).items():
            buckets[number].update({word: added[word] for word in words})
        for number, words in _by_bucket(removed, count).items():
            for word in words:
                del buckets[number][word]
        self._database.put_many(_KIND, ((key, _pack(each)) for key, each in buckets.items()))
        return replace(state, words=size, id_limit=id_limit, word_buckets=count)

    def verify(self) -> None:
        ids, text = self.all()
        words, state = text.split(b"\n")[:-1], self._state
        numbered = len(np.unique(ids)) == len(words) == len(self.find(words)) == state.words
        if not (numbered and ((ids >= FIRST_WORD) & (ids < state.id_limit)).all()):
            raise self._database.damaged("its vocabulary does not agree with its state")

    def clear(self) -> State:
        """As `update`, removing all words."""
        self._database.delete(_KIND)
        self._database.put_many(_KIND, [(0, _pack({}))])
        return replace(self._state, words=0, word_buckets=1, id_limit=FIRST_WORD)

    def _read(self, numbers: Sequence[int]) -> Iterable[tuple[int, bytes]]:
        for start in range(0, len(numbers), _BUCKETS_PER_READ):
            some = list(numbers[start : start + _BUCKETS_PER_READ])
            buckets = self._database.get_many(_KIND, some)
            if len(buckets) != len(some):
                raise self._database.damaged("part of its vocabulary is missing")
            yield from ((number, buckets[number]) for number in some)


def _by_bucket(words: Sequence[bytes], buckets: int) -> dict[int, list[bytes]]:
    groups = defaultdict(list)
    for word, number in zip(words, (word_hashes(words) % np.uint64(buckets)).tolist(), strict=True):
        groups[number].append(word)
    return groups


def _pack(bucket: dict[bytes, int]) -> bytes:
    numbers = np.array([len(bucket), *bucket.values()], "<u4")
    return numbers.tobytes() + b"\n".join([*bucket, b""])


def _unpack(data: bytes) -> tuple[np.ndarray, bytes]:
    size = int.from_bytes(data[:4], "little")
    return np.frombuffer(data, "<u4", size, 4), data[4 + 4 * size :]


def _as_dict(ids: np.ndarray, text: bytes) -> dict[bytes, int]:
    return dict(zip(text.split(b"\n"), ids.tolist(), strict=False))
