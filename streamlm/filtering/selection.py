"""`select`: copies the records that meet some criteria."""

import contextlib
import shutil
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import StreamlmWarning, UsageError
from streamlm.filtering.journal import NAME, Journal, Outcome
from streamlm.filtering.judge import Judge
from streamlm.filtering.passes import Choice, Passes
from streamlm.filtering.plan import Plan, Source, Task, plan_of
from streamlm.filtering.ranking import Ranking
from streamlm.filtering.runner import Runner
from streamlm.formats.output import scratch_beside
from streamlm.query.line_scores import is_stored
from streamlm.store.scratch import Scratch
from streamlm.text.pieces import ReadOptions
from streamlm.text.sources import PathLike, open_binary


@dataclass(frozen=True)
class Selected:
    """The counts include the files that an earlier run finished."""

    kept: int
    dropped: int
    measure: str  # perplexity, difference (in bits a token) or overlap (a share)
    cutoff: float | None  # the worst value that `keep` let through, or else the bound given
    skipped_files: int  # those that an earlier run finished


def select(
    judge: Judge,
    model_paths: list[Path],
    paths: PathLike | Iterable[PathLike],
    reading: ReadOptions,
    output: PathLike,
    rejected: PathLike | None,
    plot: PathLike | None,
    force: bool,
    workers: int | None,
    scheduler: str | None,
) -> Selected:
    criteria = judge.criteria
    judge.check()
    with judge.views() as views:
        resources = views[0].resources
    plan = plan_of(paths, output, rejected, model_paths, force=force)
    if plot is not None:
        from streamlm.comparison.plots import require_plottable

        require_plottable(plot, force=force)
        if Path(plot).resolve() in [Path(each).resolve() for each in (output, rejected) if each]:
            raise UsageError(f"{plot} is both the plot and an output; give it a name of its own")
    passes = Passes(judge, reading, resources.threads, force)
    with contextlib.ExitStack() as stack:
        if workers is not None or scheduler is not None:
            from streamlm.filtering.cluster_runner import running_on_cluster

            runner: Runner = stack.enter_context(running_on_cluster(passes, workers, scheduler))
        else:
            runner = Runner(passes)
            if all(is_stored(source.path) for source in _sources_of(plan.tasks)):
                stack.enter_context(judge.views())  # one commit judges all
        journal, finished = _resume(plan, passes, rejected)
        place = plan.folder / NAME if plan.folder else Path(output)
        scratch = stack.enter_context(scratch_beside(place, resources))
        ranking, outcomes = Ranking(scratch), dict(finished)
        pending = [task for task in plan.tasks if task.member not in finished]
        # A share, and a plot, are of all the records.
        needs_all = plot is not None or (criteria.keep is not None and bool(pending))
        judged = plan.tasks if needs_all else pending
        if criteria.keep is not None or not runner.can_select(plan):
            done = _in_two_passes(runner, judged, pending, ranking, scratch)
        else:
            done = _in_one_pass(runner, judged, pending, ranking.add if plot else None)
        for task, outcome in done:
            outcomes[task.member] = outcome
            if journal:
                journal.finish(task, outcome)
        results = list(outcomes.values())
        cutoffs = (
            [each.cutoff for each in results] if criteria.keep is not None else criteria.bounds
        )
        cutoff = cutoffs[-1] if cutoffs else None
        if plot is not None:
            _draw(ranking, criteria.measure, [*criteria.bounds, cutoff], plot, force)
    kept, dropped = sum(each.kept for each in results), sum(each.dropped for each in results)
    return Selected(kept, dropped, criteria.measure, cutoff, len(finished))


def _resume(
    plan: Plan, passes: Passes, rejected: PathLike | None
) -> tuple[Journal | None, dict[str | None, Outcome]]:
    """An output folder's journal, and the outcomes of the tasks that are finished."""
    if not plan.folder:
        return None, {}
    reading = passes.reading
    recipe: list[object] = [passes.judge.identity(), reading.encoding, reading.field]
    recipe.append(rejected and Path(rejected).resolve().name)
    if passes.judge.criteria.keep is not None:
        recipe += [(task.member, task.sources[0].stamp) for task in plan.tasks]
    journal = Journal(plan.folder, repr(recipe), force=passes.force)
    finished = {task.member: done for task in plan.tasks if (done := journal.outcome_of(task))}
    journal.claim([task for task in plan.tasks if task.member not in finished])
    return journal, finished


def _in_one_pass(
    runner: Runner,
    judged: list[Task],
    pending: list[Task],
    note: Callable[[np.ndarray], None] | None,
) -> Iterator[tuple[Task, Outcome]]:
    _begin("selecting", judged)
    yield from runner.select(pending, note)
    if note:
        members = {task.member for task in pending}
        for _, verdicts in runner.judge(_sources_of(t for t in judged if t.member not in members)):
            note(verdicts)


def _in_two_passes(
    runner: Runner, judged: list[Task], pending: list[Task], ranking: Ranking, scratch: Scratch
) -> Iterator[tuple[Task, Outcome]]:
    judged = [_with_pipes_copied(task, scratch) for task in judged]
    sources = _sources_of(judged)
    _begin("scoring", judged)
    records = [0] * len(sources)
    for index, verdicts in runner.judge(sources):
        ranking.add(verdicts)
        records[index] += len(verdicts)
    keep = runner.passes.judge.criteria.keep
    cutoff = None if keep is None else ranking.keep_best(keep)

    def chosen() -> Iterator[tuple[Task, list[Choice]]]:
        spans = map(range, accumulate(records, initial=0), accumulate(records))
        members = {task.member for task in pending}
        for task in judged:
            own = [next(spans) for _ in task.sources]
            if task.member in members:
                yield task, [Choice(len(span), ranking.kept_bits(span)) for span in own]

    _begin("copying", pending)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StreamlmWarning)  # the first pass has given them
        for task, outcome in runner.copy(chosen()):
            yield task, outcome._replace(cutoff=cutoff)


def _with_pipes_copied(task: Task, scratch: Scratch) -> Task:
    """A pipe can be read only once."""
    sources = []
    for index, source in enumerate(task.sources):
        if not is_stored(source.path):
            copy = scratch.folder / f"pipe-{index}"
            with open_binary(source.path) as pipe, open(copy, "wb") as file:
                shutil.copyfileobj(pipe, file)
            source = Source(str(copy), source.name, None)
        sources.append(source)
    return task._replace(sources=sources)


def _sources_of(tasks: Iterable[Task]) -> list[Source]:
    return [source for task in tasks for source in task.sources]


def _begin(label: str, tasks: list[Task]) -> None:
    sources = _sources_of(tasks)
    sizes = [source.stamp[0] for source in sources if source.stamp]
    progress.begin(label, sum(sizes) if len(sizes) == len(sources) else None, "bytes")


def _draw(
    ranking: Ranking, measure: str, limits: list[float | None], plot: PathLike, force: bool
) -> None:
    from streamlm.comparison.plots import plot_selection

    histogram = ranking.histogram(logarithmic=measure == "perplexity")
    marks = sorted({each for each in limits if each is not None and np.isfinite(each)})
    plot_selection(*histogram, measure, marks, plot, force=force)
