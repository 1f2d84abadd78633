"""XML: a record for each element that `--field` names. Nothing outside the file is read."""

import re
from html.entities import html5
from typing import Any, NoReturn
from xml.parsers import expat

from streamlm.base.errors import InputError
from streamlm.text.documents.document import Document
from streamlm.text.fields import listed
from streamlm.text.layouts import RECORD_TOO_LARGE
from streamlm.text.pieces import MAX_RECORD_BYTES
from streamlm.text.tags import BLOCKS, INLINE

MOST_DEPTH = 10_000
_FREE_GROWTH, _MOST_GROWTH = 1 << 23, 10  # by entities: bytes, and times the file's size
_MOST_LISTED = 100
_LINES = BLOCKS | {"l", "lb"}
_WRAPPING = re.compile(r"\n[ \t]+")
_ROOT = "streamlm-root"  # put around a file that has no prolog, since it may have many roots


class XmlElements(Document):
    """The field is `name`, `parent.name`, or either with `@attribute` after it."""

    format = "xml"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        path, _, self._attribute = (self.options.field or "").partition("@")
        self._wanted = [_local(each) for each in re.split("[./]", path) if each]
        self._whole_name = _local(path)  # a name may hold a dot
        self._open: list[str] = []
        self._seen: dict[str, None] = {}
        self._depth = 0  # of the element whose text is being gathered; 0 outside any
        self._parts: list[str] = []
        self._attributes: dict[str, str] = {}
        self._size = self._fed = self._grown = 0
        self._after_end = self._found = self._wrapped = False
        parser = self._parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        if hasattr(parser, "SetReparseDeferralEnabled"):  # it would keep whole records waiting
            parser.SetReparseDeferralEnabled(False)
        parser.UseForeignDTD(True)  # so that `&nbsp;` reaches `_undeclared`; no DTD is read
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.SkippedEntityHandler = self._data, self._undeclared
        parser.ExternalEntityRefHandler = self._external

    def feed(self, text: str, final: bool) -> None:
        if not self._fed:
            text = text.lstrip()
            self._wrapped = not re.match(r"(?s)(?:<!--.*?-->\s*)?<(?:\?xml|!DOCTYPE)", text)
            text = f"<{_ROOT}>" * self._wrapped + text
        data = (text + f"</{_ROOT}>" * (final and self._wrapped)).encode()
        self._fed += len(data)
        try:
            self._parser.Parse(data, final)
        except expat.ExpatError as error:
            self._require_field()
            self.fail(error.lineno, f"this is not valid XML ({expat.ErrorString(error.code)})")
        if final or len(self._seen) > 2 or self._fed > 1 << 14:
            self._require_field()
        if not final and self._fed - self._parser.CurrentByteIndex > MAX_RECORD_BYTES:
            self._refuse("a tag or a comment starts here, and does not end")
        if final and not self._found:
            raise InputError(
                f"{self.name} has no element {self.options.field!r}; {self._present()}; "
                "choose one with --field"
            )

    def is_at_rest(self) -> bool:
        return not self._depth

    def _require_field(self) -> None:
        if not self.options.field:
            raise InputError(
                f"{self.name} is XML; name the element that holds the text with --field "
                f"({self._present()}), or give --field '' to read it with its tags"
            )

    def _present(self) -> str:
        return f"those present are {listed(name for name in self._seen if name != _ROOT)}"

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = _local(tag)
        self._open.append(name)
        self._grow(len(tag))
        if len(self._open) > MOST_DEPTH:
            self._refuse(f"elements are nested beyond the limit of {MOST_DEPTH:,}")
        if self._depth:
            # <w>red</w><w>fox</w> are two words, but <b>r</b><i>ed</i> is one.
            if name in _LINES or (self._after_end and name not in INLINE):
                self._parts.append("\0" if name in _LINES else " ")
            self._after_end = False
            return
        if not self._found and len(self._seen) < _MOST_LISTED:
            self._seen[tag] = None
            self._seen |= dict.fromkeys(f"{tag}@{key}" for key in attributes if self._attribute)
        wanted = self._wanted
        is_named = name == self._whole_name or self._open[-len(wanted) :] == wanted
        if self._attribute:
            if (is_named or not wanted) and self._attribute in attributes:
                self._found = True
                self._grow(len(attributes[self._attribute]))
                self.add(attributes[self._attribute], attributes)
        elif is_named and wanted:
            self._depth, self._attributes, self._found = len(self._open), attributes, True
            self._parts, self._size, self._after_end = [], 0, False

    def _end(self, _tag: str) -> None:
        if len(self._open) == self._depth:
            self._depth = 0
            self._add_element()
        elif self._depth and self._open[-1] in _LINES:
            self._parts.append("\0")
        self._open.pop()
        self._after_end = True

    def _add_element(self) -> None:
        if self._size > MAX_RECORD_BYTES:
            self.add_bad(RECORD_TOO_LARGE)
            return
        # An indented line was wrapped by whoever laid out the XML; others are the text's own.
        text = "".join(self._parts)
        if "\n" in text or "\0" in text:
            lines = _WRAPPING.sub(" ", text).split("\0")
            # A blank line keeps the `words` tokeniser from joining two blocks.
            text = "\n\n".join(filter(None, map(str.strip, lines)))
        keeps = self.options.keep_records
        self.add(text, {**self._attributes, self._open[-1]: text} if keeps else None)

    def _data(self, text: str) -> None:
        self._grow(len(text))
        if self._depth:
            self._size, self._after_end = self._size + len(text), False
            if self._size <= MAX_RECORD_BYTES:
                self._parts.append(text)
            else:
                self._parts.clear()

    def _grow(self, size: int) -> None:
        self._grown += size
        if self._grown > _FREE_GROWTH + _MOST_GROWTH * self._fed:
            self._refuse(f"entities expand beyond the limit of {_MOST_GROWTH} times the file")

    def _undeclared(self, entity: str, is_parameter: bool) -> None:
        if f"{entity};" in html5 and not is_parameter:
            self._data(html5[f"{entity};"].replace("\xa0", " "))
        elif self._depth:
            self._refuse(f"the entity &{entity}; is not declared in the file itself")

    def _external(self, _context: Any, _base: Any, address: str | None, _public: Any) -> NoReturn:
        self._refuse(f"an entity stands for {address!r}, and external entities are never read")

    def _refuse(self, problem: str) -> NoReturn:
        self._require_field()
        self.fail(self._parser.CurrentLineNumber, problem)


def _local(name: str) -> str:
    return name.rpartition(":")[2].lower()
