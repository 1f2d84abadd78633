"""Scores text on a cluster. Each worker opens the model itself."""

import contextlib
import os
import pickle
import threading
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from streamlm.base import progress
from streamlm.base.errors import InputError, UsageError
from streamlm.base.settings import Settings
from streamlm.base.twins import forget_twins
from streamlm.distributed.cluster import Cluster, open_cluster
from streamlm.distributed.parts import bundled, for_workers, is_shared, part_size
from streamlm.query.line_scores import Results, score_canonical
from streamlm.query.questions import Questions, view_of
from streamlm.query.results import Evaluation
from streamlm.text.file_parts import FilePart, read_part, split_file
from streamlm.text.pieces import Piece, ReadOptions
from streamlm.text.sources import PathLike, list_files, read_file

# The most text for one task. The client holds a few tasks' results, which are larger than it.
_EVALUATED_BYTES = 16 << 20
_SCORED_BYTES = 2 << 20
_SCORED_BY_WORD_BYTES = 256 << 10

Share = list[FilePart] | bytes  # for the worker to read, or whole lines that the client has read


class Job(NamedTuple):
    key: str
    pickled: bytes  # the model, or what holds it: paths and options, not content
    reading: ReadOptions

    def opened(self) -> Any:
        """A worker keeps it open, and its cache warm, from task to task."""
        with _opening:
            if self.key not in _subjects:
                _subjects.clear()
                forget_twins()
                _subjects[self.key] = pickle.loads(self.pickled)
            return _subjects[self.key]

    def documents(self, share: Share, settings: Settings) -> Iterator[Iterable[bytes]]:
        if isinstance(share, bytes):
            yield [share]
        else:
            for part in share:
                yield (piece.text for piece in read_part(part, settings, self.reading))


_subjects: dict[str, Any] = {}
_opening = threading.Lock()


def evaluate_on_cluster(
    model: Questions,
    paths: PathLike | Iterable[PathLike],
    reading: ReadOptions,
    workers: int | None,
    scheduler: str | None,
) -> Evaluation:
    files = list_files(paths)
    with view_of(model) as view:
        scorer = view.scorer
        total = Evaluation(matched_orders=[0] * model.order, caveat=scorer.caveat)
        remembers = model.settings.unbroken or scorer.document_scorer() != scorer.score
    if remembers and not all(map(is_shared, files)):
        raise InputError(
            "each line's score here depends on the lines before it, so a pipe cannot be shared "
            "among workers; give files, or leave out --workers and --scheduler"
        )
    with started(model, reading, workers, scheduler) as (cluster, job):
        shared = sum(os.path.getsize(path) for path in files if is_shared(path))
        size = part_size(shared, cluster.threads, _EVALUATED_BYTES)
        if remembers:
            cut = (split_file(for_workers(f), model.settings, reading, 1 << 62) for f in files)
            shares: Iterable[Share] = bundled(chain.from_iterable(cut), size)
        else:
            shares = shares_of(files, model.settings, reading, size)
        progress.begin("scoring", None, "tokens")
        for part in cluster.map(partial(_evaluate, job), shares):
            _add(total, part)
            progress.advance(part.tokens)
    return total if total.tokens else model.evaluate([])  # which explains the lack


def score_on_cluster(
    model: Questions,
    paths: PathLike | Iterable[PathLike],
    reading: ReadOptions,
    workers: int | None,
    scheduler: str | None,
    *,
    words: bool,
    ranks: bool = False,
) -> Iterator[Results]:
    """What `score_file` gives, in the same order."""
    size = _SCORED_BY_WORD_BYTES if words else _SCORED_BYTES
    reading = replace(reading, by_line=True)
    shares = shares_of(list_files(paths), model.settings, reading, size)
    with started(model, reading, workers, scheduler) as (cluster, job):
        yield from cluster.map(partial(_score, job, words, ranks), shares)


@contextlib.contextmanager
def started(
    subject: object, reading: ReadOptions, workers: int | None, scheduler: str | None
) -> Iterator[tuple[Cluster, Job]]:
    if reading.table:
        raise UsageError("Dask does not read tables; leave out --workers and --scheduler")
    job = Job(uuid.uuid4().hex, pickle.dumps(subject), reading)
    with open_cluster(workers, scheduler) as cluster:
        try:
            yield cluster, job
        finally:
            if not cluster.is_local:
                cluster.on_each_worker(partial(_let_go, job.key))


def shares_of(
    files: list[str], settings: Settings, reading: ReadOptions, size: int
) -> Iterator[Share]:
    """In order. The client reads pipes, and large files that cannot be cut, such as compressed."""
    waiting: list[FilePart] = []
    for path in files:
        parts = split_file(for_workers(path), settings, reading, size) if is_shared(path) else []
        if len(parts) > 1 or (parts and parts[0].size <= size):
            waiting += parts
        else:
            yield from bundled(waiting, size)
            waiting = []
            yield from whole_lines(read_file(path, settings, reading), size)
    yield from bundled(waiting, size)


def whole_lines(pieces: Iterator[Piece], size: int) -> Iterator[bytes]:
    text = bytearray()
    while True:
        with progress.paused():
            piece = next(pieces, None)
        if piece is None:
            break
        text += piece.text
        while cut := text.find(b"\n", size) + 1:
            yield bytes(text[:cut])
            del text[:cut]
    if text:
        yield bytes(text)


def _evaluate(job: Job, share: Share) -> Evaluation:
    model = job.opened()
    with view_of(model) as view:
        return view.evaluate(job.documents(share, model.settings))


def _score(job: Job, words: bool, ranks: bool, share: Share) -> Results:
    model = job.opened()
    text = b"".join(chain.from_iterable(job.documents(share, model.settings)))
    return score_canonical(model, text, words=words, ranks=ranks)


def _add(total: Evaluation, part: Evaluation) -> None:
    for name in ("log10_prob", "log10_prob_excluding_oov", "sentences", "tokens", "oov"):
        setattr(total, name, getattr(total, name) + getattr(part, name))
    for order, tokens in enumerate(part.matched_orders):
        total.matched_orders[order] += tokens


def _let_go(key: str) -> None:
    _subjects.pop(key, None)
    forget_twins()
