"""Splits text into sentences of word numbers, so that Python sees each word once and no token."""

from typing import NamedTuple

import numpy as np

from streamlm.base.ids import BOS, EOS, FIRST_WORD, GAP, UNK
from streamlm.native import as_int, inline, kernel, load_u64, trailing_zeros

PADDING = bytes(8)  # ends every text, so that eight bytes can be loaded from any word
_SEPARATORS = sum(1 << byte for byte in b"\0 \t\n\v\f\r")
_NEWLINE, _SPACE = 10, 32
_EACH_BYTE = np.uint64(0x0101010101010101)
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)
_NO_ROOM = -1

# What `split` does with a word that the table lacks.
LEARN, AS_UNKNOWN, GIVE_UP = range(3)


class Marking(NamedTuple):
    """How lines become sentences. Written-out `<s>` and `</s>` are honoured unless `unbroken`."""

    bos: bool = True  # a line opens with BOS, or else with GAP
    eos: bool = True
    keep_blank: bool = False  # a blank line is an empty sentence, not nothing
    unbroken: bool = False  # lines run on, as one sequence

    @classmethod
    def of_document(cls, unbroken: bool) -> "Marking":
        return cls(not unbroken, not unbroken, unbroken=unbroken)


class Words(NamedTuple):
    """An open-addressed table. Numbers below FIRST_WORD are the reserved ids."""

    slots: np.ndarray  # uint64[power of two, 2]: a word's first 8 bytes; length << 32 | number
    text: np.ndarray  # uint8: the words by number, each followed by a newline
    starts: np.ndarray  # int64[numbers + 1]: where each is in `text`
    ids: np.ndarray  # uint32[numbers]: the id that the owner gave it
    size: np.ndarray  # int64[1]: the numbers in use


class Tokens(NamedTuple):
    ids: np.ndarray  # uint32
    line_ends: np.ndarray  # int64[lines + 1]: line i is ids[line_ends[i]:line_ends[i + 1]]


class WordTable:
    def __init__(self, words: int = 1 << 10, text_bytes: int = 1 << 14) -> None:
        self.words = _room_for(words + FIRST_WORD, text_bytes + 64)
        # GAP's stand-in is not UTF-8, so no text holds it. Number 1 is free, and <UNK> takes it.
        self.split(b"\xff <UNK> <unk> <s> </s>", Marking(), LEARN)
        self.words.ids[:FIRST_WORD] = GAP, UNK, UNK, BOS, EOS

    def __len__(self) -> int:
        return int(self.words.size[0])

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.words)

    def split(self, text: bytes, marking: Marking, unseen: int, inside: bool = False) -> Tokens:
        """The text as word numbers. `inside` says that it continues an open sentence."""
        data = np.frombuffer(text + PADDING, np.uint8)
        numbers = np.empty(2 * len(text) + 2, np.uint32)
        line_ends = np.empty(np.count_nonzero(data == _NEWLINE) + 2, np.int64)
        while split_text(data, self.words, marking, unseen, inside, numbers, line_ends) == _NO_ROOM:
            self.grow()
        return Tokens(numbers[: line_ends[-1]], line_ends[:-1])

    def names_from(self, number: int) -> list[bytes]:
        starts = self.words.starts
        return self.words.text[starts[number] : starts[len(self)]].tobytes().split(b"\n")[:-1]

    def grow(self) -> None:
        old, size = self.words, len(self)
        more_words = 4 if size == len(old.ids) else 1
        self.words = _room_for(
            len(old.ids) * more_words, len(old.text) * (2 if more_words == 1 else 4)
        )
        self.split(old.text[: old.starts[size]].tobytes(), Marking(), LEARN)
        self.words.ids[:size] = old.ids[:size]


def _room_for(words: int, text_bytes: int) -> Words:
    words = 1 << (words - 1).bit_length()
    return Words(
        np.zeros((2 * words, 2), np.uint64),
        np.zeros(text_bytes, np.uint8),
        np.zeros(words + 1, np.int64),
        np.zeros(words, np.uint32),
        np.zeros(1, np.int64),
    )


@kernel
def split_text(
    data: np.ndarray,
    words: Words,
    marking: Marking,
    unseen: int,
    inside: int,
    numbers: np.ndarray,
    line_ends: np.ndarray,
) -> int:
    """Fill `numbers`, and `line_ends` with 0, each newline's end, and the end of all.

    `data` ends with PADDING. Returns how many numbers there are, or -1 on meeting a word that may
    not, or for lack of room cannot, be added.
    """
    at = filled = lines = 0
    line_ends[0] = 0
    opener, wrote_eos = (BOS if marking.bos else GAP), False
    while at < len(data) - len(PADDING):
        if is_separator(data[at]):
            if data[at] == _NEWLINE:
                if marking.keep_blank and filled == line_ends[lines] and not inside:
                    numbers[filled] = opener
                    filled, inside = filled + 1, True
                if inside and not marking.unbroken:
                    numbers[filled] = EOS
                    filled, inside = filled + (marking.eos or wrote_eos), False
                lines += 1
                line_ends[lines] = filled
                opener, wrote_eos = (BOS if marking.bos else GAP), False
            at += 1
            continue
        length = word_length(data, at)
        number = number_of(data, at, length, words, unseen)
        if number < 0:
            return _NO_ROOM
        at += length + (data[at + length] == _SPACE)
        if number != BOS and number != EOS:
            if not inside:
                numbers[filled] = opener
                filled, inside = filled + 1, True
            numbers[filled] = number
            filled, wrote_eos = filled + 1, False
        elif not marking.unbroken:
            wrote_eos = number == EOS
            if inside:
                numbers[filled] = EOS
                filled += 1
            if inside or number == BOS:
                opener, inside = BOS, False
    line_ends[lines + 1] = filled
    return filled


@inline
def is_separator(byte: int) -> bool:
    return byte <= _SPACE and _SEPARATORS >> byte & 1 != 0


@inline
def word_length(data: np.ndarray, start: int) -> int:
    end = start
    while True:
        eight = load_u64(data, end)
        # The lowest bit set here is in the first byte that is a space or a control character.
        low_bytes = (eight - _EACH_BYTE * np.uint64(33)) & ~eight & (_EACH_BYTE * np.uint64(128))
        end += trailing_zeros(low_bytes) >> 3
        if low_bytes:
            if is_separator(data[end]):
                return end - start
            end += 1


@inline
def up_to_eight(data: np.ndarray, start: int, length: int) -> np.uint64:
    return load_u64(data, start) & (~np.uint64(0) >> np.uint64(64 - 8 * min(length, 8)))


@inline
def number_of(data: np.ndarray, start: int, length: int, words: Words, unseen: int) -> int:
    head = up_to_eight(data, start, length)
    scrambled = head * _SCRAMBLE
    for offset in range(8, length, 8):
        scrambled ^= scrambled >> np.uint64(32)
        scrambled = (scrambled ^ up_to_eight(data, start + offset, length - offset)) * _SCRAMBLE
    slot = (scrambled >> np.uint64(32)) * np.uint64(len(words.slots)) >> np.uint64(32)
    while words.slots[slot, 1]:
        entry = as_int(words.slots[slot, 1])
        if words.slots[slot, 0] == head and entry >> 32 == length:
            number, same = entry & 0xFFFFFFFF, True
            for offset in range(8, length, 8):
                stored = up_to_eight(words.text, words.starts[number] + offset, length - offset)
                same &= stored == up_to_eight(data, start + offset, length - offset)
            if same:
                return number
        slot = (slot + np.uint64(1)) & np.uint64(len(words.slots) - 1)
    if unseen == AS_UNKNOWN:
        return UNK
    number = words.size[0]
    place = words.starts[number]
    if unseen == GIVE_UP or number == len(words.ids) or place + length + 8 > len(words.text):
        return _NO_ROOM
    for offset in range(length):
        words.text[place + offset] = data[start + offset]
    words.text[place + length] = _NEWLINE
    words.starts[number + 1] = place + length + 1
    words.slots[slot, 0], words.slots[slot, 1] = head, length << 32 | number
    words.size[0] += 1
    return number
