"""Which of a page's elements are open. HTML lets many end tags be left out."""

import sys
from collections import Counter

from streamlm.text.tags import BLOCKS

_VOID = ("br", "hr")
_ROWS = {"tr", "tbody", "tfoot"}
# By element, the start tags that end it.
_ENDED_BY = {
    "p": BLOCKS - {"br"},
    "head": {"body"},
    "li": {"li"},
    "option": {"option", "optgroup"},
    "tr": _ROWS,
    "thead": _ROWS - {"tr"},
    **dict.fromkeys(("dd", "dt"), {"dd", "dt"}),
    **dict.fromkeys(("td", "th"), {"td", "th", *_ROWS}),
}


class OpenElements:
    def __init__(self) -> None:
        self._stack: list[str] = []
        self._counts: Counter[str] = Counter()

    def __contains__(self, tag: str) -> bool:
        return self._counts[tag] > 0

    def start(self, tag: str) -> None:
        while self._stack and tag in _ENDED_BY.get(self._stack[-1], ()):
            self._pop()
        if tag not in _VOID:
            self._stack.append(sys.intern(tag))
            self._counts[tag] += 1

    def end(self, tag: str) -> None:
        """Those inside it end too."""
        if tag in self:
            while self._pop() != tag:
                pass

    def _pop(self) -> str:
        self._counts[tag := self._stack.pop()] -= 1
        return tag
