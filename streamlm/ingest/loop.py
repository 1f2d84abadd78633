"""Reads sources into a learner."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass

from streamlm.ingest.learner import Ingested, Learner
from streamlm.text.reading import ReadOptions
from streamlm.text.sources import PathLike, list_files, read_file
from streamlm.text.tokenizers import Line, canonical_texts


@dataclass(frozen=True)
class IngestOptions:
    reading: ReadOptions
    again: bool
    dedupe: bool
    commit_every: float | None
    stop: threading.Event


def ingest_lines(learner: Learner, lines: Iterable[Line], *, dedupe: bool) -> Ingested:
    stream = learner.new_stream()
    for text in canonical_texts(lines, learner.settings, one_line_each=False):
        learner.add(text, stream)
        if learner.commit_is_due:
            learner.commit()
    learner.commit()
    return learner.committed


def ingest_paths(
    learner: Learner, paths: PathLike | Iterable[PathLike], options: IngestOptions
) -> Ingested:
    for path in list_files(paths):
        stream = learner.new_stream()
        for piece in read_file(path, learner.settings, options.reading):
            learner.add(piece.text, stream)
            if learner.commit_is_due:
                learner.commit()
    learner.commit()
    return learner.committed
