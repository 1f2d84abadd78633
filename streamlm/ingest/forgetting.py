"""Subtracts text, as if it had never been ingested."""

from collections.abc import Iterable

import numpy as np

from streamlm.counting.counts import Counts, CountSource, Rewritten
from streamlm.errors import InputError, warn
from streamlm.ingest.feeds import is_pipe
from streamlm.ingest.joining import CountBelowZero, apply_change
from streamlm.ingest.learner import Ingested, Learner
from streamlm.ingest.ledger import Ledger
from streamlm.store.lexicon import TokenStream
from streamlm.store.writer import Writer


def forget(writer: Writer, documents: Iterable[Iterable[bytes]], files: list[str]) -> Ingested:
    """Each document is one source's canonical texts. All of it is forgotten, or none."""
    writer.require_exact("forget")
    forgetter, ledger = _Forgetter(writer), Ledger(writer)
    for texts in documents:
        stream = forgetter.new_stream()
        for text in texts:
            forgetter.add(text, stream)
    for path in files:
        if not is_pipe(path):
            ledger.uncount(path)
    forgetter.commit(ledger.write)
    if writer.state.features.get("dedupe"):
        warn("the filter of seen lines cannot forget: --dedupe will still skip these lines")
    return forgetter.committed


class _Forgetter(Learner):
    def add(self, text: bytes, stream: TokenStream) -> None:
        super().add(text, stream)
        if self.lexicon.added:
            raise self._refusal(next(iter(self.lexicon.added)).decode())

    def apply(self, change: CountSource) -> None:
        state = self.writer.state
        try:
            vanished = apply_change(self.writer, Rewritten(change, _negated), state.id_limit)
        except CountBelowZero as error:
            raise self._refusal(" ".join(self.lexicon.names[error.ngram])) from None
        if len(vanished) and not self.settings.closed_vocabulary:
            self.writer.words.update({}, [word.encode() for word in self.lexicon.names[vanished]])
        state.sentences -= self.pending.sentences
        state.tokens -= self.pending.tokens

    def _refusal(self, ngram: str) -> InputError:
        return InputError(
            f"this text was not ingested into {self.writer.path}: it has {ngram!r} more often "
            "than the model does. Nothing was changed; give the text just as it was ingested"
        )


def _negated(counts: Counts) -> Counts:
    return counts._replace(counts=np.negative(counts.counts))
