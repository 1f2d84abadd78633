"""The methods that judge a corpus by a model."""

import contextlib
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

from streamlm.kinds import Need, has
from streamlm.model.opening import OpenModel, Paths, opened
from streamlm.query.questions import Questions
from streamlm.text.pieces import ReadOptions
from streamlm.text.sources import PathLike, list_files
from streamlm.text.tokenizers import Line, canonical_texts

if TYPE_CHECKING:
    from streamlm.filtering.overlap import Overlap
    from streamlm.filtering.selection import Selected


class Filtering(OpenModel):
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
            files = [
                opened(each).given_path for each in (self, against) if isinstance(each, OpenModel)
            ]
            judge, options = Judge(self, against, criteria), ReadOptions.of(**reading)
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
        return counter.result(counter.of_files(list_files(paths), ReadOptions.of(**reading)))

    def _opened_alike(self, path: PathLike) -> OpenModel:
        """Another model with these resources, and with this estimator if it has the choice."""
        reopen = partial(OpenModel, memory=self._resources.memory, threads=self._resources.threads)
        with reopen(path) as model, opened(model).reader.latest() as (snapshot, _):
            estimator = self._estimator if has(snapshot.state, Need.COUNTS) else None
        return reopen(path, estimator) if estimator else model
