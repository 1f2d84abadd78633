"""Fits an estimator's parameters to held-out text, and stores them in the model."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from streamlm.base import progress
from streamlm.base.errors import UsageError, warn
from streamlm.estimators.adaptive import Adaptive
from streamlm.estimators.base import Estimator
from streamlm.estimators.contexts import Statistics
from streamlm.estimators.registry import USE_TUNED, parse_spec, with_parameters
from streamlm.kinds import Need, require
from streamlm.query.results import ScoredText
from streamlm.store.upgrade import upgrade
from streamlm.store.writer import Writer
from streamlm.tuning.evidence import Evidence
from streamlm.tuning.optimisers import fit, tunable
from streamlm.tuning.rescorer import Rescorer

_DIGITS = 6
_SUSPICIOUS_TOKENS = 200  # so many, all in stored n-grams of full length, are hardly new text


@dataclass(frozen=True)
class Tuned:
    """What was stored, and the perplexity of the held-out text before and after."""

    estimator: str
    parameters: dict[str, Any]
    perplexity_before: float
    perplexity_after: float
    tokens: int


def tune(writer: Writer, spec: str | None, documents: Iterable[Iterable[bytes]]) -> Tuned:
    """Parameters that the spec gives stay fixed. What was tuned before plays no part."""
    require(writer, Need.COUNTS, "tune an estimator on")
    spec = spec or writer.state.default_estimator
    estimator, given = with_parameters(spec), parse_spec(spec)[1]
    if not given.get("normalize", True):
        raise UsageError(
            "only probabilities have a likelihood to fit; tune without normalize=false"
        )
    upgrade(writer)
    rescorer = Rescorer(writer, documents, writer.resources)
    if estimator.needs_classes:
        from streamlm.classes.learning import learn_classes

        require(writer, Need.ALL_COUNTS, "learn word classes")
        rescorer.score("mkn")  # a text that will not do is refused before anything is stored
        learn_classes(writer)
    progress.begin("scoring", None, "tokens")
    before, texts = rescorer.score(spec)
    if isinstance(estimator, Adaptive):
        from streamlm.adaptive.trainer import fit as fit_adaptive

        parameters = fit_adaptive(writer, estimator, rescorer.documents, writer.resources)
    else:
        parameters = _fit_parameters(writer, estimator, given, texts)
    if not parameters:
        if not estimator.needs_classes:
            warn(f"{estimator.name} has no parameters to fit, so nothing was stored")
        return Tuned(estimator.name, {}, before.perplexity, before.perplexity, before.tokens)
    tuned = {**writer.state.tuned, estimator.name: parameters}
    progress.begin("scoring", None, "tokens")
    spec = spec if given.get(USE_TUNED, True) else f"{spec},{USE_TUNED}=true"
    after, _ = rescorer.score(spec, tuned)
    with writer.transaction() as transaction:
        transaction.set_tuned(tuned)
    return Tuned(estimator.name, parameters, before.perplexity, after.perplexity, after.tokens)


def untune(writer: Writer, spec: str | None) -> bool:
    """Drop an estimator's stored parameters, and the classes it reads. False if it had none."""
    estimator = with_parameters(spec or writer.state.default_estimator)
    has_classes = estimator.needs_classes and writer.state.classes
    tuned = dict(writer.state.tuned)
    if tuned.pop(estimator.name, None) is None and not has_classes:
        return False
    upgrade(writer)
    with writer.transaction() as transaction:
        transaction.set_tuned(tuned)
        if has_classes:
            transaction.drop_classes()
    return True


def _fit_parameters(
    writer: Writer, estimator: Estimator, given: dict[str, Any], texts: list[ScoredText]
) -> dict[str, Any]:
    names = tunable(estimator, Statistics.of(writer.state))
    if free := [name for name in names if name not in given]:
        evidence = Evidence(writer, texts, estimator.normalised, writer.resources)
        if _seems_trained_on(evidence):
            warn(
                f"{writer.path} has seen every n-gram of the held-out text, so the fitted "
                "parameters will suit new text badly; tune on text that was not ingested"
            )
        estimator = fit(estimator, free, evidence)
    kind = type(estimator)
    switched = [name for name in kind.switches if getattr(estimator, name) != getattr(kind, name)]
    stored = {name: getattr(estimator, name) for name in (*kind.coupled, *switched, *names)}
    return {
        name: [v if name in given else float(f"{v:.{_DIGITS}g}") for v in value]
        if isinstance(value, tuple)
        else value
        for name, value in stored.items()
    }


def _seems_trained_on(evidence: Evidence) -> bool:
    return (
        evidence.statistics.top_order > 2
        and evidence.tokens >= _SUSPICIOUS_TOKENS
        and not any(len(part.cut_short) for part in evidence.parts)
        and all(level.found.count.all() for part in evidence.parts for level in part.levels)
    )
