"""The public face. Methods import what only they need, so that a query starts quickly."""

import contextlib
import threading
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from streamlm.base.errors import ModelError, NotAModelError, UsageError
from streamlm.base.resources import DEFAULT_MEMORY, Resources
from streamlm.base.settings import Settings
from streamlm.base.twins import reduce_to_twin
from streamlm.estimators.registry import parse_estimator
from streamlm.kinds import Need, has, kind_of, open_learner, open_scorer
from streamlm.query.questions import Questions
from streamlm.query.reader import Reader
from streamlm.query.short_ways import QuickQuestions
from streamlm.store.database import ARPA_HAS_NO_COUNTS
from streamlm.text.pieces import ReadOptions
from streamlm.text.remote import is_url
from streamlm.text.sources import PathLike, existing_paths, list_files, read_documents
from streamlm.text.subwords import chosen_tokenizer
from streamlm.text.tokenizers import Line, canonical_texts

if TYPE_CHECKING:
    from datetime import timedelta

    from streamlm.filtering.overlap import Overlap
    from streamlm.filtering.selection import Selected
    from streamlm.ingest.learner import Ingested
    from streamlm.operations.prune import Pruned
    from streamlm.store.writer import Writer
    from streamlm.tuning.tuner import Tuned

Paths = PathLike | Iterable[PathLike]
MinCount = str | int | Sequence[int]


class _Unstated(str):
    """A default that can be told from the same value given by the caller."""


class Model(QuickQuestions):
    """A model file, a sharded folder, ARPA or a KenLM binary. Safe in threads, and picklable.

    `estimator` is `NAME[:key=value,...]`; by default the model's own, which starts as `mkn`.
    `memory` bounds the cache, and the process while it writes. `tokenizer` splits the text for
    another toolkit's model, which records none.
    """

    def __init__(
        self,
        path: PathLike,
        estimator: str | None = None,
        *,
        memory: str | int = DEFAULT_MEMORY,
        threads: int | None = None,
        tokenizer: str | None = None,
    ) -> None:
        if estimator is not None:
            parse_estimator(estimator)
        self.path, self._given_path = Path(path), Path(path).absolute()
        self._estimator, self._resources = estimator, Resources.of(memory, threads)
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

    @classmethod
    def create(
        cls,
        path: PathLike,
        order: int = 5,
        *,
        tokenizer: str = "whitespace",
        lowercase: bool = False,
        map_numbers: bool = False,
        unbroken: bool = False,
        lines: bool = False,
        vocab: Iterable[str] | PathLike | None = None,
        keep_listed_numbers: bool = False,
        bloom: bool = False,
        bloom_capacity: int | None = None,
        shards: int | None = None,
        half_life: str | int | None = None,
        window: "str | int | timedelta | None" = None,
        **opening: Any,
    ) -> Self:
        """A new, empty model. With `vocab`, words or their file, all other words are `<unk>`.

        `opening` takes `estimator`, `memory` and `threads`.
        """
        from streamlm.operations.create import create_model

        spelling = {"tokenizer": tokenizer, "lowercase": lowercase, "map_numbers": map_numbers}
        storage = {"bloom": bloom, "bloom_capacity": bloom_capacity, "shards": shards}
        fixed: dict[str, Any] = {**spelling, **storage, "unbroken": unbroken, "vocab": vocab}
        fixed["keep_listed_numbers"] = keep_listed_numbers
        create_model(
            Path(path), order=order, lines=lines, half_life=half_life, window=window, **fixed
        )
        return cls(path, **opening)

    @classmethod
    def import_files(
        cls,
        path: PathLike,
        sources: Paths,
        *,
        order: int | None = None,
        years: str | int | Sequence[int] | None = None,
        encoding: str | None = None,
        force: bool = False,
        memory: str | int = DEFAULT_MEMORY,
        threads: int | None = None,
    ) -> Self:
        """A new model from ARPA, a KenLM trie, count files, Web1T or Google Books Ngrams."""
        from streamlm.operations.import_ import import_model

        resources = Resources.of(memory, threads)
        options: dict[str, Any] = {"order": order, "years": years, "encoding": encoding}
        import_model(Path(path), sources, resources, force=force, **options)
        return cls(path, memory=memory, threads=threads)

    @classmethod
    def merge(
        cls,
        models: Iterable[PathLike],
        output: PathLike,
        *,
        force: bool = False,
        memory: str | int = DEFAULT_MEMORY,
        threads: int | None = None,
    ) -> Self:
        """A new model that is the sum of these: the model of all their text."""
        from streamlm.operations.merge import merge_models

        resources = Resources.of(memory, threads)
        merge_models([Path(each) for each in models], Path(output), resources, force=force)
        return cls(output, memory=memory, threads=threads)

    def ingest(
        self,
        lines: Iterable[Line],
        *,
        dedupe: bool = False,
        max_size: str | int | None = None,
        half_life: str | int | None = None,
    ) -> "Ingested":
        """Add sentences, each a string or a list of tokens. They are committed on return."""
        from streamlm.ingest.ingestion import Ingestion, IngestOptions

        with self._writer() as writer:
            learner = open_learner(writer, max_size, half_life)
            return Ingestion(learner, IngestOptions(dedupe=dedupe)).take_lines(lines)

    def ingest_files(
        self,
        paths: Paths,
        *,
        encoding: str | None = None,
        field: str | None = None,
        strict: bool = False,
        skip_bad: bool = False,
        table: str | None = None,
        again: bool = False,
        dedupe: bool = False,
        follow: bool = False,
        commit_every: float | None = None,
        stop: threading.Event | None = None,
        max_size: str | int | None = None,
        half_life: str | int | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        min_count: MinCount | None = None,
    ) -> "Ingested":
        """Add what has not been added yet of files and folders; `-` is standard input.

        With `follow` it reads on until `stop` is set. `workers` or `scheduler` runs it on Dask.
        """
        from streamlm.ingest.follower import Follower
        from streamlm.ingest.ingestion import Ingestion, IngestOptions

        reading = ReadOptions(encoding, field, strict, follow, skip_bad=skip_bad, table=table)
        on_cluster = workers is not None or scheduler is not None
        if on_cluster and (follow or dedupe or commit_every or max_size or half_life or table):
            raise UsageError(
                "on Dask, leave out follow, dedupe, commit-every, max-size, half-life and table"
            )
        if min_count is not None and not on_cluster:
            raise UsageError("min-count applies only on Dask; ingest, and then use `prune`")
        named = existing_paths(paths)
        if follow and any(map(is_url, named)):
            raise UsageError("a URL cannot be followed; leave out follow, and run it now and then")
        with self._writer() as writer:
            if on_cluster:
                from streamlm.distributed.cluster_ingest import ingest_on_cluster

                return ingest_on_cluster(
                    writer, named, reading, workers, scheduler, again=again, min_count=min_count
                )
            options = IngestOptions(reading, again, dedupe, commit_every, stop or threading.Event())
            ingestion = Ingestion(open_learner(writer, max_size, half_life), options)
            if table:
                from streamlm.ingest.sql_tables import take_tables

                added = take_tables(ingestion, named)
            else:
                added = Follower(ingestion, named).run() if follow else ingestion.take_files(named)
            added.skipped = reading.skipped.count
            return added

    def forget(self, lines: Iterable[Line]) -> "Ingested":
        """Subtract sentences exactly. If they were not ingested, nothing changes."""
        from streamlm.operations.forget import forget

        with self._writer() as writer:
            return forget(writer, canonical_texts(lines, self.settings, one_line_each=False))

    def forget_files(self, paths: Paths, **reading: Any) -> "Ingested":
        """`reading` takes `encoding`, `field`, `strict` and `skip_bad`."""
        from streamlm.operations.forget import forget_files

        with self._writer() as writer:
            return forget_files(writer, existing_paths(paths), ReadOptions(**reading))

    def check(self) -> None:
        """Verify the whole model. Raises DamagedModelError."""
        from streamlm.formats.kenlm.mapped_model import read_model_or_binary
        from streamlm.operations.check import check_model

        with read_model_or_binary(self._reader.path) as snapshot:
            check_model(snapshot)

    @staticmethod
    def compile(*, threads: int | None = None) -> Path:
        """Compile every kernel now, for an image or a cluster. Gives the folder that keeps them."""
        from streamlm.operations.compile import compile_kernels

        return compile_kernels(threads)

    def backup(self, output: PathLike, *, force: bool = False) -> int:
        """Copy the latest commit, even beside a writer. Gives the copy's bytes."""
        from streamlm.operations.backup import back_up

        return back_up(self._given_path, Path(output), force=force)

    def compact(self, *, drop_filters: bool = False) -> None:
        """Merge the segments and shrink the file. A finished tiered model can drop its filters."""
        from streamlm.operations.compact import compact

        with self._writer() as writer:
            compact(writer, drop_filters=drop_filters)

    def upgrade(self) -> bool:
        """Convert a model of an earlier format, all or nothing. False if it is current already."""
        from streamlm.store.upgrade import upgrade

        with self._writer() as writer:
            return upgrade(writer)

    def prune(
        self,
        output: PathLike | None = None,
        *,
        min_count: MinCount | None = None,
        entropy: float | None = None,
        target_size: str | int | None = None,
        order: int | None = None,
        in_place: bool = False,
        dry_run: bool = False,
        force: bool = False,
    ) -> "Pruned":
        """Drop n-grams by order, by count, or by entropy under this model's estimator."""
        from streamlm.operations.prune import Goal, prune_model

        if in_place:
            self._require_own_file()
        goal, modes = Goal(min_count, entropy, target_size, order), (in_place, dry_run, force)
        try:
            return prune_model(*self._opening, goal, output, *modes)
        finally:
            self._reader.fresh_until = 0.0
            if in_place and order is not None:
                self.refresh()

    def export(
        self,
        output: PathLike,
        format: str | None = _Unstated("arpa"),
        *,
        min_count: MinCount | None = None,
        entropy: float | None = None,
        target_size: str | int | None = None,
        order: int | None = None,
        bits: float | None = None,
        quantize: int | None = None,
        force: bool = False,
    ) -> dict[str, Any]:
        """Write `arpa`, `nemo`, `counts`, `sqlite`, `bloom` (at `bits` per n-gram), `quantized`
        (at `quantize` bits per number) or `golomb` (with both), pruned if asked.

        Unless `format` is given, a suffix such as `.counts` picks it.
        """
        from streamlm.operations.export import Goal, export_model

        goal = Goal(min_count, entropy, target_size, order)
        request = output, None if isinstance(format, _Unstated) else format, goal
        return export_model(
            *self._opening,
            *request,
            settings=self.settings,
            bits=bits,
            quantize=quantize,
            force=force,
        )

    def tune(self, lines: Iterable[Line]) -> "Tuned":
        """Fit this model's estimator to held-out text, and store its parameters."""
        return self._tune([canonical_texts(lines, self.settings, one_line_each=False)])

    def tune_files(self, paths: Paths, **reading: Any) -> "Tuned":
        """`reading` takes `encoding`, `field`, `strict` and `skip_bad`."""
        return self._tune(read_documents(paths, self.settings, ReadOptions(**reading)))

    def untune(self) -> bool:
        """Drop this estimator's stored parameters. False if it had none."""
        from streamlm.tuning.tuner import untune

        with self._writer() as writer:
            return untune(writer, self._estimator)

    def select(
        self,
        paths: Paths,
        output: PathLike,
        *,
        rejected: PathLike | None = None,
        keep: str | float | None = None,
        max_perplexity: float | None = None,
        min_perplexity: float | None = None,
        against: "PathLike | Questions | None" = None,
        max_difference: float | None = None,
        max_overlap: str | float | None = None,
        n: int | None = None,
        plot: PathLike | None = None,
        force: bool = False,
        workers: int | None = None,
        scheduler: str | None = None,
        **reading: Any,
    ) -> "Selected":
        """Copy the lines or records that pass to a file or a folder, byte for byte and in order."""
        from streamlm.filtering.criteria import Criteria
        from streamlm.filtering.judge import Judge
        from streamlm.filtering.selection import select

        bounds = max_perplexity, min_perplexity, max_difference, max_overlap
        criteria = Criteria.of(*bounds, n=n, keep=keep, has_general=against is not None)
        with contextlib.ExitStack() as stack:
            if not isinstance(against, Questions | None):
                against = stack.enter_context(self._opened_alike(against))
            files = [each._given_path for each in (self, against) if isinstance(each, Model)]
            judge, options = Judge(self, against, criteria), ReadOptions(**reading)
            places = rejected, plot, force, workers, scheduler
            return select(judge, files, paths, options, output, *places)

    def overlap(self, lines: Iterable[Line], n: int | None = None) -> "Overlap":
        """For each line, how many of its n-grams the model has seen. `n` is at most the order."""
        from streamlm.filtering.overlap import OverlapCounter

        counter = OverlapCounter(self, n)
        texts = canonical_texts(lines, self.settings, one_line_each=True)
        return counter.result(counter.of_texts(texts))

    def overlap_files(self, paths: Paths, n: int | None = None, **reading: Any) -> "Overlap":
        """The same for each line or record of files and folders."""
        from streamlm.filtering.overlap import OverlapCounter

        counter = OverlapCounter(self, n)
        return counter.result(counter.of_files(list_files(paths), ReadOptions(**reading)))

    def count(self, ngram: Line) -> int:
        """How often the n-gram was seen."""
        from streamlm.operations.count import count_of

        with self._reader.latest() as (snapshot, view):
            return count_of(snapshot, view.lexicon, ngram)

    def adjusted_count(self, ngram: Line) -> float:
        """What this model's estimator makes of that count: C(h) p(w | h)."""
        from streamlm.operations.count import adjusted_count_of

        with self._reader.latest() as (snapshot, view):
            return adjusted_count_of(snapshot, view, ngram)

    def top(self, order: int | None = None, k: int = 20) -> list[tuple[str, int]]:
        """The k commonest n-grams of an order, by default bigrams, with their counts."""
        from streamlm.operations.top import commonest

        with self._reader.latest() as (snapshot, view):
            return commonest(snapshot, view.lexicon, order, k)

    def word_counts(self, min_count: int = 0, size: int | None = None) -> list[tuple[str, int]]:
        """The words with their counts, commonest first: at most `size`, none below `min_count`."""
        from streamlm.operations.vocab import word_counts

        with self._reader.latest() as (snapshot, view):
            return word_counts(snapshot, view.lexicon, min_count, size)

    def word_classes(self, size: int | None = None) -> list[list[str]]:
        """The words of each learned class, commonest first. `size` is 50, 150 or 500."""
        from streamlm.operations.word_classes import word_classes

        with self._reader.latest() as (snapshot, view):
            return word_classes(snapshot, view.lexicon, size)

    def counts_of_counts(
        self, held_out: Paths | None = None, **reading: Any
    ) -> list[dict[str, Any]]:
        """By order: how many n-grams have each count, and their Good-Turing adjusted counts.

        With `held_out` files, also how often those n-grams occur there.
        """
        from streamlm.operations.counts_of_counts import counts_of_counts

        with self._reader.latest() as (snapshot, view):
            return counts_of_counts(snapshot, view, held_out, ReadOptions(**reading))

    def info(self) -> dict[str, Any]:
        """What is in the model: the fields of `streamlm info --json`."""
        from streamlm.operations.info import describe

        with self._reader.latest() as (snapshot, _):
            return describe(snapshot)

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
        reopen = partial(type(self), memory=self._resources.memory, threads=self._resources.threads)
        reopen = partial(reopen, tokenizer=self._reader.tokenizer)
        return reduce_to_twin(self, reopen, self._given_path, self._estimator)

    def __repr__(self) -> str:
        from streamlm.operations.summary import summary_of

        summary = summary_of(self._reader.path, self._estimator, self.settings.tokenizer)
        return f"<Model {str(self.path)!r}: {summary}>"

    @property
    def _opening(self) -> tuple[Path, str | None, Resources]:
        return self._reader.path, self._estimator, self._resources

    def _opened_alike(self, path: PathLike) -> "Model":
        """Another model with these resources, and with this estimator if it has the choice."""
        memory, threads = self._resources.memory, self._resources.threads
        with Model(path, memory=memory, threads=threads) as model, model._reader.latest() as latest:
            estimator = self._estimator if has(latest[0].state, Need.COUNTS) else None
        return Model(path, estimator, memory=memory, threads=threads) if estimator else model

    def _take_tokenizer(self, tokenizer: str) -> None:
        with self._reader.latest() as (snapshot, _):
            if kind_of(snapshot.state).knows_its_tokenizer:
                return self.settings.require(self.path, tokenizer=tokenizer)
        self._reader.tokenizer = tokenizer
        self.close()
        return self.refresh()

    def _tune(self, documents: Iterable[Iterable[bytes]]) -> "Tuned":
        from streamlm.tuning.tuner import tune

        with self._writer() as writer:
            return tune(writer, self._estimator, documents)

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


class Opened(NamedTuple):
    reader: Reader
    given_path: Path  # absolute; for an ARPA file it is not the reader's
    estimator: str | None


def opened(model: Model) -> Opened:
    """What the parts that build on a model need of it. It is no method, since those are public."""
    return Opened(model._reader, model._given_path, model._estimator)
