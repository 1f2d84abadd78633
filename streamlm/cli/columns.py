"""Plain-text tables of figures."""

from collections.abc import Sequence


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])])
        for first, *others in rows
    ]


def figure(value: float | None, style: str) -> str:
    """A number in this format, or a dash if there is none."""
    return "-" if value is None or value != value else format(value, style)
