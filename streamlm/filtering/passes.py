"""The passes over a task's sources: to judge, to copy, or both at once. Workers run them too."""

import contextlib
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamlm.base.errors import InputError
from streamlm.base.settings import Settings
from streamlm.filtering.copies import open_copy, require_copyable
from streamlm.filtering.journal import Outcome
from streamlm.filtering.judge import Judge
from streamlm.filtering.plan import Source, Task, stamp_of
from streamlm.formats.output import is_stream
from streamlm.query.line_scores import is_stored
from streamlm.text.decoder import count_lines
from streamlm.text.pieces import Piece, ReadOptions
from streamlm.text.pipeline import read_pieces
from streamlm.text.sources import FileStream, display_name, open_binary, read_file

Chosen = Generator[tuple[Source, Piece, np.ndarray], None, None]


class Choice(NamedTuple):
    """Which of a source's records to keep."""

    records: int
    bits: np.ndarray  # packed


class Passes(NamedTuple):
    judge: Judge
    reading: ReadOptions
    threads: int
    force: bool

    def verdicts(self, source: Source) -> Iterator[np.ndarray]:
        for piece, verdicts in self.judge.judged(self.read(source)):
            require_copyable(piece, source.name)
            yield verdicts

    def select(self, task: Task, note: Callable[[np.ndarray], object]) -> Outcome:
        """Judge and copy at once. `note` is given all verdicts."""
        is_awaited = any(map(is_stream, task.outputs))

        def chosen() -> Chosen:
            for source in task.sources:
                read_ahead = is_stored(source.path) or not is_awaited
                for piece, verdicts in self.judge.judged(self.read(source), read_ahead=read_ahead):
                    note(verdicts)
                    yield source, piece, verdicts["kept"]

        return self._write(task, chosen())

    def copy(self, task: Task, choices: list[Choice]) -> Outcome:
        """What an earlier pass chose."""
        # Only the records' ends matter now, so the cheapest tokeniser that accepts the text serves.
        tokenizer = self.judge.model.settings.tokenizer
        settings = Settings(tokenizer=tokenizer if tokenizer in ("whitespace", "ids") else "chars")

        def chosen() -> Chosen:
            for source, (records, bits) in zip(task.sources, choices, strict=True):
                done = 0
                for piece in self.read(source, settings):
                    start, done = done, done + count_lines(piece.text)
                    if done > records:
                        break
                    unpacked = np.unpackbits(bits[start // 8 : (done + 7) // 8]).view(bool)
                    yield source, piece, unpacked[start % 8 :][: done - start]
                if done != records or (source.stamp and stamp_of(source.path) != source.stamp):
                    raise InputError(
                        f"{source.name} changed while it was being read; run the command again, "
                        "on a file that nothing is writing to"
                    )

        return self._write(task, chosen())

    def read(self, source: Source, settings: Settings | None = None) -> Iterator[Piece]:
        settings = settings or self.judge.model.settings
        reading = replace(self.reading, by_line=True, keep_originals=True)
        if source.name == display_name(source.path):
            yield from read_file(source.path, settings, reading)
        else:  # the copy of a pipe
            with open_binary(source.path) as file:
                yield from read_pieces(FileStream(file), source.name, settings, reading)

    def _write(self, task: Task, chosen: Chosen) -> Outcome:
        in_folder = task.member is not None  # whose journal has settled what may be replaced
        kept = records = 0
        with contextlib.ExitStack() as stack:
            output, *rejected = (
                stack.enter_context(
                    open_copy(
                        path, self.threads, force=self.force or in_folder, keeps_name=in_folder
                    )
                )
                for path in task.outputs
            )
            stack.callback(chosen.close)  # it holds the models
            for source, piece, mask in chosen:
                output.add(piece, mask, source.name)
                for copy in rejected:
                    copy.add(piece, ~mask, source.name)
                kept, records = kept + int(np.count_nonzero(mask)), records + len(mask)
        return Outcome(kept, records - kept)
