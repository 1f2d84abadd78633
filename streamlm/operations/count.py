"""`count`: how often an n-gram was seen."""

from streamlm.base.errors import UsageError
from streamlm.base.ids import BOS, MARKERS, UNK
from streamlm.counting.keys import key_of
from streamlm.kinds import Need, require
from streamlm.store.lexicon import Lexicon
from streamlm.store.snapshot import Snapshot
from streamlm.text.tokenizers import Line, context_words


def count_of(snapshot: Snapshot, lexicon: Lexicon, ngram: Line) -> int:
    require(snapshot, Need.COUNTS, "count")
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
