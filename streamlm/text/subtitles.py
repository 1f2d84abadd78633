"""Subtitles: a record for each cue, without its number, its times and its styling."""

import html
import re
from collections.abc import Iterator

from streamlm.text.fields import DEFAULT_FIELD, single_spaced
from streamlm.text.layouts import RECORD_TOO_LARGE, Records
from streamlm.text.pieces import MAX_RECORD_BYTES, Record
from streamlm.text.signatures import TIME, TIMING
from streamlm.text.tags import without_long_references

_TIMING_LINE = re.compile(rf"^{TIMING}.*\n", re.MULTILINE)
_BROKEN_TIMING = re.compile(rf"(?:[ \t]*\d+[ \t]*\n)?[ \t]*(?:{TIME}[,.]\d|.*-->.*\d:\d)")
_NO_CUE = re.compile(r"(?:WEBVTT|NOTE|STYLE|REGION)\s|\s*\d+\s*$")
_PARAGRAPH = re.compile(r"^(?:[ \t]*\S.*\n)+", re.MULTILINE)
_LAST_NUMBER = re.compile(r"(?<=\n)[ \t]*\d+[ \t]*\n\Z")
_STYLING = re.compile(r"<rt>[^<]*|</?[A-Za-z][^<>\n]*>|<\d[\d:.]*>|\{(?:\\|[a-zA-Z]:)[^{}]*\}")
_LINE_BREAK = re.compile(r"(?i:<br\s*/?>|\[br\])|\\N")
_OVERRIDE = re.compile(r"\{[^{}]*\}")
_DRAWING = re.compile(r"\\p[1-9]")
_FIELDS_BEFORE_TEXT = 9


class Cues(Records):
    """SubRip, WebVTT and SubViewer, in which blank lines part the cues."""

    format = "subtitles"

    def parse(self, text: bytes, first_line: int, final: bool) -> tuple[list[str], list[Record]]:
        if not final:
            whole = re.match(rb"(?s).*\n[ \t]*\n", text)
            text, self.held = (whole[0], text[whole.end() :]) if whole else (b"", text)
            if len(self.held) > MAX_RECORD_BYTES:
                self.held = b""
                self.reject(first_line + text.count(b"\n"), RECORD_TOO_LARGE)
        cues = list(self._cues(text.decode(), first_line))
        return [text for _, _, text in cues], _records(cues) if self.options.keep_records else []

    def _cues(self, text: str, first_line: int) -> Iterator[tuple[str, str, str]]:
        line, counted = first_line, 0
        for paragraph in _PARAGRAPH.finditer(text):
            before, *parts = _TIMING_LINE.split(paragraph[0])
            for at in range(0, len(parts), 3):
                start, end, words = parts[at : at + 3]
                is_last = at + 3 == len(parts)
                yield start, end, _plain(words if is_last else _LAST_NUMBER.sub("", words))
            if parts or _NO_CUE.match(before):
                continue
            if _BROKEN_TIMING.match(before[:200]):
                line += text.count("\n", counted, counted := paragraph.start())
                self.reject(line, "the cue's times are not like 00:00:01,000 --> 00:00:02,500")
            else:  # a cue went on after a blank line
                yield "", "", _plain(before)


class Dialogue(Records):
    """SubStation Alpha, in which a cue is a line that starts with `Dialogue:`."""

    format = "substation"

    def parse(self, text: bytes, first_line: int, final: bool) -> tuple[list[str], list[Record]]:
        cues = []
        for number, line in enumerate(text.decode().split("\n"), first_line):
            if not line.lstrip().startswith("Dialogue:"):
                continue
            *before, words = line.split(",", _FIELDS_BEFORE_TEXT)
            if len(before) < _FIELDS_BEFORE_TEXT:
                self.reject(number, "the cue has fewer than ten fields; mend or remove it")
            elif not _DRAWING.search(words):
                words = re.sub(r"\\[Nnh]", " ", _OVERRIDE.sub("", words))
                cues.append((before[1], before[2], " ".join(words.split())))
        return [text for _, _, text in cues], _records(cues) if self.options.keep_records else []


def _plain(words: str) -> str:
    if "<" in words or "{" in words or "[" in words or "\\" in words:
        words = _STYLING.sub("", _LINE_BREAK.sub(" ", words))
    if "&" in words:
        words = html.unescape(without_long_references(words))
    return single_spaced(words.replace("\n", " ").strip())


def _records(cues: list[tuple[str, str, str]]) -> list[Record]:
    return [{"start": start, "end": end, DEFAULT_FIELD: text} for start, end, text in cues]
