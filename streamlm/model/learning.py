"""The methods that give a model text, to count, to forget or to be tuned on."""

import threading
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from streamlm.base.errors import UsageError
from streamlm.kinds import open_learner
from streamlm.model.opening import MinCount, OpenModel, Paths
from streamlm.text.pieces import ReadOptions
from streamlm.text.remote import is_url
from streamlm.text.sources import existing_paths, read_documents
from streamlm.text.tokenizers import Line, canonical_texts

if TYPE_CHECKING:
    from streamlm.ingest.learner import Ingested
    from streamlm.tuning.tuner import Tuned


class Learning(OpenModel):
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
        """`reading` takes `encoding`, `field`, `strict`, `skip_bad` and `table`."""
        from streamlm.operations.forget import forget_files

        with self._writer() as writer:
            return forget_files(writer, existing_paths(paths), ReadOptions.of(**reading))

    def tune(self, lines: Iterable[Line]) -> "Tuned":
        """Fit this model's estimator to held-out text, and store its parameters."""
        return self._tune([canonical_texts(lines, self.settings, one_line_each=False)])

    def tune_files(self, paths: Paths, **reading: Any) -> "Tuned":
        """`reading` takes `encoding`, `field`, `strict`, `skip_bad` and `table`."""
        return self._tune(read_documents(paths, self.settings, ReadOptions.of(**reading)))

    def untune(self) -> bool:
        """Drop this estimator's stored parameters. False if it had none."""
        from streamlm.tuning.tuner import untune

        with self._writer() as writer:
            return untune(writer, self._estimator)

    def _tune(self, documents: Iterable[Iterable[bytes]]) -> "Tuned":
        from streamlm.tuning.tuner import tune

        with self._writer() as writer:
            return tune(writer, self._estimator, documents)
