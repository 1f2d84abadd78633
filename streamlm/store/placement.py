"""Where a segment lies in a `PageMemory`, and how its checksummed rows become pages there."""

from typing import NamedTuple

from streamlm.store.database import ROW_BYTES
from streamlm.store.page_memory import PAGE, PageMemory
from streamlm.store.segments import Segment


class Place(NamedTuple):
    first: int  # pages
    stop: int
    segment: Segment

    def load(self, memory: PageMemory, pages: list[int]) -> None:
        """Write some of its pages, which are ascending. The caller marks them as present."""
        origin, _, segment = self
        rows: list[int] = []
        spans = []  # the first page; its first row among `rows`; bytes in the stream, from and to
        for first, stop in _runs_of(pages):
            start, end = (first - origin) * PAGE, min((stop - origin) * PAGE, segment.info.size)
            if start < end:
                shared = bool(rows) and rows[-1] == start // ROW_BYTES
                spans.append((first, len(rows) - shared, start, end))
                rows += range(start // ROW_BYTES + shared, (end - 1) // ROW_BYTES + 1)
        found = segment.rows(rows) if rows else []
        for first, index, start, end in spans:
            parts = found[index : index + (end - 1) // ROW_BYTES - start // ROW_BYTES + 1]
            parts[-1] = parts[-1][: (end - 1) % ROW_BYTES + 1]
            parts[0] = parts[0][start % ROW_BYTES :]
            if sum(map(len, parts)) != end - start:
                raise segment.database.damaged("a segment is cut short")
            memory.write(first, parts)


def _runs_of(numbers: list[int]) -> list[list[int]]:
    """The first and the stop of each run of neighbours among ascending numbers."""
    if numbers and numbers[-1] - numbers[0] == len(numbers) - 1:
        return [[numbers[0], numbers[-1] + 1]]
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][1] == number:
            runs[-1][1] += 1
        else:
            runs.append([number, number + 1])
    return runs
