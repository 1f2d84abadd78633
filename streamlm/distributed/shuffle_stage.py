"""The second stage: count a batch of ids, and file its n-grams by share."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamlm.counting.batch import Batch
from streamlm.counting.counts import Counts
from streamlm.counting.keys import key_width, search_keys
from streamlm.distributed.number_stage import TokenFile
from streamlm.distributed.ranges import Share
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


def count(folder: Path, order: int, id_limit: int, shares: list[Share], span: Span) -> Path:
    """Returns a run: a file with a segment of raw counts for each share."""
    path, start = fresh_path(folder, RUN), max(span.start - order, 0)
    batch = Batch(span.file.ids(start, span.stop), order, id_limit, span.start - start)
    write_run(path, _by_share(batch, shares))
    return path


def _by_share(batch: Batch, shares: list[Share]) -> Iterator[Iterator[Counts]]:
    """The chunks of each, to be read in turn. A family that is cut is still walked only once."""
    for families, group in groupby(shares, lambda share: share.families):
        chunks = batch.chunks(families)
        left_over: list[Counts] = []
        for share in group:
            yield _up_to(share.ends(key_width(batch.order))[1:], chunks, left_over)


def _up_to(key: np.ndarray, chunks: Iterator[Counts], left_over: list[Counts]) -> Iterator[Counts]:
    while (chunk := left_over.pop() if left_over else next(chunks, None)) is not None:
        if cut := int(search_keys(chunk.keys, key, after=True)[0]):
            yield chunk.part(0, cut)
        if cut < len(chunk.keys):
            left_over.append(chunk.part(cut, len(chunk.keys)))
            return
