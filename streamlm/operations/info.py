"""`info`: a summary of a model."""

from dataclasses import asdict
from pkgutil import resolve_name
from typing import Any

from streamlm.ageing.description import describe_ageing
from streamlm.estimators.contexts import Statistics
from streamlm.estimators.kneser_ney import FALLBACK_DISCOUNTS, estimated_discounts
from streamlm.kinds import Need, describe_filters, has, kind_of
from streamlm.store.snapshot import Snapshot
from streamlm.store.sources import stored_sources


def describe(snapshot: Snapshot) -> dict[str, Any]:
    state = snapshot.state
    if own := kind_of(state).info:
        return resolve_name(own)(snapshot)
    fields = {
        "kind": state.kind.value,
        **asdict(state.settings),
        "sentences": state.sentences,
        "tokens": state.tokens,
        "vocabulary": state.vocabulary_size,
        "ngrams": state.header_ngrams,
        "bytes": snapshot.size,
        "segments": len(state.segments),
        "format_version": state.format,
        "exact": state.exact,
        "approximations": list(state.approximations),
        "estimator": state.default_estimator,
        "tuned": sorted(state.tuned),
    }
    fields["sources"] = [
        {
            "path": each.path,
            "bytes": each.size,
            "lines": (each.position or {}).get("lines", 0),
            "finished": each.finished,
        }
        for each in stored_sources(snapshot).values()
        if not each.retired
    ]
    if has(state, Need.COUNTS) and state.tokens:
        fields["discounts"] = [_discounts(snapshot, n + 1) for n in range(state.settings.order)]
    fields |= describe_filters(state) | describe_ageing(state)
    if state.classes:
        fields["classes"] = [tree.size for tree in state.classes.trees]
    if state.shards:
        fields["shards"] = state.shards.count
    return fields


def _discounts(snapshot: Snapshot, order: int) -> dict[str, Any]:
    estimated = estimated_discounts(Statistics.of(snapshot.state), order)
    return {"order": order, "mkn": list(estimated or FALLBACK_DISCOUNTS), "fallback": not estimated}
