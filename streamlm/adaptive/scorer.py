"""Scores with `adaptive`: the backbone's terms, corrected by the gates, mixed with the caches."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from streamlm.adaptive import caches
from streamlm.adaptive.backbone import FEATURES, Backbone, parameter, row_for
from streamlm.adaptive.caches import Readings, spans_of
from streamlm.adaptive.gates import correct, with_context
from streamlm.base.ids import BOS, EOS, GAP
from streamlm.base.resources import Resources
from streamlm.estimators.adaptive import Adaptive
from streamlm.estimators.base import Estimator
from streamlm.query.recursion import TokenScores
from streamlm.query.scorer import Scorer
from streamlm.query.tree_scorer import TreeScorer
from streamlm.store.snapshot import Snapshot

_STEP = 1 << 11  # positions whose trace stays in the processor's cache
_NO_INPUTS = np.empty((0, caches.INPUTS))


class AdaptiveScorer(Scorer):
    """`score` and `distribution` cache only the sentence so far; a document, all of itself."""

    def __init__(self, snapshot: Snapshot, estimator: Estimator, resources: Resources) -> None:
        assert isinstance(estimator, Adaptive)
        self._cached, self._resources = estimator.cache, resources
        self._order, self._id_limit = snapshot.state.settings.order, snapshot.state.id_limit
        self._uniform = 1 / snapshot.state.vocabulary_size
        self._classes = None
        if estimator.classes:
            from streamlm.adaptive.class_mixture import ClassMixture

            resources = replace(resources, memory=resources.memory // 2)
            self._classes = ClassMixture(snapshot, estimator, resources)
        shifts = parameter(estimator, "discount_shifts")
        self._backbone = TreeScorer(snapshot, Backbone(shifts), resources)
        self._parts = [self._backbone, *(self._classes.scorers if self._classes else ())]
        rows = [row_for(depth, self._order) for depth in range(self._order)]
        self._gates = parameter(estimator, "gates")[rows]
        self._cache_weights = parameter(estimator, "cache_weights")

    @property
    def warm(self) -> bool:
        return all(part.warm for part in self._parts) and not self._cached

    def expect(self, tokens: int) -> None:
        for part in self._parts:
            part.expect(tokens)

    def score(self, ids: np.ndarray, first: int = 0) -> TokenScores:
        if self._cached or self._classes:
            return self._score_spans(ids, _sentence_spans(ids, first))
        out = TokenScores.blank(len(ids))
        self.expect(len(ids) - first)
        self._correct(ids, first, _part(out, first, len(ids)), _NO_INPUTS)
        return out

    def document_scorer(self) -> Callable[[np.ndarray, int], TokenScores]:
        if not self._cached:
            return self.score
        history, origin = np.empty(0, np.uint32), 0  # the text starts at history[origin], or before

        def score_next(ids: np.ndarray, first: int) -> TokenScores:
            nonlocal history, origin
            text = np.concatenate([history, ids[first:]])
            scores = self._score_spans(text, spans_of(np.array([origin]), len(history), len(text)))
            out = TokenScores.blank(len(ids))
            for column, scored in zip(out, scores, strict=True):
                column[first:] = scored[len(history) :]
            history = text[-(caches.BLOCK + caches.REMEMBERED) :].copy()
            origin -= len(text) - len(history)
            return out

        return score_next

    def distribution(self, context: np.ndarray) -> np.ndarray:
        ids = np.append(context, np.uint32(EOS))
        scores, readings = TokenScores.blank(1), Readings.blank(1)
        boosts = self._correct(ids, len(context), scores, readings.inputs)
        probabilities = self._corrected_distribution(ids, boosts)
        if self._cached:
            spans, odds = _sentence_spans(ids, len(context)), np.empty(caches.CACHES)
            caches.read_caches(ids, spans, self._id_limit, readings)
            caches.mix_in(readings, self._cache_weights, odds, scores.probabilities)
            probabilities += odds @ caches.all_counts(context[spans[0, 0] :], self._id_limit)
            probabilities /= 1 + odds @ readings.totals[0]
        if self._classes:
            return self._classes.mixed(probabilities, context, readings.inputs[0])
        return probabilities

    def unmixed(self, document: np.ndarray) -> Iterator[tuple[TokenScores, Readings]]:
        """For training: block by block, the scores before the last thing that is mixed in, be it
        the classes or the caches, and that thing's readings.
        """
        self.expect(len(document))
        for spans in spans_of(np.array([0]), 0, len(document))[:, None]:
            scores = TokenScores.blank(spans[0, 2] - spans[0, 1])
            readings = self._read(document, spans, scores)
            if self._classes:
                self._mix_caches_in(readings, scores)
                readings = self._classes.read(document, spans[0, 1], readings.inputs)
            yield scores, readings

    def _score_spans(self, ids: np.ndarray, spans: np.ndarray) -> TokenScores:
        out = TokenScores.blank(len(ids))
        if not len(spans):
            return out

        def work(some: np.ndarray) -> None:
            scores = _part(out, some[0, 1], some[-1, 2])
            readings = self._read(ids, some, scores)
            self._mix_caches_in(readings, scores)
            if self._classes:
                self._classes.mix_into(scores.probabilities, ids, some[0, 1], readings.inputs)

        self.expect(len(ids) - spans[0, 1])
        job_numbers = spans[:, 1] // caches.BLOCK
        jobs = np.split(spans, np.flatnonzero(np.diff(job_numbers)) + 1)
        on_threads = self._cached and all(part.warm for part in self._parts)
        list(self._resources.map(work, jobs) if on_threads else map(work, jobs))
        return out

    def _mix_caches_in(self, readings: Readings, scores: TokenScores) -> None:
        if self._cached:
            odds = np.empty(caches.CACHES)
            caches.mix_in(readings, self._cache_weights, odds, scores.probabilities)

    def _read(self, ids: np.ndarray, spans: np.ndarray, scores: TokenScores) -> Readings:
        readings = Readings.blank(len(scores.orders))
        self._correct(ids, spans[0, 1], scores, readings.inputs)
        if self._cached:
            caches.read_caches(ids, spans, self._id_limit, readings)
        return readings

    def _correct(
        self, ids: np.ndarray, first: int, out: TokenScores, inputs: np.ndarray
    ) -> np.ndarray:
        """Fill `out` and `inputs`, which start at `first`. Gives the last position's boosts."""
        boosts, features = np.ones(self._order), np.zeros((self._order, FEATURES))
        for start in range(0, len(out.orders), _STEP):
            stop = min(start + _STEP, len(out.orders))
            part, lead = with_context(ids, first + start, first + stop, self._order)
            fixed = self._backbone.trace(part, lead), self._uniform, self._gates, boosts, features
            correct(part, lead, *fixed, _part(out, start, stop), inputs[start:stop])
        return boosts

    def _corrected_distribution(self, ids: np.ndarray, boosts: np.ndarray) -> np.ndarray:
        """At the last position."""
        ids, lead = with_context(ids, len(ids) - 1, len(ids), self._order)
        trace, out = self._backbone.trace(ids, lead), np.full(self._id_limit, self._uniform)
        for depth in range(trace.reach[0] + 1):
            found = trace.findings[0, depth].copy()
            divisor = 1 - found["weight"] + boosts[depth] * found["weight"]
            found["whole"] *= divisor
            found["weight"] *= boosts[depth] / divisor
            self._backbone.lengthen(out, found, ids[lead - depth : lead])
        return out


def _sentence_spans(ids: np.ndarray, first: int) -> np.ndarray:
    return spans_of(np.flatnonzero((ids == BOS) | (ids == GAP)), first, len(ids))


def _part(scores: TokenScores, start: int, stop: int) -> TokenScores:
    return TokenScores(scores.probabilities[start:stop], scores.orders[start:stop])
