"""How decoded lines hold text: plainly, or (in the subclasses of `Records`) as records."""

import re

from streamlm.base.errors import warn
from streamlm.base.settings import Settings
from streamlm.text.canonical import Tokenizer, describe_overlong
from streamlm.text.decoder import Decoder, count_lines
from streamlm.text.fields import DEFAULT_FIELD
from streamlm.text.originals import Originals, Spans
from streamlm.text.pieces import MAX_RECORD_BYTES, MAX_WORD_BYTES, Position, ReadOptions, Record
from streamlm.text.segmenter import MOST_JOINED_LINES
from streamlm.text.subwords import UP_TO_BREAK

_FEW_LINES = 3
_SPACE = rb"[\0 \t\n\v\f]"
_BEFORE_IDEOGRAPH = rb".(?=[\xe4-\xe9])"
# Between letters or before a character of two or three bytes that is not a combining mark.
_BETWEEN_LETTERS = rb"[A-Za-z]{4}(?=[A-Za-z])|.(?=[\xc3-\xc9\xce-\xd1\xea-\xed])"
# Up to the last place where a tokeniser can break off inside a line.
_UP_TO_BREAK = {
    "whitespace": rb"(?s).*%b" % _SPACE,
    "words": rb"(?s).*(?:%b|%b)" % (_SPACE, _BEFORE_IDEOGRAPH),
    "chars": rb"(?s).*(?:%b|%b|%b)" % (_SPACE, _BEFORE_IDEOGRAPH, _BETWEEN_LETTERS),
}
_LONE_SURROGATE = "[\ud800-\udfff]"

Taken = tuple[bytes, list[Record] | None]


class Layout:
    format: str
    # For copying: the source's lines behind the records of the last text, and before the first.
    spans: Spans = ()
    header_lines = 0

    def __init__(
        self, name: str, settings: Settings, options: ReadOptions, decoder: Decoder, saved: Position
    ) -> None:
        self.name, self.settings, self.options, self.decoder = name, settings, options, decoder
        self.saved = saved
        self.tokenizer = Tokenizer(settings, options.by_line)
        self.held = b""  # whole lines that have given no text yet
        self.inside_line = False  # a part of the current line has given text
        self._partial = bytearray()  # the rest of what there is of the current line
        self._dropping = False

    def take(self, text: bytes, final: bool) -> Taken:
        """The canonical text that a decoder's block completes. The `final` block is empty."""
        raise NotImplementedError

    def pause(self) -> None:
        """The stream has nothing more for now."""

    def position(self) -> Position | None:
        if self.inside_line:
            return None
        return {**self.decoder.position(self.held.count(b"\n")), "format": self.format}

    def canonical(self, texts: list[str], first_line: int) -> bytes:
        """A line for each record's text."""
        try:
            return self.tokenizer.items(texts)
        except UnicodeEncodeError:
            mended = [re.subn(_LONE_SURROGATE, "\ufffd", each) for each in texts]
            first = next(index for index, (_, count) in enumerate(mended) if count)
            total = sum(count for _, count in mended)
            line = min(first_line + first, max(self.decoder.lines, first_line))
            self.decoder.note_replaced(total, line, "half of a surrogate pair")
            return self.tokenizer.items([each for each, _ in mended])

    def originals(self, text: bytes, lines_before: int) -> Originals | None:
        """Those behind the canonical text that was last taken, if they can be copied."""
        decoder = self.decoder
        if not decoder.transcript:
            return None
        lines = range(lines_before + 1, decoder.lines + 1)
        spans = () if not text else lines if self.format == "text" else self.spans
        return decoder.transcript.take(
            spans,
            self.format,
            decoder.encoding,
            header_lines=self.header_lines,
            held_lines=self.held.count(b"\n"),
        )

    def reject(self, line: int, problem: str) -> None:
        self.options.reject(f"{self.name}, line {line}: {problem}")


class PlainText(Layout):
    format = "text"
    _warned_of_joining = False

    def take(self, text: bytes, final: bool) -> Taken:
        if final:
            self.pause()
        if self._dropping:
            word_end = re.search(_SPACE, text)
            text, self._dropping = text[word_end.start() :] if word_end else b"", not word_end
        if self._partial:
            text, self._partial = bytes(self._partial + text), bytearray()
        if text and not text.endswith(b"\n"):
            text = self._up_to_break(text)
        if not (text or (final and self.held)):
            return b"", None
        self.inside_line = not (final or text.endswith(b"\n"))
        text, self.held = self.tokenizer.lines(self.held + text, final)
        if self.tokenizer.ran_on:
            self._warn_of_joining(MOST_JOINED_LINES)
        return text, None

    def pause(self) -> None:
        if self.tokenizer.is_mid_sentence and (lines := self.held.count(b"\n")) >= _FEW_LINES:
            self._warn_of_joining(lines)

    def _warn_of_joining(self, lines: int) -> None:
        if not self._warned_of_joining:
            self._warned_of_joining = True
            warn(
                f"{self.name} has {lines} lines in a row that end no sentence, and the words "
                "tokenizer joins such lines; if each stands alone, create the model with --lines"
            )

    def _up_to_break(self, text: bytes) -> bytes:
        found = re.match(_UP_TO_BREAK.get(self.settings.tokenizer, UP_TO_BREAK), text)
        cut = found.end() if found else 0
        if len(text) - cut > MAX_WORD_BYTES:
            self.reject(self.decoder.lines + 1, describe_overlong(text[cut:]))
            self._dropping = True
        else:
            self._partial += text[cut:]
        return text[:cut]


class Records(Layout):
    @property
    def field(self) -> str:
        return self.options.field or DEFAULT_FIELD

    def parse(self, text: bytes, first_line: int, final: bool) -> tuple[list[str], list[Record]]:
        """The texts and records in whole lines. It sets `held` to those of an unfinished record."""
        raise NotImplementedError

    def take(self, text: bytes, final: bool) -> Taken:
        if self._dropping:
            text, self._dropping = text[text.find(b"\n") :], b"\n" not in text
            if self._dropping:
                return b"", None
        whole = final or text.endswith(b"\n")
        if self._partial or not whole:
            self._partial += text
            size = self._partial.find(b"\n") if whole else len(self._partial)
            if size > MAX_RECORD_BYTES:
                self.reject(self.decoder.lines + 1 - count_lines(text), RECORD_TOO_LARGE)
                del self._partial[:size]
                self._dropping = not whole
            if not whole:
                return b"", None
            text, self._partial = bytes(self._partial), bytearray()
        text, self.held = self.held + text, b""
        first_line = self.decoder.lines + 1 - count_lines(text)
        texts, records = self.parse(text, first_line, final)
        return self.canonical(texts, first_line), records if self.options.keep_records else None


RECORD_TOO_LARGE = (
    f"the record is larger than the limit of {MAX_RECORD_BYTES >> 20} MiB; "
    "split it, or give its text as a plain file"
)
