"""Tells the layouts of count files apart, and gives them all as lines of words and a count."""

import re
from collections.abc import Iterator

from streamlm.base.errors import UsageError
from streamlm.formats.counts.google_books import ALL_YEARS, as_counts, books_layout
from streamlm.formats.line_blocks import Block

_LINES_SAMPLED = 200
_NUMBER = rb"[-+]?\d[^\t ]*"
_MANY_NUMBERS = re.compile(rb"(?!%b\t)[^\t]*(\t%b){2,}" % (_NUMBER, _NUMBER))


class CountFiles:
    def __init__(self, years: tuple[int, int] | None) -> None:
        self.years, self.has_books = years, False

    def read(self, first: Block, blocks: Iterator[Block]) -> Iterator[Block]:
        """`blocks` are all those of one file, and begin with `first`."""
        lines = list(filter(None, map(bytes.rstrip, first.text.split(b"\n", _LINES_SAMPLED)[:-1])))
        if layout := books_layout(lines):
            self.has_books = True
            return (as_counts(block, layout, self.years or ALL_YEARS) for block in blocks)
        if lines:
            self.refuse_years(first.file)
        if lines and all(map(_MANY_NUMBERS.fullmatch, lines)):
            raise first.error(
                first.text.index(lines[0]),
                "the lines have several columns of numbers, and all but the last would become "
                "words; keep only the words and the count, as `cut -f 1,2` does",
            )
        return blocks

    def refuse_years(self, name: str) -> None:
        if self.years:
            raise UsageError(f"{name} is no Google Books file, so it has no years; leave them out")
