"""Runs the passes of `select` on Dask. Workers write a folder's files, and the client all else."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from streamlm.base import progress
from streamlm.distributed.cluster import Cluster
from streamlm.distributed.cluster_scores import Job, Share, shares_of, started, whole_lines
from streamlm.distributed.parts import for_workers, is_shared
from streamlm.filtering.journal import Outcome
from streamlm.filtering.judge import VERDICT
from streamlm.filtering.passes import Choice, Passes
from streamlm.filtering.plan import Plan, Source, Task
from streamlm.filtering.runner import Runner
from streamlm.text.pieces import Piece

_JUDGED_BYTES = 8 << 20  # in one task, of a file that is shared among many


class _ClusterRunner(Runner):
    def __init__(self, passes: Passes, cluster: Cluster, job: Job) -> None:
        super().__init__(passes)
        self._cluster, self._job = cluster, job

    def can_select(self, plan: Plan) -> bool:
        return self._are_for_workers(plan.tasks) and len(plan.tasks) >= self._cluster.threads

    def select(
        self, tasks: list[Task], note: Callable[[np.ndarray], None] | None
    ) -> Iterator[tuple[Task, Outcome]]:
        work = partial(_select, self._job, note is not None)
        for task, outcome, noted in self._cluster.map(work, map(_moved, tasks), ordered=False):
            for verdicts in noted if note else ():
                note(verdicts)  # type: ignore[misc]
            _advance(task.sources)
            yield task, outcome

    def judge(self, sources: list[Source]) -> Iterator[tuple[int, np.ndarray]]:
        has_enough = len(sources) >= self._cluster.threads
        shares = (
            (index, share)
            for index, source in enumerate(sources)
            for share in self._shares_of(source, whole=has_enough)
        )
        reached = 0
        for index, verdicts in self._cluster.map(partial(_judge, self._job), shares):
            _advance(sources[reached:index])
            reached = index
            yield index, verdicts

    def copy(self, chosen: Iterable[tuple[Task, list[Choice]]]) -> Iterator[tuple[Task, Outcome]]:
        left_to_us: list[tuple[Task, list[Choice]]] = []

        def sent() -> Iterator[tuple[Task, list[Choice]]]:
            for task, choices in chosen:
                if self._are_for_workers([task]):
                    yield _moved(task), choices
                else:
                    left_to_us.append((task, choices))

        for task, outcome in self._cluster.map(partial(_copy, self._job), sent(), ordered=False):
            _advance(task.sources)
            yield task, outcome
        yield from super().copy(left_to_us)

    def _shares_of(self, source: Source, *, whole: bool) -> Iterable[Source | Share]:
        if not _is_for_workers(source):
            return whole_lines(self.passes.read(source), _JUDGED_BYTES)
        if whole:
            return [_moved_source(source)]
        settings = self.passes.judge.model.settings
        return shares_of([source.path], settings, self._job.reading, _JUDGED_BYTES)

    @staticmethod
    def _are_for_workers(tasks: list[Task]) -> bool:
        return all(task.member and _is_for_workers(task.sources[0]) for task in tasks)


@contextlib.contextmanager
def running_on_cluster(
    passes: Passes, workers: int | None, scheduler: str | None
) -> Iterator[Runner]:
    reading = replace(passes.reading, by_line=True)
    with started(passes, reading, workers, scheduler) as (cluster, job):
        yield _ClusterRunner(passes, cluster, job)


def _is_for_workers(source: Source) -> bool:
    """The copy of a pipe has no stamp, and lies where only the client may see it."""
    return source.stamp is not None and is_shared(source.path)


def _moved_source(source: Source) -> Source:
    path = for_workers(source.path)
    return source._replace(path=path, name=path)


def _moved(task: Task) -> Task:
    """With paths that hold in any working folder."""
    sources = list(map(_moved_source, task.sources))
    rejected = task.rejected and task.rejected.absolute()
    return Task(sources, task.output.absolute(), rejected, task.member)


def _advance(sources: list[Source]) -> None:
    progress.advance(sum(source.stamp[0] for source in sources if source.stamp))


def _select(job: Job, notes: bool, task: Task) -> tuple[Task, Outcome, list[np.ndarray]]:
    noted: list[np.ndarray] = []
    return task, job.opened().select(task, noted.append if notes else len), noted


def _judge(job: Job, item: tuple[int, Source | Share]) -> tuple[int, np.ndarray]:
    passes: Passes = job.opened()
    index, share = item
    if isinstance(share, Source):
        verdicts = passes.verdicts(share)
    else:
        texts = chain.from_iterable(job.documents(share, passes.judge.model.settings))
        verdicts = (each for _, each in passes.judge.judged(Piece(text, None) for text in texts))
    return index, np.concatenate([np.empty(0, VERDICT), *verdicts])


def _copy(job: Job, item: tuple[Task, list[Choice]]) -> tuple[Task, Outcome]:
    return item[0], job.opened().copy(*item)
