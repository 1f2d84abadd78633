"""JSON that is not a record a line: an array of records, or objects that span lines."""

import json
import re
from typing import Any, NoReturn

import numpy as np

from streamlm.text.documents.document import Document
from streamlm.text.fields import DEFAULT_FIELD, BadRecord, as_record, text_of
from streamlm.text.layouts import RECORD_TOO_LARGE, Taken
from streamlm.text.originals import Originals
from streamlm.text.pieces import MAX_RECORD_BYTES, READ_BYTES
from streamlm.text.signatures import is_cut_short

_SPACE = re.compile(r"[ \t\n\r\0\x1a]*")
_COMMA = re.compile(r"[ \t\n]*,[ \t\n]*")
_LINE_BREAK = re.compile(r"\n\s*")


class JsonDocument(Document):
    format = "json"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._field = self.options.field or DEFAULT_FIELD
        self._decode = json.JSONDecoder(strict=False).raw_decode
        self._rest, self._line = "", 1  # what is not parsed yet, and where it starts
        self._arrays = self._retry_at = 0
        self._in_array = self._needs_comma = False
        self._written: list[bytes] = []

    def take(self, text: bytes, final: bool) -> Taken:
        self._written = []
        return super().take(text, final)

    def originals(self, text: bytes, lines_before: int) -> Originals:
        """The records as they were written, but each on one line."""
        stops = np.cumsum([0, *map(len, self._written)])
        return Originals(b"".join(self._written), stops[:-1], stops[1:], "jsonl", "utf-8", b"", b"")

    def feed(self, text: str, final: bool) -> None:
        self._rest = rest = self._rest + text
        # A huge record is not parsed anew with every block.
        if len(rest) < self._retry_at and len(text) >= READ_BYTES:
            return
        at = self._parse(rest, final)
        self._rest, self._line = rest[at:], self._line + rest.count("\n", 0, at)
        self._retry_at = min(2 * len(self._rest), MAX_RECORD_BYTES)
        if len(self._rest) > MAX_RECORD_BYTES:
            self.fail(self._line, RECORD_TOO_LARGE.partition(";")[0])
        if final and self._in_array:
            self.fail(self._line - 1, "the JSON array is cut short")

    def is_at_rest(self) -> bool:
        return not (self._rest or self._in_array)

    def _parse(self, text: str, final: bool) -> int:
        """Returns how far it came."""
        at = 0
        while (at := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
            mark = text[at]
            if mark == ("]" if self._in_array else "["):
                self._arrays += mark == "["
                self._in_array, self._needs_comma, at = mark == "[", False, at + 1
            elif self._needs_comma:
                if mark != ",":
                    self._fail_at(text, at, "Expecting ',' delimiter")
                self._needs_comma, at = False, at + 1
            else:
                try:
                    value, end = self._decode(text, at)
                except json.JSONDecodeError as error:
                    if is_cut_short(error) and not final:
                        return at
                    self._fail_at(text, error.pos, error.msg.removesuffix(" at"))
                except (ValueError, RecursionError):
                    self._fail_at(text, at, "too large or too deep")
                if mark not in '{["' and end + 2 >= len(text) and not final:
                    return at  # a number may go on
                self._add_value(value, text, at, end)
                comma = _COMMA.match(text, end) if self._in_array else None
                self._needs_comma, at = self._in_array and not comma, comma.end() if comma else end
        return at

    def _add_value(self, value: Any, text: str, start: int, end: int) -> None:
        # Strings in one array after another are more likely tokens than lines.
        is_line = isinstance(value, str | None) and self._in_array and self._arrays == 1
        try:
            found = (value or "") if is_line else text_of(value, self._field)
        except BadRecord as error:
            self.add_bad(str(error))
            return
        self.add(found, as_record(value) if self.options.keep_records else None)
        if self.options.keep_originals:
            self._written.append(f"{_LINE_BREAK.sub(' ', text[start:end])}\n".encode())

    def _fail_at(self, text: str, at: int, reason: str) -> NoReturn:
        self.fail(self._line + text.count("\n", 0, at), f"this is not valid JSON ({reason})")
