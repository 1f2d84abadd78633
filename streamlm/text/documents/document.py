"""What the documents share. A parser cannot be saved, so reading resumes by parsing again from
the start, and passing over as many records as the position counts.
"""

from typing import NoReturn

from streamlm.base.errors import InputError
from streamlm.base.settings import Settings
from streamlm.text.decoder import Decoder
from streamlm.text.fields import DEFAULT_FIELD
from streamlm.text.layouts import Layout, Taken
from streamlm.text.pieces import Position, ReadOptions, Record


class Document(Layout):
    def __init__(
        self, name: str, settings: Settings, options: ReadOptions, decoder: Decoder, saved: Position
    ) -> None:
        super().__init__(name, settings, options, decoder, saved)
        decoder.waits_for_lines, decoder.transcript = False, None
        self._count, self._counted_before = 0, saved.get("records", 0)
        self._texts: list[str] = []
        self._records: list[Record] = []

    def feed(self, text: str, final: bool) -> None:
        """Parse on, and call `add` or `add_bad` for each record that the text completes."""
        raise NotImplementedError

    def is_at_rest(self) -> bool:
        """No record has begun that has not been added."""
        raise NotImplementedError

    def add(self, text: str, record: Record | None = None) -> None:
        self._count += 1
        if self._count > self._counted_before:
            self._texts.append(text)
            if self.options.keep_records:
                self._records.append({DEFAULT_FIELD: text} if record is None else record)

    def add_bad(self, problem: str) -> None:
        self._count += 1
        if self._count > self._counted_before:
            self.options.reject(f"{self.name}, record {self._count}: {problem}")

    def fail(self, line: int, problem: str) -> NoReturn:
        """There is no telling where the next record starts."""
        raise InputError(
            f"{self.name}, line {line}: {problem}; mend the file, "
            "or give --field '' to read it as plain text"
        )

    def take(self, text: bytes, final: bool) -> Taken:
        first_line = self.decoder.lines + 1 - text.count(b"\n")
        self._texts, self._records = [], []
        self.feed(text.decode(), final)
        records = self._records if self.options.keep_records else None
        return self.canonical(self._texts, first_line), records

    def position(self) -> Position | None:
        # The offset only tells whether all that was read has been counted.
        reached = self.decoder.reached() | ({} if self.is_at_rest() else {"offset": 0})
        read = {**reached, "format": self.format, "records": self._count}
        return self.saved if self._count < self._counted_before else read
