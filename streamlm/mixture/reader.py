"""Keeps a view of the latest commits of a mixture's models."""

import contextlib
from collections.abc import Iterator, Sequence
from time import monotonic
from typing import Any

from streamlm.base.errors import warn
from streamlm.base.resources import Resources
from streamlm.base.settings import Settings
from streamlm.mixture.component import Component
from streamlm.mixture.history import HistoryScorer
from streamlm.mixture.scorer import MixedScorer
from streamlm.mixture.single import MixedSingle, Part, is_current
from streamlm.mixture.union import UnionWords
from streamlm.mixture.weightings import Weighting
from streamlm.query.reader import Reader
from streamlm.query.view import View
from streamlm.store.lexicon import Lexicon
from streamlm.store.snapshot import Snapshot

# Less than a commit takes, so a program that commits and then asks gets the new answer.
_REFRESH_SECONDS = 0.004


class MixedReader(Reader):
    """It has no file of its own, so `latest` gives no snapshot."""

    def __init__(self, readers: Sequence[Reader], settings: Settings, resources: Resources) -> None:
        self._readers, self._lock_order = readers, in_lock_order(readers)
        self.weights: Sequence[float] = ()
        self.weighting: Weighting | None = None
        super().__init__(readers[0].path, _no_scorer, resources)
        self.last_settings = settings

    def _start_afresh(self) -> None:
        super()._start_afresh()
        self._parts: dict[int, tuple[View, float]] = {}  # by the place of each model in use
        self._lexicon: Lexicon | None = None
        self._walkers: Sequence[Part] = ()

    @contextlib.contextmanager
    def latest(self, weights: Sequence[float] = ()) -> Iterator[tuple[Any, View]]:
        """Given `weights`, they stand in for the mixture's, and no model is left out."""
        with self.lock, latest_of(self._readers) as latest:
            pairs = enumerate(zip(latest, weights or self.weights, strict=True))
            parts = {place: (view, weight) for place, ((_, view), weight) in pairs if weight}
            taught = {place: part for place, part in parts.items() if _has_text(latest[place][0])}
            if taught and not weights and len(taught) < len(parts):
                whole = sum(weight for _, weight in taught.values())
                empty = [latest[place][0].path for place in parts if place not in taught]
                parts = {place: (view, weight / whole) for place, (view, weight) in taught.items()}
                if parts.keys() != self._parts.keys():
                    warn(f"{empty[0]} has no text yet, and is left out of the mixture until it has")
            if parts != self._parts or not self._view:
                self._move_to(parts)
            assert self._view
            self.fresh_until = monotonic() + _REFRESH_SECONDS
            yield None, self._view

    def use_weighting(self, weighting: Weighting | None) -> None:
        if weighting != self.weighting:
            self.weighting, self._view = weighting, None

    def use_settings(self, settings: Settings) -> None:
        """A file that took a model's name may have others."""
        if settings != self.last_settings:
            self.close()
        self.last_settings, self.fresh_until = settings, 0.0

    def prepare_single(self, view: View) -> None:
        assert isinstance(view.scorer, MixedScorer)
        components, single = view.scorer.components, self.single
        usable = all(each.scorer.can_walk for each in components) and not view.settings.unbroken
        if usable and not self.weighting and not (single and single.is_current()):
            # A walker has learned much about its model, so it outlasts the others' commits.
            kept: dict[Any, Any] = {
                p.component.scorer: p.walker for p in self._walkers if is_current(p)
            }
            self._walkers = [
                Part(each, kept.pop(each.scorer, None) or each.scorer.new_walker())
                for each in components
            ]
            self.single = MixedSingle(view, self._walkers, self._lock_order)

    def close(self) -> None:
        with self.lock:
            super().close()
            self._parts, self._lexicon, self._walkers = {}, None, ()

    def _move_to(self, parts: dict[int, tuple[View, float]]) -> None:
        self._close_short_ways()
        sources = [view.lexicon.source for view, _ in parts.values()]
        lexicon = self._lexicon if parts.keys() == self._parts.keys() else None
        self._view = self._lexicon = None  # in case what follows fails half way
        union = lexicon.source if lexicon else None
        if lexicon and isinstance(union, UnionWords) and union.id_limit < 2 * union.size + 1000:
            ids, text, gone = union.follow(sources)
            lexicon.extend(union, ids, text, gone)
        else:  # the first time, for other models, or with more gaps than words
            union = UnionWords(sources)
            lexicon = Lexicon(union, self.resources.memory, table=union.table)
        maps = list(zip(parts.values(), union.to_own, union.from_own, strict=True))

        def open_scorer() -> MixedScorer:
            components = [Component(v.scorer, weight, *ids) for (v, weight), *ids in maps]
            if self.weighting and self.weighting.applies_to(parts):
                return HistoryScorer(components, [v for v, _ in parts.values()], self.weighting)
            return MixedScorer(components)

        self._parts, self._lexicon = parts, lexicon
        self._view = View(self.last_settings, lexicon, open_scorer, self.resources)


def in_lock_order(readers: Sequence[Reader]) -> list[Reader]:
    """Always the same, for other mixtures may lock the same models."""
    return sorted(set(readers), key=id)


@contextlib.contextmanager
def latest_of(readers: Sequence[Reader]) -> Iterator[list[tuple[Snapshot, View]]]:
    with contextlib.ExitStack() as stack:
        latest = {each: stack.enter_context(each.latest()) for each in in_lock_order(readers)}
        yield [latest[each] for each in readers]


def _has_text(snapshot: Snapshot) -> bool:
    return bool(snapshot.state.ngrams[0])


def _no_scorer(snapshot: Snapshot) -> Any:
    raise AssertionError("a mixture's scorer is made from its models'")
