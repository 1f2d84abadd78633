"""`count`: how often an n-gram was seen."""

import numpy as np

from streamlm.base.errors import UsageError
from streamlm.base.ids import BOS, GAP, HIDDEN_TYPES, MARKERS, UNK
from streamlm.counting.keys import key_of
from streamlm.kinds import Need, require
from streamlm.query.view import View
from streamlm.store.lexicon import Lexicon
from streamlm.store.snapshot import Snapshot
from streamlm.text.tokenizers import Line, context_words


def count_of(snapshot: Snapshot, lexicon: Lexicon, ngram: Line) -> int:
    ids, known = _ids_of(snapshot, lexicon, ngram)
    if not all(known):
        return 0
    if ids == [BOS]:
        return snapshot.state.sentences
    found = snapshot.counts.fetch(key_of(ids[:-1], snapshot.counts.width))
    return int(found.counts[found.words == ids[-1]].sum())


def adjusted_count_of(snapshot: Snapshot, view: View, ngram: Line) -> float:
    """c* = C(h) p(w|h)"""
    ids, known = _ids_of(snapshot, view.lexicon, ngram)
    p = view.scorer.score(np.array([GAP, *ids], np.uint32), len(ids)).probabilities[-1]
    if not all(known[:-1]) or ids[-1] == BOS:
        return 0.0
    found = snapshot.counts.fetch(key_of(ids[:-1], snapshot.counts.width))
    return float(p * found.counts[found.words != HIDDEN_TYPES].sum())


def _ids_of(snapshot: Snapshot, lexicon: Lexicon, ngram: Line) -> tuple[list[int], list[bool]]:
    """The ids, and for each whether the model knows the word."""
    require(snapshot, Need.COUNTS, "count")
    settings = snapshot.state.settings
    words = context_words(ngram, settings)
    if not 1 <= len(words) <= settings.order:
        raise UsageError(f"{ngram!r} has {len(words)} words; give from 1 to {settings.order}")
    ids = lexicon.ids_of(words)
    return ids, [id_ != UNK or word in MARKERS for id_, word in zip(ids, words, strict=True)]
