"""The stored words and their ids, in buckets by hash, so that a look-up reads only a few."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import mmh3
import numpy as np

from streamlm.ids import FIRST_WORD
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
        by_bucket = self._by_bucket(words) if self._state.words else {}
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

    def update(self, added: dict[bytes, int], removed: Sequence[bytes] = ()) -> None:
        """Write the change, as part of the next commit, and note it in the state."""
        state = self._state
        state.id_limit = max(state.id_limit, max(added.values(), default=0) + 1)
        size = state.words + len(added) - len(removed)
        buckets: dict[int, dict[bytes, int]]
        if size > state.word_buckets * _MOST_PER_BUCKET:
            ids, text = self.all()
            added = dict(zip(text.split(b"\n"), ids.tolist(), strict=False)) | added
            state.word_buckets = 1 << (2 * size // _MOST_PER_BUCKET).bit_length()
            buckets = {number: {} for number in range(state.word_buckets)}
        else:
            touched = list(self._by_bucket([*added, *removed]))
            buckets = {number: _as_dict(data) for number, data in self._read(touched)}
        for number, words in self._by_bucket(list(added)).items():
            buckets[number].update({word: added[word] for word in words})
        for number, words in self._by_bucket(removed).items():
            for word in words:
                del buckets[number][word]
        self._database.put_many(_KIND, ((key, _pack(each)) for key, each in buckets.items()))
        state.words = size

    def verify(self) -> None:
        ids, text = self.all()
        words, state = text.split(b"\n")[:-1], self._state
        numbered = len(np.unique(ids)) == len(words) == len(self.find(words)) == state.words
        if not (numbered and ((ids >= FIRST_WORD) & (ids < state.id_limit)).all()):
            raise self._database.damaged("its vocabulary does not agree with its state")

    def replace(self, words: dict[bytes, int]) -> None:
        """As part of the next commit, these become the only words."""
        self._database.delete(_KIND)
        self._database.put_many(_KIND, [(0, _pack({}))])
        self._state.words, self._state.word_buckets, self._state.id_limit = 0, 1, FIRST_WORD
        self.update(words)

    def _by_bucket(self, words: Sequence[bytes]) -> dict[int, list[bytes]]:
        groups = defaultdict(list)
        numbers = word_hashes(words) % np.uint64(self._state.word_buckets)
        for word, number in zip(words, numbers.tolist(), strict=True):
            groups[number].append(word)
        return groups

    def _read(self, numbers: Sequence[int]) -> Iterable[tuple[int, bytes]]:
        for start in range(0, len(numbers), _BUCKETS_PER_READ):
            some = list(numbers[start : start + _BUCKETS_PER_READ])
            buckets = self._database.get_many(_KIND, some)
            if len(buckets) != len(some):
                raise self._database.damaged("part of its vocabulary is missing")
            yield from ((number, buckets[number]) for number in some)


def _pack(bucket: dict[bytes, int]) -> bytes:
    numbers = np.array([len(bucket), *bucket.values()], "<u4")
    return numbers.tobytes() + b"\n".join([*bucket, b""])


def _unpack(data: bytes) -> tuple[np.ndarray, bytes]:
    size = int.from_bytes(data[:4], "little")
    return np.frombuffer(data, "<u4", size, 4), data[4 + 4 * size :]


def _as_dict(data: bytes) -> dict[bytes, int]:
    ids, text = _unpack(data)
    return dict(zip(text.split(b"\n"), ids.tolist(), strict=False))
