"""Content in any encoding, with any line ends, to lines of valid UTF-8."""

import codecs
import re
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamlm.base.errors import InputError, warn
from streamlm.text.charsets import detect_encoding, reads_as_utf8
from streamlm.text.compression import Content
from streamlm.text.originals import Transcript
from streamlm.text.pieces import READ_BYTES, Position, ReadOptions

_NEWLINE = 10
# At the start of any line, since files that were joined have one at each seam.
_BYTE_ORDER_MARKS = re.compile("\ufeff(?<![^\n\r]\ufeff)\ufeff*")


class _Boundary(NamedTuple):
    """The start of a line."""

    offset: int
    lines: int  # before it
    after_cr: bool  # so that a line feed here is the rest of a CRLF


class _Span(NamedTuple):
    """Lines that were given out together."""

    start: _Boundary
    stop: _Boundary
    outline: bytes


class Decoder:
    """Lines are cut before they are decoded, so that each has an offset in the content."""

    def __init__(
        self,
        content: Content,
        name: str,
        options: ReadOptions,
        position: Position,
        declared: str | None = None,
    ) -> None:
        """`declared` is the encoding that the text names. It counts unless the text is UTF-8."""
        self._declared = declared
        self.waits_for_lines = True  # or else gives what there is of one, when the stream is idle
        self._content, self._name, self._options = content, name, options
        # Open while all is ASCII, since the first other byte may come late.
        self.encoding: str | None = position.get("encoding")
        self._offset = content.start
        self._boundary = _Boundary(content.start, position["lines"], "after_cr" in position)
        self._spans: deque[_Span] = deque()
        self._replaced = self._first_replaced_line = 0
        self.transcript = Transcript(name, position["lines"]) if options.keep_originals else None

    @property
    def lines(self) -> int:
        return self._boundary.lines

    def blocks(self, chunks: Iterable[bytes | None]) -> Iterator[bytes]:
        """Whole lines, or a part of one very long line; b"" while the stream is idle."""
        pending = b""
        for data in self._with_evidence(iter(chunks)):
            if data is None:
                if not self.waits_for_lines and (cut := self._character_boundary(pending)):
                    raw, pending = pending[:cut], pending[cut:]
                    yield self._decode(raw)
                yield b""
                continue
            searched = max(len(pending) // self._unit - 1, 0)
            pending += data
            after_cr = self._boundary.after_cr and self._offset == self._boundary.offset
            if after_cr and self._outline(pending[: self._unit]) == b"\n":
                pending, self._offset = pending[self._unit :], self._offset + self._unit
                self._boundary, searched = _Boundary(self._offset, self.lines, False), 0
            outline = self._outline(pending)
            # A line that is to be copied waits for the line feed that may belong to it.
            waits = bool(self.transcript) and outline.endswith(b"\r")
            cut = _line_start(outline, len(outline) - waits, searched)
            if cut:
                raw, pending = pending[: cut * self._unit], pending[cut * self._unit :]
                yield self._whole_lines(raw, outline[:cut] if self._unit > 1 else raw)
            elif len(pending) >= READ_BYTES and not waits:
                cut = self._character_boundary(pending)
                raw, pending = pending[:cut], pending[cut:]
                if self.transcript:
                    self.transcript.add_part(raw, self._unit)
                yield self._decode(raw)
        if pending or self._offset > self._boundary.offset:
            yield self._whole_lines(pending, self._outline(pending))

    def position(self, held_lines: int) -> Position:
        """Where the last so many lines start. Later calls may not go back."""
        wanted, spans = self.lines - held_lines, self._spans
        while spans and spans[0].stop.lines <= wanted:
            spans.popleft()
        boundary = spans[0].start if spans else self._boundary
        if boundary.lines < wanted:
            _, stop, outline = spans[0]
            at = len(outline)
            for _ in range(stop.lines - wanted):
                at = _line_start(outline, at - (2 if outline.endswith(b"\r\n", 0, at) else 1))
            boundary = _Boundary(stop.offset - (len(outline) - at) * self._unit, wanted, False)
        position = {**self._content.locate(boundary.offset), "lines": wanted}
        if self.encoding:
            position["encoding"] = self.encoding
        if boundary.after_cr:
            position["after_cr"] = True
        return position

    def reached(self) -> Position:
        """How far it has decoded, which may be inside a line. Reading cannot resume there."""
        self._spans.clear()
        return {**self._content.locate(self._offset), "lines": self.lines}

    def note_replaced(self, count: int, line: int, what: str) -> None:
        """Something that is no character became U+FFFD, or under `strict` may not."""
        if self._options.strict and not self._options.following:
            raise InputError(
                f"{self._name}, line {line}: {what} is not valid {self.encoding or 'utf-8'}; "
                "give the right --encoding, or leave out --strict to have it replaced"
            )
        self._first_replaced_line = self._first_replaced_line or line
        self._replaced += count

    def report_replaced(self) -> None:
        count, line = self._replaced, self._first_replaced_line
        if count:
            self._replaced = self._first_replaced_line = 0
            warn(
                f"{self._name}: replaced {count:,} bad byte{'s' * (count > 1)} with U+FFFD, the "
                f"first on line {line}; if the text is not {self.encoding or 'utf-8'}, "
                "give --encoding"
            )

    @property
    def _unit(self) -> int:
        return {"utf-16": 2, "utf-32": 4}.get((self.encoding or "")[:6], 1)

    def _with_evidence(self, chunks: Iterator[bytes | None]) -> Iterator[bytes | None]:
        """The chunks, with more joined to the first bytes that put the encoding in doubt."""
        for data in chunks:
            # Whoever asks a line at a time sends no more until it has the answer.
            may_wait = data and not (self._options.by_line and len(data) < READ_BYTES)
            if data and may_wait and not (self.encoding or data.isascii() or reads_as_utf8(data)):
                gathered, wanted = bytearray(data), len(data) + READ_BYTES
                while len(gathered) < wanted and (data := next(chunks, b"")):
                    gathered += data
                yield bytes(gathered)
                if data is None:
                    yield None
            else:
                yield data

    def _outline(self, raw: bytes) -> bytes:
        """A byte for each code unit, in which line ends are as in ASCII."""
        if self._unit == 1:
            return raw
        order = ">" if str(self.encoding).endswith("be") else "<"
        units = np.frombuffer(raw, f"{order}u{self._unit}", len(raw) // self._unit)
        return np.minimum(units, 255).astype(np.uint8).tobytes()

    def _character_boundary(self, raw: bytes) -> int:
        self._settle_encoding(raw)
        decoder = codecs.getincrementaldecoder(self.encoding or "utf-8")("ignore")
        decoder.decode(raw)
        return len(raw) - len(decoder.getstate()[0])

    def _whole_lines(self, raw: bytes, outline: bytes) -> bytes:
        text = unix_line_ends(self._decode(raw))
        if not text.endswith(b"\n"):
            text += b"\n"
        start, lines = self._boundary, self.lines + count_lines(text)
        self._boundary = _Boundary(self._offset, lines, outline.endswith(b"\r"))
        self._spans.append(_Span(start, self._boundary, outline))
        if self.transcript:
            self.transcript.add_lines(raw, outline, self._unit, lines - start.lines)
        return text

    def _settle_encoding(self, raw: bytes) -> None:
        if self.encoding is None and not raw.isascii():
            declared = None if not self._declared or reads_as_utf8(raw) else self._declared
            self.encoding = declared or detect_encoding(raw, self._name, self._options.following)

    def _decode(self, raw: bytes) -> bytes:
        self._offset += len(raw)
        if self.encoding in (None, "utf-8") and raw.isascii():
            return raw
        self._settle_encoding(raw)
        encoding = self.encoding or "utf-8"
        try:
            text = raw.decode(encoding)
            if encoding == "utf-8" and "\ufeff" not in text:
                return raw
        except UnicodeDecodeError as error:
            text = raw.decode(encoding, "replace")
            line = self.lines + count_lines(unix_line_ends(self._outline(raw[: error.start]))) + 1
            count = len(text) - len(raw.decode(encoding, "ignore"))
            self.note_replaced(count, line, f"byte 0x{raw[error.start]:02X}")
        return _BYTE_ORDER_MARKS.sub("", text).encode("utf-8", "replace")


def unix_line_ends(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def count_lines(text: bytes) -> int:
    """Several times faster than `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == _NEWLINE))


def _line_start(outline: bytes, stop: int, start: int = 0) -> int:
    """Just after the last line end between `start` and `stop`; 0 if there is none."""
    line_feed = outline.rfind(b"\n", start, stop)
    return max(line_feed, outline.rfind(b"\r", max(line_feed, start), stop)) + 1
