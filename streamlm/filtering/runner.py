"""Runs the passes of `select` in this process."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from streamlm.filtering.journal import Outcome
from streamlm.filtering.passes import Choice, Passes
from streamlm.filtering.plan import Plan, Source, Task


class Runner:
    def __init__(self, passes: Passes) -> None:
        self.passes = passes

    def can_select(self, plan: Plan) -> bool:
        """Whether judging and copying can be one pass, as far as the place of work goes."""
        return True

    def select(
        self, tasks: list[Task], note: Callable[[np.ndarray], None] | None
    ) -> Iterator[tuple[Task, Outcome]]:
        return ((task, self.passes.select(task, note or len)) for task in tasks)

    def judge(self, sources: list[Source]) -> Iterator[tuple[int, np.ndarray]]:
        """Verdicts in order, each array with the index of its source."""
        for index, source in enumerate(sources):
            yield from ((index, verdicts) for verdicts in self.passes.verdicts(source))

    def copy(self, chosen: Iterable[tuple[Task, list[Choice]]]) -> Iterator[tuple[Task, Outcome]]:
        return ((task, self.passes.copy(task, choices)) for task, choices in chosen)
