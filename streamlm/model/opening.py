"""An open model: its reader, its writer, and its life from opening to closing."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from streamlm.base.errors import ModelError, NotAModelError
from streamlm.base.resources import DEFAULT_MEMORY, Resources
from streamlm.base.settings import Settings
from streamlm.base.twins import reduce_to_twin
from streamlm.estimators.registry import parse_estimator
from streamlm.kinds import kind_of, open_scorer
from streamlm.query.reader import Reader
from streamlm.query.short_ways import QuickQuestions
from streamlm.store.database import ARPA_HAS_NO_COUNTS
from streamlm.text.sources import PathLike
from streamlm.text.subwords import chosen_tokenizer

if TYPE_CHECKING:
    from streamlm.store.writer import Writer


Paths = PathLike | Iterable[PathLike]
MinCount = str | int | Sequence[int]


class OpenModel(QuickQuestions):
    def __init__(
        self,
        path: PathLike,
        estimator: str | None = None,
        *,
        memory: str | int = DEFAULT_MEMORY,
        threads: int | None = None,
        tokenizer: str | None = None,
    ) -> None:
        self.path, self._given_path = Path(path), Path(path).absolute()
        self._estimator, self._resources = estimator, resources_for(estimator, memory, threads)
        scorer = partial(open_scorer, spec=estimator, resources=self._resources)
        self._reader = Reader(self._given_path, scorer, self._resources)
        try:
            self.refresh()
        except NotAModelError:
            from streamlm.formats.foreign import foreign_reader

            reader = foreign_reader(self._given_path, scorer, self._resources)
            if reader is None:
                raise
            self._reader = reader
            self.refresh()
        if tokenizer is not None:
            self._take_tokenizer(chosen_tokenizer(tokenizer, lent=True))

    def refresh(self) -> None:
        """See other processes' commits now. They show within a second anyway."""
        with self._reader.latest():
            pass

    @property
    def settings(self) -> Settings:  # type: ignore[override]
        return self._reader.current_settings()

    def close(self) -> None:
        """Let go of the file and the cache. A later call opens them again."""
        self._reader.close()

    def __reduce__(self) -> tuple:
        reopen = partial(type(self), **asdict(self._resources), tokenizer=self._reader.tokenizer)
        return reduce_to_twin(self, reopen, self._given_path, self._estimator)

    def __repr__(self) -> str:
        from streamlm.operations.summary import summary_of

        summary = summary_of(self._reader.path, self._estimator, self.settings.tokenizer)
        return f"<Model {str(self.path)!r}: {summary}>"

    def _take_tokenizer(self, tokenizer: str) -> None:
        with self._reader.latest() as (snapshot, _):
            if kind_of(snapshot.state).knows_its_tokenizer:
                self.settings.require(self.path, tokenizer=tokenizer)
                return
        self._reader.tokenizer = tokenizer
        self.close()
        self.refresh()

    def _require_own_file(self) -> None:
        if self._reader.path != self._given_path:
            raise ModelError(ARPA_HAS_NO_COUNTS.format(self.path))

    @contextlib.contextmanager
    def _writer(self) -> Iterator["Writer"]:
        from streamlm.store.writer import write_model

        self._require_own_file()
        try:
            with write_model(self._reader.path, self._resources) as writer:
                yield writer
        finally:
            self._reader.fresh_until = 0.0


def resources_for(
    estimator: str | None = None, memory: str | int = DEFAULT_MEMORY, threads: int | None = None
) -> Resources:
    """Checks the options that a model is opened with."""
    if estimator is not None:
        parse_estimator(estimator)
    return Resources.of(memory, threads)


class Opened(NamedTuple):
    reader: Reader
    given_path: Path  # absolute; for an ARPA file it is not the reader's
    estimator: str | None


def opened(model: OpenModel) -> Opened:
    """What the parts that build on a model need of it. It is no method, since those are public."""
    return Opened(model._reader, model._given_path, model._estimator)
