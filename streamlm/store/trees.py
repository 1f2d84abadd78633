"""Gives a commit's counts to those who search them in place."""

import weakref

from streamlm.base.resources import Resources
from streamlm.store.arena import Arena
from streamlm.store.database import FORMAT_VERSION
from streamlm.store.lexicon import WORDS_SHARE, bytes_to_hold
from streamlm.store.snapshot import Snapshot

_OTHER_SHARE = 16  # of the memory, for what scorers remember

_arenas: "weakref.WeakKeyDictionary[Snapshot, Arena]" = weakref.WeakKeyDictionary()


def arena_of(model: Snapshot, resources: Resources) -> Arena:
    """The snapshot's own, which now holds its present commit."""
    if model not in _arenas:
        _arenas[model] = Arena()
    segments = model.counts.segments
    if model.state.format != FORMAT_VERSION:
        from streamlm.store.converted import converted

        segments = [converted(model, resources)]
    words = min(bytes_to_hold(model.words), resources.memory // WORDS_SHARE)
    _arenas[model].hold(segments, resources.memory - words - resources.memory // _OTHER_SHARE)
    return _arenas[model]
