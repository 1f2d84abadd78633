"""What a model holds: its summary, its words and its counts."""

from dataclasses import asdict
from typing import Any

import numpy as np

from streamlm.counting.keys import key_of
from streamlm.errors import UsageError
from streamlm.estimators.kneser_ney import FALLBACK_DISCOUNTS, estimated_discounts
from streamlm.ids import BOS, FIRST_WORD, MARKERS, UNK
from streamlm.ingest.ledger import stored_sources
from streamlm.query.cached_scorer import statistics_of
from streamlm.store.database import FORMAT_VERSION
from streamlm.store.lexicon import Lexicon
from streamlm.store.snapshot import Snapshot
from streamlm.store.state import COUNTS, FROZEN_BLOOM, SHARDS, TIER
from streamlm.text.tokenizers import Line, context_words


def describe(snapshot: Snapshot) -> dict[str, Any]:
    state = snapshot.state
    fields = {
        "kind": state.kind,
        **asdict(state.settings),
        "sentences": state.sentences,
        "tokens": state.tokens,
        "vocabulary": state.vocabulary_size,
        "ngrams": state.header_ngrams,
        "bytes": snapshot.size,
        "segments": len(state.segments),
        "format_version": FORMAT_VERSION,
        "exact": state.exact,
        "approximations": state.approximations,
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
    if state.kind == COUNTS and state.tokens:
        fields["discounts"] = [_discounts(snapshot, n + 1) for n in range(state.settings.order)]
    if TIER in state.features or state.kind == FROZEN_BLOOM:
        from streamlm.bloom.description import describe_filters

        fields |= describe_filters(snapshot)
    if SHARDS in state.features:
        fields["shards"] = state.features[SHARDS]["count"]
    return fields


def _discounts(snapshot: Snapshot, order: int) -> dict[str, Any]:
    estimated = estimated_discounts(statistics_of(snapshot), order)
    return {"order": order, "mkn": list(estimated or FALLBACK_DISCOUNTS), "fallback": not estimated}


def count_of(snapshot: Snapshot, lexicon: Lexicon, ngram: Line) -> int:
    snapshot.require_counts("count")
    settings = snapshot.state.settings
    words = context_words(ngram, settings)
    if not 1 <= len(words) <= settings.order:
        raise UsageError(f"{ngram!r} has {len(words)} words; give from 1 to {settings.order}")
    *context, last = ids = lexicon.ids_of(words)
    if any(id_ == UNK and word not in MARKERS for id_, word in zip(ids, words, strict=True)):
        return 0
    if ids == [BOS]:
        return snapshot.state.sentences
    found = snapshot.counts.fetch(key_of(context, snapshot.counts.width))
    return int(found.counts[found.words == last].sum())


def word_counts(
    snapshot: Snapshot, lexicon: Lexicon, min_count: int, size: int | None
) -> list[tuple[str, int]]:
    snapshot.require_counts("list")
    if size is not None and size < 0:
        raise UsageError(f"size is {size}; give a number of words, 0 or more")
    root, counts = snapshot.counts.root(), np.zeros(snapshot.state.id_limit, np.int64)
    counts[root.words] = root.counts
    ids = lexicon.predictable[lexicon.predictable >= FIRST_WORD]
    ids = ids[counts[ids] >= min_count]
    pairs = zip(lexicon.names[ids].tolist(), counts[ids].tolist(), strict=True)
    return sorted(pairs, key=lambda pair: (-pair[1], pair[0]))[:size]
