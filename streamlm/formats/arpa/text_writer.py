"""Writes ARPA text strictly, wherever the numbers come from."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import ModelError, warn
from streamlm.base.ids import BOS, EOS
from streamlm.base.resources import Resources
from streamlm.formats.arpa.stored_probabilities import LOG10_FLOOR
from streamlm.formats.line_renderer import UNITS_PER_LOG10, WordBytes, arpa_lines, pieces_of
from streamlm.formats.output import compressor_for, open_for_lines

LOG10_OF_ZERO = -99.0
QUANTISED_REMARK = b"# quantised by streamlm\n"
# KenLM needs a second order. A model without bigrams lists this one, as backing off scores it.
FILLER_BIGRAMS = np.array([[BOS, EOS]], np.uint32)
_KENLM_ORDERS = range(2, 7)


class ArpaRows(NamedTuple):
    """Some n-grams of one order."""

    ids: np.ndarray  # uint32[n, order], in reading order
    log10_probs: np.ndarray  # -inf is written as -99, and what rounding lifted above 0 as 0
    log10_backoffs: np.ndarray | None  # None is all 0; the top order's are not written


def log10_of(values: np.ndarray) -> np.ndarray:
    """A weight that rounding took below 0 counts as 0."""
    with np.errstate(divide="ignore"):
        return np.log10(np.maximum(values, 0))


def write_arpa(
    output: Path,
    names: np.ndarray,
    header: list[int],
    sections: Iterable[Iterable[ArpaRows]],
    resources: Resources,
    *,
    force: bool,
    least: int = 2,
    quantised: bool = False,
) -> list[int]:
    """`names` holds the words by id, and `header` how many rows each section will give.

    The caller sees to it that `<s>`, `</s>`, `<unk>` and every n-gram's prefix are among the rows.
    Empty top orders are left out, down to the order `least`. Returns the header as written.
    """
    while len(header) > least and not header[-1]:
        header = header[:-1]
    if len(header) not in _KENLM_ORDERS:
        warn(f"{output} has order {len(header)}, and KenLM as usually built loads only 2 to 6")
    compress, spellings = compressor_for(output), WordBytes.of(names)

    def render(rows: ArpaRows) -> tuple[int, bytes]:
        size, order = rows.ids.shape
        backoffs = None
        # pyctcdecode drops the words that have no back-off column.
        if order < len(header) or order == 1:
            backoffs = to_units(
                np.zeros(size) if rows.log10_backoffs is None else rows.log10_backoffs
            )
        probs = np.minimum(to_units(rows.log10_probs), 0)
        return size, compress(arpa_lines(spellings, rows.ids, probs, backoffs))

    with open_for_lines(output, force=force) as write:
        progress.begin("writing ARPA", sum(header))
        sizes = "".join(f"ngram {order}={size}\n" for order, size in enumerate(header, 1))
        write(compress(QUANTISED_REMARK * quantised + f"\\data\\\n{sizes}".encode()))
        for order, (promised, section) in enumerate(zip(header, sections, strict=False), 1):
            write(compress(f"\n\\{order}-grams:\n".encode()))
            written = 0
            for size, text in resources.map(render, _in_pieces(section)):
                write(text)
                written += size
                progress.advance(size)
            if written != promised:
                raise ModelError(
                    f"the model gave {written:,} {order}-grams for {output}, though it says it has "
                    f"{promised:,}; run `streamlm check` on it"
                )
        write(compress(b"\n\\end\\\n"))
    return header


def to_units(log10s: np.ndarray) -> np.ndarray:
    """int64: the logarithms as they are written, in units of the last decimal."""
    if not np.isfinite(log10s).all():
        if not (log10s < np.inf).all():
            raise ModelError("a probability is not a number; run `streamlm check` on the model")
        log10s = np.where(np.isfinite(log10s), log10s, LOG10_OF_ZERO)
    floored = np.maximum(log10s, LOG10_FLOOR, dtype=np.float64)
    return np.rint(floored * UNITS_PER_LOG10).astype(np.int64)


def _in_pieces(section: Iterable[ArpaRows]) -> Iterator[ArpaRows]:
    for ids, probs, backoffs in section:
        for span in pieces_of(len(ids)):
            yield ArpaRows(ids[span], probs[span], None if backoffs is None else backoffs[span])
