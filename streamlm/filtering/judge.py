"""Measures records with the models, and holds them to the bounds."""

import contextlib
import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from streamlm.base.errors import UsageError, warn
from streamlm.filtering.criteria import Criteria
from streamlm.filtering.measuring import Measure, measured
from streamlm.filtering.overlap import OverlapCounter
from streamlm.kinds import kind_of
from streamlm.query.questions import Questions, view_of
from streamlm.query.view import View
from streamlm.text.pieces import Piece

# A record's value by the criteria's measure, and whether it is to be kept.
VERDICT = np.dtype([("value", np.float64), ("kept", bool)])
_SPELLING = ("tokenizer", "lowercase", "map_numbers", "kept_numbers", "rules")


@dataclass
class Judge:
    model: Questions
    general: Questions | None
    criteria: Criteria

    def __reduce__(self) -> tuple:
        return Judge, (self.model, self.general, self.criteria)

    def check(self) -> None:
        """Refuse models that cannot serve, and say what the user should know of those that can."""
        with self.views() as (view, *others):
            for other in others:
                _require_alike(view, other)
            if self.criteria.measure != "overlap":
                for caveat in filter(None, {each.scorer.caveat for each in (view, *others)}):
                    warn(f"this is not a true perplexity: {caveat}")
        if counter := self._counter:
            counter.warn_of_misses()
            if counter.false_positive_rate:
                logging.getLogger("streamlm").info(
                    f"the Bloom filters count an unseen {counter.n}-gram as seen with a chance of "
                    f"at most {counter.false_positive_rate:.2g}, and far less outside seen text"
                )

    def identity(self) -> str:
        """It changes with whatever would change a verdict, but not with the models' paths."""
        facts: list[object] = [self.criteria]
        with self.views() as views:
            for view in views:
                facts.append(view.settings)
                if view.snapshot:
                    state = view.snapshot.state
                    facts += [state.tokens, state.ngrams, state.tuned]
                if self.criteria.measure != "overlap":  # a score tells mixtures apart too
                    (blank,) = _totals(view, [b"<unk>\n"])
                    facts += [getattr(view.scorer, "estimator", None), f"{blank[0, 0]:.9f}"]
        return repr(facts)

    @contextlib.contextmanager
    def views(self) -> Iterator[list[View]]:
        """The model's, and the general model's. Inside the block, neither sees a new commit."""
        models = [each for each in (self.model, self.general) if each is not None]
        with contextlib.ExitStack() as stack:
            # Always in the same order, for another thread may lock the same two.
            views = {each: stack.enter_context(view_of(each)) for each in sorted(models, key=id)}
            yield [views[each] for each in models]

    def judged(
        self, pieces: Iterable[Piece], *, read_ahead: bool = True
    ) -> Iterator[tuple[Piece, np.ndarray]]:
        """Pieces of whole lines, each with a VERDICT for each line."""
        for piece, columns in measured(pieces, self._measures, read_ahead=read_ahead):
            yield piece, self._verdicts(columns) if columns else np.empty(0, VERDICT)

    @cached_property
    def _counter(self) -> OverlapCounter | None:
        criteria = self.criteria
        return None if criteria.max_overlap is None else OverlapCounter(self.model, criteria.n)

    @contextlib.contextmanager
    def _measures(self) -> Iterator[list[Measure]]:
        with self.views() as views:
            scoring = [] if self.criteria.measure == "overlap" else views
            measures: list[Measure] = [partial(_totals, view) for view in scoring]
            yield measures + ([partial(self._counter.rows, views[0])] if self._counter else [])

    def _verdicts(self, columns: list[np.ndarray]) -> np.ndarray:
        criteria, values = self.criteria, {}
        with np.errstate(all="ignore"):
            if criteria.max_overlap is not None:
                ngrams, seen, _ = columns[-1].T
                values["overlap"] = seen / np.maximum(ngrams, 1)
            if criteria.measure != "overlap":
                log10_prob, tokens = columns[0].T
                # Unlike `power`, it gives to the last bit what `score` prints.
                values["perplexity"] = np.float_power(10, -log10_prob / tokens)
            if criteria.has_general:
                values["difference"] = (columns[1][:, 0] - log10_prob) / tokens * math.log2(10)
        for each in values.values():
            each[np.isnan(each)] = math.inf  # a record without tokens ranks last
        verdicts = np.empty(len(columns[0]), VERDICT)
        verdicts["value"], verdicts["kept"] = values[criteria.measure], True
        for name, each in values.items():
            if (most := getattr(criteria, f"max_{name}")) is not None:
                verdicts["kept"] &= each <= most
        if criteria.min_perplexity is not None:
            verdicts["kept"] &= values["perplexity"] >= criteria.min_perplexity
        return verdicts


def _totals(view: View, texts: Iterable[bytes]) -> Iterator[np.ndarray]:
    """For each line: its log10 probability, and its tokens."""
    for scored in view.score_lines(texts, bos=True, eos=True):
        yield np.column_stack([scored.line_log10_probs(), scored.line_counts(scored.predicted)])


def _require_alike(view: View, general: View) -> None:
    """Cross-entropies can be compared only over the same tokens."""
    ours, theirs = view.settings, general.settings
    if general.snapshot and not kind_of(general.snapshot.state).knows_its_tokenizer:
        theirs = replace(ours, unbroken=theirs.unbroken)
    for name in (*_SPELLING, "unbroken"):
        if getattr(ours, name) != getattr(theirs, name):
            raise UsageError(
                f"the model has {name}={getattr(ours, name)}, but the general model has "
                f"{getattr(theirs, name)}; give two models that read text in the same way"
            )
