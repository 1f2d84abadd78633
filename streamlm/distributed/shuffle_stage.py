"""The second stage: count a batch of ids, and file its n-grams by range of families."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamlm.counting.batch import Batch
from streamlm.distributed.number_stage import TokenFile
from streamlm.store.loose import write_run
from streamlm.store.scratch import fresh_path

RUN = "run"  # the kind of scratch file
BYTES_PER_TOKEN = 12
_LEAST_TOKENS, _MOST_TOKENS = 1 << 12, 1 << 28  # in a batch


class Span(NamedTuple):
    """The n-grams that end at these places of a file."""

    file: TokenFile
    start: int
    stop: int


def spans_of(file: TokenFile, order: int, memory: int) -> Iterator[Span]:
    """Batches that fit in memory, even one that has all the uses of the file's commonest word."""
    per_follower = 12 * order + 8  # to sort the largest family
    tokens = max(
        (memory - per_follower * file.commonest) // BYTES_PER_TOKEN,
        memory // (BYTES_PER_TOKEN + per_follower),
        _LEAST_TOKENS,
    )
    spans = -(-(file.length - file.first) // min(tokens, _MOST_TOKENS))
    cuts = np.linspace(file.first, file.length, max(spans, 0) + 1).round().astype(int).tolist()
    return (Span(file, start, stop) for start, stop in pairwise(cuts))


def count(folder: Path, order: int, id_limit: int, ranges: list[range], span: Span) -> Path:
    """Returns a run: a file with a segment of raw counts for each range."""
    path, start = fresh_path(folder, RUN), max(span.start - order, 0)
    batch = Batch(span.file.ids(start, span.stop), order, id_limit, span.start - start)
    write_run(path, batch, ranges)
    return path
