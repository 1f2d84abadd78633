"""Chooses the scorer for a kind of model and an estimator."""

from streamlm.estimators.registry import parse_estimator
from streamlm.query.cached_scorer import CachedScorer
from streamlm.query.scorer import Scorer
from streamlm.resources import Resources
from streamlm.store.snapshot import Snapshot
from streamlm.store.state import ARPA, FROZEN_BLOOM


def open_scorer(snapshot: Snapshot, spec: str | None, resources: Resources) -> Scorer:
    """`spec` is `NAME[:key=value,...]`, or None for the model's default."""
    state = snapshot.state
    if state.kind == ARPA:
        from streamlm.formats.stored_probabilities import stored_estimator

        return CachedScorer(snapshot, stored_estimator(snapshot, spec), resources)
    estimator = parse_estimator(spec or state.default_estimator, state.tuned)
    if state.kind == FROZEN_BLOOM:
        from streamlm.bloom.frozen_scorer import FrozenScorer

        return FrozenScorer(snapshot, estimator, resources)
    if getattr(estimator, "probe", False):
        from streamlm.bloom.probing import ProbingScorer

        return ProbingScorer(snapshot, estimator, resources)
    if estimator.name == "adaptive":
        from streamlm.adaptive.scorer import AdaptiveScorer

        return AdaptiveScorer(snapshot, estimator, resources)
    return CachedScorer(snapshot, estimator, resources)
