"""HTML: the text that a reader sees, with a line for each block."""

import re
from collections.abc import Callable
from functools import cached_property
from html.parser import HTMLParser

from streamlm.base.errors import InputError, warn
from streamlm.text.documents.document import Document
from streamlm.text.documents.html_nesting import OpenElements
from streamlm.text.fields import DEFAULT_FIELD, single_spaced
from streamlm.text.layouts import RECORD_TOO_LARGE
from streamlm.text.pieces import MAX_RECORD_BYTES
from streamlm.text.tags import BLOCKS, INLINE, without_long_references

_UNSEEN = frozenset(("script", "style", "template", "noscript", "svg", "iframe", "annotation"))
_READINGS = ("rt", "rp")  # of ruby text; they need not be closed
_SPACED = frozenset(("img", "button", "input", "label", "select"))
_SIMPLE_START = re.compile(r'<([a-z][a-z0-9]*)(?: +[a-z-]+="[^"]*"){0,16}>')
_SIMPLE_END = re.compile(r"</([a-z][a-z0-9]*)>")
_USUAL = (BLOCKS | INLINE) - {"title", "textarea"}  # in some Pythons, no tags are parsed in these
_MOST_OPENINGS = 1 << 16  # of `<` in one unfinished tag, each of which the parser remembers


class HtmlPage(Document):
    format = "html"

    @cached_property
    def _parser(self) -> "_Blocks":
        field = (self.options.field or DEFAULT_FIELD).lower()
        return _Blocks(self.add, None if field == DEFAULT_FIELD else field)

    def feed(self, text: str, final: bool) -> None:
        parser = self._parser
        held, parser.rawdata = parser.rawdata, ""
        parser.feed(without_long_references(held + text))
        if parser.cdata_elem in ("script", "style"):  # only its end tag matters
            parser.rawdata = parser.rawdata[-100:]
        unfinished = parser.rawdata
        is_tag = unfinished[:1] == "<" and unfinished[1:2] != "!" and not parser.cdata_elem
        if len(unfinished) > MAX_RECORD_BYTES or (
            is_tag and unfinished.count("<") > _MOST_OPENINGS
        ):
            line = self.decoder.lines + 1 - unfinished.count("\n")
            self.fail(line, "a tag or a comment starts here, and does not end")
        if sum(map(len, parser.parts)) > MAX_RECORD_BYTES:
            parser.parts, parser.dropping = [], True
            self.add_bad(RECORD_TOO_LARGE)
        if final:
            self._finish(parser)

    def is_at_rest(self) -> bool:
        return not (self._parser.rawdata or "".join(self._parser.parts).strip())

    def _finish(self, parser: "_Blocks") -> None:
        if parser.rawdata.startswith("<") or parser.unseen in _UNSEEN:
            inside = f"<{parser.unseen}>" if parser.unseen else "a tag or a comment"
            warn(f"{self.name} ends inside {inside}, so the rest of it gives no text")
        else:
            parser.handle_data(parser.rawdata) if parser.cdata_elem else parser.close()
        parser.rawdata = ""
        parser.end_block()
        if parser.only and not parser.found:
            raise InputError(
                f"{self.name} is HTML with no element <{parser.only}>; "
                "leave out --field to read all of its text"
            )


class _Blocks(HTMLParser):
    """Gives out each block's text. With `only`, that inside the elements of this name."""

    cdata_elem: str | None

    def __init__(self, give: Callable[[str], None], only: str | None) -> None:
        super().__init__()
        self._give, self.only = give, only
        self.parts: list[str] = []
        self.unseen: str | None = None  # the element that is being passed over
        self.found = self.dropping = False
        self._unseen_depth = self._pre_depth = 0
        self._open = OpenElements()  # followed only if there is an `only`

    def handle_starttag(self, tag: str, attrs: list) -> None:
        if self.unseen in _READINGS and (tag in BLOCKS or tag in ("rb", *_READINGS)):
            self.unseen = None
        if self.unseen:
            self._unseen_depth += tag == self.unseen
        elif tag in _UNSEEN or tag in _READINGS:
            self.unseen, self._unseen_depth = tag, 1
        else:
            self._cross(tag, 1)

    def handle_endtag(self, tag: str) -> None:
        if self.unseen in _READINGS and (tag in BLOCKS or tag == "ruby"):
            self.unseen = None
        if not self.unseen:
            self._cross(tag, -1)
        elif tag == self.unseen:
            self._unseen_depth -= 1
            self.unseen = tag if self._unseen_depth else None

    def handle_data(self, data: str) -> None:
        if self.unseen or self.dropping or (self.only and self.only not in self._open):
            return
        if self._pre_depth:
            *lines, data = data.split("\n")
            for line in lines:
                self.parts.append(line)
                self.end_block()
        self.parts.append(data)

    def parse_starttag(self, i: int) -> int:
        """The base class parses attributes, which takes most of its time; none are needed."""
        simple = _SIMPLE_START.match(self.rawdata, i)
        if not (simple and simple[1] in _USUAL):
            return super().parse_starttag(i)
        self.handle_starttag(simple[1], [])
        return simple.end()

    def parse_endtag(self, i: int) -> int:
        if self.cdata_elem or not (simple := _SIMPLE_END.match(self.rawdata, i)):
            return super().parse_endtag(i)
        self.handle_endtag(simple[1])
        return simple.end()

    def updatepos(self, i: int, j: int) -> int:
        """The decoder counts lines already."""
        return j

    def parse_marked_section(self, i: int, report: bool = True) -> int:
        """As browsers do, `<![...>` is a comment. The base class raises on most."""
        closer = "]]>" if self.rawdata.startswith("<![CDATA[", i) else ">"
        end = self.rawdata.find(closer, i)
        return end + len(closer) if end >= 0 else -1

    def end_block(self) -> None:
        if text := "".join(self.parts).strip():
            self._give(single_spaced(text))
        self.parts, self.dropping = [], False

    def _cross(self, tag: str, step: int) -> None:
        if tag in BLOCKS or tag == self.only:
            self.end_block()
            if tag == "pre":
                self._pre_depth = max(self._pre_depth + step, 0)
            if self.only:
                (self._open.start if step > 0 else self._open.end)(tag)
                self.found |= tag == self.only
        elif tag in _SPACED:
            self.parts.append(" ")
