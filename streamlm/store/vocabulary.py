"""The stored words and their ids, in buckets by hash, so that a look-up reads only a few."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import mmh3
import numpy as np

from streamlm.base.ids import FIRST_WORD, MARKERS
from streamlm.store.database import Database
from streamlm.store.state import State

_KIND, _RECENT = "words", "recent words"
_MARKER_LINES = tuple(marker + b"\n" for marker in MARKERS)
_MOST_RECENT_COMMITS = 64
_RECENT_SHARE = 16  # a reader that lacks more than one word in so many may as well read all
_MOST_PER_BUCKET = 256  # on average; beyond it the buckets are multiplied
_BUCKETS_PER_READ, _BUCKETS_PER_PART = 1024, 256


def word_hashes(words: Sequence[bytes]) -> np.ndarray:
    """uint64: the hash by which each word is stored."""
    return np.frombuffer(b"".join(map(mmh3.mmh3_x64_128_digest, words)), "<u8")[::2]


class StoredWords:
    """The ordinary words of one state. Words are UTF-8 with no ASCII white space or NUL."""

    def __init__(self, database: Database, state: State) -> None:
        self._database, self._state = database, state

    @classmethod
    def empty(cls, database: Database, like: State) -> "StoredWords":
        """In a scratch file."""
        return cls(database, cls(database, like).clear())

    def with_words(self, added: dict[bytes, int]) -> "StoredWords":
        return StoredWords(self._database, self.update(added, (), in_order=False))

    def in_parts(self) -> Iterator[dict[bytes, int]]:
        buckets = range(self._state.word_buckets)
        for start in buckets[::_BUCKETS_PER_PART]:
            yield _as_dict(*self._gather(_KIND, buckets[start : start + _BUCKETS_PER_PART]))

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
        self._require(all(FIRST_WORD <= id_ < self._state.id_limit for id_ in found.values()))
        return found

    def all(self) -> tuple[np.ndarray, bytes]:
        """Every id (uint32), and the words in the same order, each followed by a newline."""
        ids, text = self._gather(_KIND, range(self._state.word_buckets))
        self._require(len(ids) == self._state.words)
        return ids, text

    def added_since(self, earlier: object) -> tuple[np.ndarray, bytes] | None:
        """As `all`, the words that an earlier commit lacks; None if more than that may differ."""
        if not isinstance(earlier, StoredWords):
            return None
        then, now = earlier._state, self._state
        known = then.id_limit == now.id_limit or then.id_limit in now.recent_words
        if not known or (then.identity, then.numbering) != (now.identity, now.numbering):
            return None
        ids, text = self._gather(_RECENT, [key for key in now.recent_words if key >= then.id_limit])
        return (ids, text) if then.words + len(ids) == now.words else None

    def as_dict(self) -> dict[bytes, int]:
        return _as_dict(*self.all())

    def update(
        self, added: dict[bytes, int], removed: Sequence[bytes], *, in_order: bool = True
    ) -> State:
        """Write the change as part of the next commit, and give the state that goes with it.

        `in_order` says that the added ids are just those that come next.
        """
        state = self._with_recent(added if in_order else None, renumbered=bool(removed))
        id_limit = max(state.id_limit, max(added.values(), default=0) + 1)
        size, count = state.words + len(added) - len(removed), state.word_buckets
        if size > count * _MOST_PER_BUCKET:
            count = self._multiply_buckets(1 << (2 * size // _MOST_PER_BUCKET).bit_length())
        adding, removing = _by_bucket(list(added), count), _by_bucket(removed, count)

        def changed(number: int, data: bytes) -> bytes:
            if gone := removing.get(number):
                words = _as_dict(*_unpack(data))
                for word in gone:
                    del words[word]
                data = _pack(words)
            return _extended(data, {word: added[word] for word in adding.get(number, ())})

        touched = sorted(adding.keys() | removing.keys())
        for start in range(0, len(touched), _BUCKETS_PER_READ):
            some = self._read(touched[start : start + _BUCKETS_PER_READ])
            self._database.put_many(_KIND, [(key, changed(key, data)) for key, data in some])
        return replace(state, words=size, id_limit=id_limit, word_buckets=count)

    def verify(self) -> None:
        self._gather(_RECENT, self._state.recent_words)
        ids, text = self.all()
        self._require(len(np.unique(ids)) == len(self.find(text.split())) == len(ids))

    def clear(self) -> State:
        """As `update`, removing all words."""
        self._database.delete(_KIND)
        self._database.put_many(_KIND, [(0, _pack({}))])
        state = self._with_recent(None, renumbered=True)
        return replace(state, words=0, word_buckets=1, id_limit=FIRST_WORD)

    def _multiply_buckets(self, count: int) -> int:
        """One at a time. Both numbers are powers of two, so each bucket splits into its own."""
        before = self._state.word_buckets
        for number, data in self._read(range(before)):
            words = _as_dict(*_unpack(data))
            parts = _by_bucket(list(words), count)
            buckets = (
                (key, {w: words[w] for w in parts[key]}) for key in range(number, count, before)
            )
            self._database.put_many(_KIND, [(key, _pack(bucket)) for key, bucket in buckets])
        return count

    def _with_recent(self, added: dict[bytes, int] | None, *, renumbered: bool) -> State:
        """Keep the newest words apart too, so that a reader need not look for them; or none."""
        state, kept = self._state, []
        if added is not None and not renumbered:
            firsts = [*state.recent_words, state.id_limit] if added else state.recent_words
            oldest = state.id_limit + len(added) - state.words // _RECENT_SHARE
            kept = [key for key in firsts[-_MOST_RECENT_COMMITS:] if key >= oldest]
        self._database.delete(_RECENT, set(state.recent_words).difference(kept))
        if added and state.id_limit in kept:
            self._database.put_many(_RECENT, [(state.id_limit, _pack(added))])
        return replace(state, recent_words=tuple(kept), numbering=state.numbering + renumbered)

    def _gather(self, kind: str, keys: Sequence[int]) -> tuple[np.ndarray, bytes]:
        buckets = [(data, _text_start(data)) for _, data in self._read(keys, kind)]
        ids = np.frombuffer(bytearray().join([data[4:start] for data, start in buckets]), "<u4")
        texts = [  # each is checked while it is in the processor's cache
            b"".join([data[start:] for data, start in buckets[first : first + _BUCKETS_PER_PART]])
            for first in range(0, len(buckets), _BUCKETS_PER_PART)
        ]
        # Kernels index by these ids, and split this text.
        in_range = not len(ids) or (ids.min() >= FIRST_WORD and ids.max() < self._state.id_limit)
        self._require(in_range and all(map(_are_words, texts)))
        return ids, b"".join(texts)

    def _read(self, numbers: Sequence[int], kind: str = _KIND) -> Iterable[tuple[int, bytes]]:
        for start in range(0, len(numbers), _BUCKETS_PER_READ):
            some = list(numbers[start : start + _BUCKETS_PER_READ])
            buckets = self._database.get_many(kind, some)
            if len(buckets) != len(some) or not all(map(_is_whole, buckets.values())):
                raise self._database.damaged("part of its vocabulary is missing")
            yield from ((number, buckets[number]) for number in some)

    def _require(self, holds: object) -> None:
        if not holds:
            raise self._database.damaged("its vocabulary does not agree with its state")


def _text_start(bucket: bytes) -> int:
    return 4 + 4 * int.from_bytes(bucket[:4], "little")


def _is_whole(bucket: bytes) -> bool:
    """It has a line for each id."""
    start = _text_start(bucket)
    ends_well = bucket.endswith(b"\n") if start > 4 else len(bucket) == 4
    return ends_well and 4 + 4 * bucket.count(b"\n", start) == start


def _are_words(text: bytes) -> bool:
    """Whether each line is one ordinary word."""
    try:
        text.decode()
    except UnicodeDecodeError:
        return False
    data = np.frombuffer(lines := b"\n" + text, np.uint8)
    follows_end = data[:-1] == ord("\n")
    if (follows_end & (data[1:] == ord("\n"))).any() or any(b in text for b in b"\0\t\v\f\r "):
        return False
    openings = np.flatnonzero(follows_end & (data[1:] == ord("<"))) + 1
    return not any(lines.startswith(_MARKER_LINES, at) for at in openings.tolist())


def _by_bucket(words: Sequence[bytes], buckets: int) -> dict[int, list[bytes]]:
    groups = defaultdict(list)
    for word, number in zip(words, (word_hashes(words) % np.uint64(buckets)).tolist(), strict=True):
        groups[number].append(word)
    return groups


def _pack(bucket: dict[bytes, int]) -> bytes:
    numbers = np.array([len(bucket), *bucket.values()], "<u4")
    return numbers.tobytes() + b"\n".join([*bucket, b""])


def _extended(data: bytes, more: dict[bytes, int]) -> bytes:
    ids, text = _unpack(data)
    numbers = np.array([len(ids) + len(more), *more.values()], "<u4").tobytes()
    return b"".join([numbers[:4], ids.data, numbers[4:], text, b"\n".join([*more, b""])])


def _unpack(data: bytes) -> tuple[np.ndarray, bytes]:
    start = _text_start(data)
    return np.frombuffer(data[4:start], "<u4"), data[start:]


def _as_dict(ids: np.ndarray, text: bytes) -> dict[bytes, int]:
    return dict(zip(text.split(b"\n"), ids.tolist(), strict=False))
