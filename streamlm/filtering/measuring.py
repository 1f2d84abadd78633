"""Pairs each piece of text with its lines' measurements, while the measures read ahead."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager

import numpy as np

from streamlm.base.errors import InputError
from streamlm.text.decoder import count_lines
from streamlm.text.pieces import MAX_RECORD_BYTES, Piece

# From canonical texts of whole lines to a row for each line, in arrays of any length.
Measure = Callable[[Iterable[bytes]], Iterator[np.ndarray]]

_MOST_AHEAD_BYTES = 48 << 20
_MOST_LINE_BYTES = 4 * MAX_RECORD_BYTES  # of canonical text, which may be longer than its source


def measured(
    pieces: Iterable[Piece],
    opened: Callable[[], AbstractContextManager[Sequence[Measure]]],
    *,
    read_ahead: bool,
) -> Iterator[tuple[Piece, list[np.ndarray]]]:
    """Pieces of whole lines, each with an array from each measure, or none if it has no lines.

    Reading ahead keeps threads busy. Without it, a piece is answered before the next is read.
    """
    source = _whole_lines(pieces)
    for first in source:
        with opened() as measures:
            shared = _SharedPieces(first, source if read_ahead else iter(()), len(measures))
            columns = [_Rows(measure(shared.texts(at))) for at, measure in enumerate(measures)]
            for piece in shared.pieces():
                lines = count_lines(piece.text)
                yield piece, [column.take(lines) for column in columns if lines]


def _whole_lines(pieces: Iterable[Piece]) -> Iterator[Piece]:
    unfinished = bytearray()
    for piece in pieces:
        if piece.text.endswith(b"\n") or not (piece.text or unfinished):
            yield piece._replace(text=bytes(unfinished) + piece.text)
            unfinished.clear()
        elif len(unfinished) < _MOST_LINE_BYTES:
            unfinished += piece.text
        else:
            raise InputError(
                f"the line that starts {unfinished[:24].decode(errors='ignore')!r} is longer than "
                f"the limit of {_MOST_LINE_BYTES >> 20} MiB; split it"
            )


class _SharedPieces:
    """Gives the same pieces to several readers. They end early if too much is being held."""

    def __init__(self, first: Piece, more: Iterator[Piece], measures: int) -> None:
        self._more, self._held = more, 0
        self._queues: list[deque[Piece]] = [deque() for _ in range(measures + 1)]
        self._share(first)

    def texts(self, measure: int) -> Iterator[bytes]:
        return (piece.text for piece in self._read(self._queues[measure]))

    def pieces(self) -> Iterator[Piece]:
        for piece in self._read(self._queues[-1]):
            self._held -= _size_of(piece)
            yield piece

    def _read(self, queue: deque[Piece]) -> Iterator[Piece]:
        while True:
            if not queue:
                if self._held > _MOST_AHEAD_BYTES:
                    self._more = iter(())
                if (piece := next(self._more, None)) is None:
                    return
                self._share(piece)
            yield queue.popleft()

    def _share(self, piece: Piece) -> None:
        self._held += _size_of(piece)
        for queue in self._queues:
            queue.append(piece)


def _size_of(piece: Piece) -> int:
    return len(piece.text) + (0 if piece.originals is None else piece.originals.nbytes)


class _Rows:
    """Successive arrays, taken in other amounts than they come in."""

    def __init__(self, arrays: Iterator[np.ndarray]) -> None:
        self._arrays = arrays
        self._left: list[np.ndarray] = []

    def take(self, count: int) -> np.ndarray:
        parts = self._left
        while sum(map(len, parts)) < count:
            parts.append(next(self._arrays))
        rows = parts[0] if len(parts) == 1 else np.concatenate(parts)
        self._left = [rows[count:]]
        return rows[:count]
