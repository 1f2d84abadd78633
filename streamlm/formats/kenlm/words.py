"""A binary's vocabulary. Words are found by their hashes, so finding needs no spellings."""

import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from streamlm.base.errors import ModelError, warn
from streamlm.base.ids import BOS, EOS, UNK
from streamlm.counting.word_table import PADDING
from streamlm.formats.kenlm.cursors import load_u32
from streamlm.formats.kenlm.layout import Binary, Layout, damaged
from streamlm.formats.kenlm.probing import ABSENT, probe
from streamlm.formats.kenlm.search import ID_SHIFT
from streamlm.formats.kenlm.trie import word_of
from streamlm.native import as_int, inline, kernel, load_u64

_MURMUR, _FOLD = np.uint64(0xC6A4A7935BD1E995), np.uint64(47)
_SEPARATOR = re.compile(rb"[ \t\n\v\f\r]")


class BinaryWords:
    """A `WordSource`. A word's id is KenLM's plus ID_SHIFT, so the markers leave gaps."""

    def __init__(self, path: Path, layout: Layout) -> None:
        self._path, self._strings, self.binary = path, layout.strings, layout.binary
        # An ARPA file that listed a word twice leaves it two ids, of which n-grams use one.
        self._in_use = self._choose_among_twins() if self.binary.is_trie else None
        bos, eos = self._kenlm_ids(b"<s>\0</s>\0", 2).tolist()
        self.binary = self.binary._replace(bos=bos, eos=eos)
        distinct = self.binary.words if self._in_use is None else len(np.unique(self._in_use))
        self.size = distinct - len({0, bos, eos})
        self.id_limit = self.binary.words + ID_SHIFT
        self.is_spelled = self._strings is not None
        if self._strings is not None and not _is_utf8(self._strings.tobytes()):
            warn(f"{path} has bytes that are not UTF-8; in its words they are spelled like \\xe9")

    @cached_property
    def from_kenlm(self) -> np.ndarray:
        """Our id of each of KenLM's."""
        ids = np.arange(ID_SHIFT, self.id_limit, dtype=np.uint32)
        ids[self.binary.bos], ids[self.binary.eos], ids[0] = BOS, EOS, UNK
        return ids

    def find(self, words: Sequence[bytes]) -> dict[bytes, int]:
        text = b"\0".join([*words, b""])
        ids, markers = self._kenlm_ids(text, len(words)), (0, self.binary.bos, self.binary.eos)
        pairs = zip(words, ids.tolist(), strict=True)
        found = {word: id_ + ID_SHIFT for word, id_ in pairs if id_ not in markers}
        if self.is_spelled and b"\\x" in text:
            found |= {word: self._respelled[word] for word in self._respelled.keys() & words}
        return found

    @cached_property
    def is_in_use(self) -> np.ndarray:
        """bool by KenLM's id: a search for its word finds it."""
        text = self._text()
        found = self._kenlm_ids(text, self.binary.words)
        others = np.flatnonzero(found != np.arange(len(found)))
        words = text.split(b"\0") if len(others) else []
        if any(words[id_] != words[found[id_]] for id_ in others.tolist()):
            raise damaged(self._path, "its words do not match their hashes")
        return found == np.arange(len(found))

    def all(self) -> tuple[np.ndarray, bytes]:
        text, ordinary = self._text(), self.is_in_use & (self.from_kenlm > EOS)
        if self._respelled:
            words = text.split(b"\0")
            for word, id_ in self._respelled.items():
                words[id_ - ID_SHIFT] = word
            text = b"\0".join(words)
        # A Python object for each word would take far longer than cutting the markers out.
        lines = np.frombuffer(text, np.uint8)
        ends = np.flatnonzero(lines == 0)
        lines = lines[np.repeat(ordinary, np.diff(ends, prepend=-1))]
        return self.from_kenlm[ordinary], lines.tobytes().replace(b"\0", b"\n")

    @cached_property
    def _respelled(self) -> dict[bytes, int]:
        """The words that text cannot hold as they are, with their odd bytes written like \\xe9."""
        text, respelled = self._text(), {}
        if _is_utf8(text) and not _SEPARATOR.search(text):
            return {}
        taken = set(words := text.split(b"\0")[:-1])
        for id_, word in enumerate(words, ID_SHIFT):
            spelling = word.decode(errors="backslashreplace").encode()
            spelling = _SEPARATOR.sub(lambda match: b"\\x%02x" % match[0][0], spelling)
            if spelling != word and self.is_in_use[id_ - ID_SHIFT]:
                while spelling in taken:
                    spelling += b"\\"
                taken.add(spelling)
                respelled[spelling] = id_
        return respelled

    def _text(self) -> bytes:
        if self._strings is None:
            raise ModelError(
                f"{self._path} was built without the spellings of its words, so it can score text "
                "but not list words; build it again, without build_binary's -v"
            )
        return self._strings.tobytes()

    def _kenlm_ids(self, text: bytes, words: int) -> np.ndarray:
        ids = np.zeros(words, np.uint32)
        if _find_words(self.binary, np.frombuffer(text + PADDING, np.uint8), ids) < 0:
            raise damaged(self._path, "its vocabulary's table is wrong")
        return ids if self._in_use is None else self._in_use[ids]

    def _choose_among_twins(self) -> np.ndarray | None:
        """For each id of a trie, the one with its hash that n-grams use; None if all differ."""
        binary = self.binary
        hashes = binary.data[binary.hashes_start :][: 8 * binary.hashes].view("<u8")
        if (hashes[:-1] > hashes[1:]).any() or not hashes[:1].all():
            raise damaged(self._path, "its vocabulary is out of order")
        if (hashes[:-1] < hashes[1:]).all():
            return None
        _mark_words_of_bigrams(binary, used := np.zeros(binary.words, bool))
        firsts = np.append(0, np.searchsorted(hashes, hashes) + 1)
        (chosen := np.arange(binary.words))[firsts[used]] = np.flatnonzero(used)
        return chosen[firsts]


def _is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeDecodeError:
        return False
    return True


@kernel
def _find_words(binary: Binary, text: np.ndarray, ids: np.ndarray) -> int:
    """KenLM's id of each word of a padded text in which a zero ends each. -1 on meeting damage."""
    data, first, end = binary.data, binary.hashes_start, 0
    for index in range(len(ids)):
        start = end
        while text[end]:
            end += 1
        key, end = _murmur(text, start, end - start), end + 1
        if binary.is_trie:
            place, size = 0, binary.hashes
            while size > 1:
                half = size >> 1
                place += half * as_int(load_u64(data, first + 8 * (place + half)) <= key)
                size -= half
            ids[index] = place + 1 if size and load_u64(data, first + 8 * place) == key else 0
            continue
        home = first + 12 * as_int(key % np.uint64(binary.hashes))
        at = probe(data, first, first + 12 * binary.hashes, 12, home, key)
        if at != ABSENT:
            if at < 0 or not 0 < load_u32(data, at + 8) < binary.words:
                return -1
            ids[index] = load_u32(data, at + 8)
    return 0


@kernel
def _mark_words_of_bigrams(binary: Binary, used: np.ndarray) -> None:
    """Set bool[V] for each id that a bigram of a trie starts or ends with."""
    for word in range(binary.words):
        at = binary.levels[0]["start"] + 16 * word
        used[word] = load_u64(binary.data, at + 8) != load_u64(binary.data, at + 24)
    for record in range(binary.levels[1]["size"]):
        used[min(word_of(binary.data, binary.levels[1], record), binary.words - 1)] = True


@inline
def _murmur(text: np.ndarray, start: int, length: int) -> np.uint64:
    """MurmurHash64A, with the seed 0."""
    bits = np.uint64(length) * _MURMUR
    for at in range(start, start + length - 7, 8):
        block = load_u64(text, at) * _MURMUR
        bits = (bits ^ (block ^ block >> _FOLD) * _MURMUR) * _MURMUR
    if length & 7:
        mask = ~np.uint64(0) >> np.uint64(64 - 8 * (length & 7))
        bits = (bits ^ load_u64(text, start + (length & ~7)) & mask) * _MURMUR
    bits = (bits ^ bits >> _FOLD) * _MURMUR
    return bits ^ bits >> _FOLD
