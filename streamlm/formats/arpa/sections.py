"""Reads ARPA text leniently: its header, its sections and their rows."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from streamlm.base.errors import InputError
from streamlm.base.settings import MAX_ORDER
from streamlm.formats import line_parser
from streamlm.formats.arpa.entries import Rows
from streamlm.formats.file_words import FileWords
from streamlm.formats.line_blocks import Block
from streamlm.text.decoder import count_lines

_DATA = re.compile(rb"^[ \t]*\\data\\[ \t]*\n", re.MULTILINE)
_SIZE = re.compile(rb"\s*ngram[ \t]+(\d{1,9})[ \t]*=[ \t]*(\d{1,18})[ \t]*\n")
_MARK = re.compile(rb"\n[ \t]*(\\.*)")
_SECTION = re.compile(rb"\\(\d{1,9})-grams:")
_LOOKALIKE = re.compile(rb"\s*([qi])ARPA\b")
_LOOKALIKE_KINDS = {b"q": "quantised (qARPA)", b"i": "intermediate (iARPA)"}
_PROBLEMS = {
    line_parser.NEW_WORD: "{word!r} is not among the 1-grams; add it there, or remove this line",
    line_parser.BAD_PROBABILITY: "it does not start with a log probability; mend or remove it",
    line_parser.POSITIVE: "a log probability cannot be above 0; mend or remove it",
    line_parser.BAD_BACKOFF: (
        "after {order} word(s) only a back-off may follow, which is a number up to "
        f"{line_parser.LARGEST_BACKOFF}; mend or remove it"
    ),
    line_parser.FEW_WORDS: "it has too few words for a {order}-gram; is the file cut short?",
    line_parser.MANY_FIELDS: "it has too many fields for a {order}-gram; mend or remove it",
}


def is_arpa(first: Block) -> bool:
    """Whether a file's first block opens an ARPA file. What only looks like one is refused."""
    if not _DATA.search(first.text):
        return False
    if lookalike := _LOOKALIKE.match(first.text):
        raise InputError(
            f"{first.file} is in IRSTLM's {_LOOKALIKE_KINDS[lookalike[1]]} format, which is not "
            "ARPA; give the plain ARPA file of that model"
        )
    return True


class ArpaReader:
    """`sections` gives (order, lines), orders ascending, and checks that `\\end\\` is there."""

    def __init__(self, blocks: Iterator[Block]) -> None:
        first = next(blocks)
        opening = _DATA.search(first.text)
        assert opening
        self.name, self.preamble = first.file, first.text[: opening.start()]
        self.header: list[int] = []
        at = opening.end()
        while size := _SIZE.match(first.text, at):
            if int(size[1]) != len(self.header) + 1:
                raise first.error(size.start(1), f"expected `ngram {len(self.header) + 1}=` here")
            if len(self.header) == MAX_ORDER:
                raise first.error(size.start(1), f"a model's order is at most {MAX_ORDER}")
            self.header.append(int(size[2]))
            at = size.end()
        if not self.header:
            raise first.error(opening.start(), "a line such as `ngram 1=100` must follow")
        self._blocks = chain([first.part(at)], blocks)

    def sections(self) -> Iterator[tuple[int, Block]]:
        order = 0
        for block in self._blocks:
            start = 0
            marks = _MARK.finditer(b"\n" + block.text) if b"\\" in block.text else ()
            for mark in marks:
                yield from self._lines(order, block.part(start, mark.start()))
                if mark[1].strip() == b"\\end\\":
                    return
                section = _SECTION.fullmatch(mark[1].strip())
                if not section or not order < int(section[1]) <= len(self.header):
                    raise block.error(mark.start(), self._expectation(order))
                order, start = int(section[1]), mark.end()
            yield from self._lines(order, block.part(start) if start else block)
        raise InputError(
            f"{self.name} is cut short: it stops at line {block.line_at(len(block.text)) - 1}, "
            "with no \\end\\; copy or download it again"
        )

    def _lines(self, order: int, block: Block) -> Iterator[tuple[int, Block]]:
        if block.text and not block.text.isspace():
            if not order:
                raise block.error(len(block.text) - len(block.text.lstrip()), self._expectation(0))
            yield order, block

    def _expectation(self, order: int) -> str:
        mark = f"\\{order + 1}-grams:" if order < len(self.header) else "\\end\\"
        return f"by the header, {mark} should come next"


def parse_rows(order: int, block: Block, words: FileWords) -> Rows:
    """Only unigrams bring new words, so threads may parse the other orders together."""
    room = min(count_lines(block.text), len(block.text) // (2 * order)) + 1
    ids, values = np.empty((room, order), np.uint32), np.empty((2, room), np.int64)
    size, place = words.parse(line_parser.parse_arpa, block.text, ids, values, learning=order == 1)
    if size < 0:
        word = b"".join(block.text[place : place + 100].split()[:1]).decode(errors="replace")
        raise block.error(place, _PROBLEMS[size].format(order=order, word=word))
    words.to_ids(ids[:size])
    return Rows(ids[:size], values[0, :size], values[1, :size])
