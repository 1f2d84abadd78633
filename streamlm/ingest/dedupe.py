"""Skips lines that were seen before, by a growing chain of Bloom filters in the model's file."""

import copy

import numpy as np

from streamlm.counting.word_table import PADDING, is_separator, up_to_eight, word_length
from streamlm.native import as_int, kernel, prefetch
from streamlm.store.features import sized_for
from streamlm.store.paged_filter import SEEN_LINES_RECORD, open_filters, scrambled, with_levels
from streamlm.store.transaction import Transaction
from streamlm.store.writer import Writer

_LEAST_CAPACITY = 1 << 14
# A new line risks the sum of the filters' error rates, which shrink along the chain.
_FIRST_ERROR_RATE, _TIGHTENING = 5e-6, 0.9
_FILTERS_SHARE, _WAITING_SHARE = 8, 32  # of the memory
_LEAST_SLOTS, _NEWLINE = 1 << 10, 10


class SeenLines:
    """The keys of lines that are not committed yet wait in a hash table."""

    def __init__(self, writer: Writer) -> None:
        self._database, self._memory = writer.database, writer.resources.working_memory
        infos = copy.deepcopy(writer.state.seen_lines)
        self._filters = open_filters(
            self._database, infos, self._memory // _FILTERS_SHARE, SEEN_LINES_RECORD
        )
        self._slots, self._waiting = np.zeros(_LEAST_SLOTS, np.uint64), 0
        self._old = None
        if writer.state.dedupe:
            from streamlm.store.old_seen_lines import OldSeenLines

            self._old = OldSeenLines(writer)

    @property
    def commit_is_due(self) -> bool:
        return 16 * self._waiting > self._memory // _WAITING_SHARE

    def unseen(self, text: bytes) -> tuple[bytes, int]:
        """Of whole lines of canonical text, those that are new, and how many were not."""
        data, most = np.frombuffer(text + b"\n" + PADDING, np.uint8), text.count(b"\n") + 1
        keys, spans = np.empty(most, np.uint64), np.empty((most, 2), np.int64)
        lines = _line_keys(data, keys, spans)
        keys, spans, is_new = with_levels(keys[:lines]), spans[:lines], np.ones(lines, bool)
        for each in self._filters:
            is_new &= each.levels(keys) == 0
        if self._old:
            is_new[is_new] = [
                text[start:end] not in self._old for start, end in spans[is_new].tolist()
            ]
        self._make_room(lines)
        self._waiting += (new := _enter(self._slots, keys, is_new))
        kept = np.empty(len(data), np.uint8)
        return kept[: _copy_spans(data, spans[is_new], kept)].tobytes(), lines - new

    def write(self, transaction: Transaction) -> None:
        keys = self._slots[self._slots > 0]
        self._slots, self._waiting = np.zeros(_LEAST_SLOTS, np.uint64), 0
        while len(keys):
            if not self._filters or self._filters[-1].info.keys == self._filters[-1].info.capacity:
                self._open_next(len(keys))
            info = self._filters[-1].info
            taken, keys = np.split(keys, [info.capacity - info.keys])
            self._filters[-1].add(np.sort(taken))
            info.keys += len(taken)
        transaction.set_seen_lines([each.info for each in self._filters])

    def _open_next(self, waiting: int) -> None:
        number, held = len(self._filters), sum(each.info.keys for each in self._filters)
        rate = _FIRST_ERROR_RATE * _TIGHTENING**number
        info = sized_for(number, 0, max(waiting, held, _LEAST_CAPACITY), rate)
        spare = self._memory // _FILTERS_SHARE - sum(
            f.info.nbytes for f in self._filters if f.cached
        )
        self._filters += open_filters(self._database, [info], spare, SEEN_LINES_RECORD)

    def _make_room(self, more: int) -> None:
        if 2 * (self._waiting + more) > len(self._slots):
            keys = self._slots[self._slots > 0]
            self._slots = np.zeros(2 << (self._waiting + more).bit_length(), np.uint64)
            _enter(self._slots, keys, np.ones(len(keys), bool))


@kernel
def _line_keys(data: np.ndarray, keys: np.ndarray, spans: np.ndarray) -> int:
    """Hash the words of each line that has any. Stored filters depend on it. Returns the lines."""
    at = lines = start = 0
    key, has_words = np.uint64(0), False
    while at < len(data) - len(PADDING):
        if not is_separator(data[at]):
            length, has_words = word_length(data, at), True
            key += np.uint64(length)
            for offset in range(0, length, 8):
                key = scrambled(scrambled(key) ^ up_to_eight(data, at + offset, length - offset))
            at += length
        if data[at] == _NEWLINE:
            keys[lines], spans[lines, 0], spans[lines, 1] = key, start, at + 1
            lines, start, key, has_words = lines + has_words, at + 1, np.uint64(0), False
        at += 1
    return lines


@kernel
def _enter(slots: np.ndarray, keys: np.ndarray, is_new: np.ndarray) -> int:
    """Enter the keys marked new, and unmark those that are there. Returns how many stay new."""
    mask, entered = np.uint64(len(slots) - 1), 0
    for index in range(len(keys)):
        prefetch(slots, as_int(keys[min(index + 16, len(keys) - 1)] >> np.uint64(8) & mask))
        if is_new[index]:
            slot = keys[index] >> np.uint64(8) & mask
            while slots[slot] and slots[slot] != keys[index]:
                slot = slot + np.uint64(1) & mask
            is_new[index], slots[slot] = not slots[slot], keys[index]
            entered += is_new[index]
    return entered


@kernel
def _copy_spans(data: np.ndarray, spans: np.ndarray, out: np.ndarray) -> int:
    """Returns the bytes copied."""
    filled = 0
    for span in spans:
        for offset in range(span[1] - span[0]):
            out[np.uint64(filled + offset)] = data[np.uint64(span[0] + offset)]
        filled += span[1] - span[0]
    return filled
