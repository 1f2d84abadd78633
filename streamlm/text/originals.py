"""The source's own bytes behind each line of canonical text, for those who copy records."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamlm.base.errors import InputError
from streamlm.text.pieces import MAX_RECORD_BYTES, READ_BYTES

# For each record, its first line and the line after its last, counting from 1.
# A range stands for records of one line each.
Spans = range | Sequence[tuple[int, int]]

_COPYABLE = ("text", "jsonl", "csv")
_LF, _CR = 10, 13


class Originals(NamedTuple):
    """Record i is data[starts[i]:stops[i]], with its line end, in the source's encoding."""

    data: bytes
    starts: np.ndarray
    stops: np.ndarray
    format: str | None  # None while only blank lines have come
    encoding: str | None  # None while all is ASCII
    mark: bytes  # the source's byte-order mark
    header: bytes  # a table's lines before its first row

    @property
    def nbytes(self) -> int:
        return len(self.data)

    def filter(self, mask: list[bool]) -> "Originals":
        """As an Arrow batch's."""
        return self._replace(starts=self.starts[mask], stops=self.stops[mask])

    def chosen(self, mask: np.ndarray) -> bytes:
        """The records that are marked, end to end."""
        starts, stops = self.starts[mask], self.stops[mask]
        if not len(starts):
            return b""
        apart = starts[1:] != stops[:-1]
        runs = starts[np.append(True, apart)].tolist(), stops[np.append(apart, True)].tolist()
        return b"".join(map(self.data.__getitem__, map(slice, *runs)))

    def decoded(self) -> list[str]:
        spans, encoding = map(slice, self.starts.tolist(), self.stops.tolist()), self.encoding
        return [self.data[span].decode(encoding or "utf-8", "replace") for span in spans]


class Transcript:
    """Holds the lines that a decoder has read, until their records have been given out."""

    def __init__(self, name: str, lines_before: int) -> None:
        self._name, self._first_line = name, lines_before + 1
        self._data = b""
        self._starts = np.zeros(1, np.int64)  # of each line in `_data`, and its end
        self._unfinished = bytearray()
        self._mark: bytes | None = b"" if lines_before else None
        self._header, self._stopped = b"", False

    def add_part(self, raw: bytes, unit: int) -> None:
        """Of a line that goes on. `unit` is the size of the encoding's code units."""
        if self._stopped:
            return
        self._unfinished += raw
        # A layout of records has its own limit, and must be the first to speak.
        if len(self._unfinished) > unit * (MAX_RECORD_BYTES + 2 * READ_BYTES):
            raise InputError(
                f"{self._name}, line {self._first_line + len(self._starts) - 1}: a line of more "
                f"than {MAX_RECORD_BYTES >> 20} MiB cannot be copied; split it"
            )

    def add_lines(self, raw: bytes, outline: bytes, unit: int, lines: int) -> None:
        """`outline` has a byte for each code unit, in which line ends are as in ASCII."""
        if self._stopped:
            return
        units = np.frombuffer(outline, np.uint8)
        is_end = units == _LF
        if b"\r" in outline:
            is_end |= (units == _CR) & np.append(~is_end[1:], True)
        ends = (np.flatnonzero(is_end) + 1) * unit
        if not len(ends) or ends[-1] < len(raw):
            ends = np.append(ends, len(raw))
        if len(ends) != lines:
            raise InputError(
                f"{self._name} has line ends that show only once it is decoded, so its lines "
                "cannot be copied; convert it to UTF-8"
            )
        before = self._data + self._unfinished
        self._data, self._unfinished = before + raw, bytearray()
        self._starts = np.append(self._starts, ends + len(before))

    def take(
        self,
        spans: Spans,
        format: str | None,
        encoding: str | None,
        *,
        header_lines: int = 0,
        held_lines: int = 0,
    ) -> Originals | None:
        """These records, or None if the format's records are not whole lines. All but the last
        `held_lines` are then forgotten.
        """
        if format and format not in _COPYABLE:
            self._data, self._stopped = b"", True
            return None
        data, starts = self._data, self._starts
        if self._mark is None and data:
            mark = "\ufeff".encode(encoding or "utf-8", "ignore")
            self._mark = mark if data.startswith(mark) else b""
            starts[0] = len(self._mark)
        if header_lines >= self._first_line:
            self._header = data[starts[0] : starts[header_lines + 1 - self._first_line]]
        if isinstance(spans, range):
            lines = np.arange(spans.start, spans.stop, dtype=np.int64)[:, None] + np.arange(2)
        else:
            lines = np.array(spans, np.int64).reshape(-1, 2)
        extents = starts[lines - self._first_line]
        done = len(starts) - 1 - held_lines
        self._data, self._starts = data[starts[done] :], starts[done:] - starts[done]
        self._first_line += done
        opening = self._mark or b"", self._header
        return Originals(data, extents[:, 0], extents[:, 1], format, encoding, *opening)
