"""Subtracts text, as if it had never been ingested."""

from collections.abc import Iterable

import numpy as np

from streamlm.base.errors import InputError, warn
from streamlm.counting.counts import Counts, CountSource, Rewritten
from streamlm.ingest.feeds import is_pipe
from streamlm.ingest.join import CountBelowZero, Join
from streamlm.ingest.learner import Ingested, Learner
from streamlm.ingest.ledger import Ledger
from streamlm.kinds import Need, require
from streamlm.store.lexicon import TokenStream
from streamlm.store.transaction import Transaction
from streamlm.store.upgrade import upgrade
from streamlm.store.writer import Writer


def forget(writer: Writer, documents: Iterable[Iterable[bytes]], files: list[str]) -> Ingested:
    """Each document is one source's canonical texts. All of it is forgotten, or none."""
    require(writer, Need.ALL_COUNTS, "forget")
    upgrade(writer)
    forgetter, ledger = _Forgetter(writer), Ledger(writer)
    for texts in documents:
        stream = forgetter.new_stream()
        for text in texts:
            forgetter.add(text, stream)
    for path in files:
        if not is_pipe(path):
            ledger.uncount(path)
    forgetter.commit(ledger.write)
    if writer.state.remembers_lines:
        warn("the filter of seen lines cannot forget: --dedupe will still skip these lines")
    return forgetter.committed


class _Forgetter(Learner):
    def add(self, text: bytes, stream: TokenStream) -> None:
        super().add(text, stream)
        if self.lexicon.added:
            raise self._refusal(next(iter(self.lexicon.added)).decode())

    def apply(self, change: CountSource, transaction: Transaction) -> None:
        shape = self.settings.order, self.lexicon.id_limit
        join = Join(self.writer.counts, Rewritten(change, _negated), *shape)
        try:
            join.add_to(transaction, -self.pending.sentences, -self.pending.tokens)
        except CountBelowZero as error:
            raise self._refusal(" ".join(self.lexicon.names[error.ngram])) from None
        if len(join.vanished) and not self.settings.closed_vocabulary:
            transaction.update_words({}, [w.encode() for w in self.lexicon.names[join.vanished]])

    def _refusal(self, ngram: str) -> InputError:
        return InputError(
            f"this text was not ingested into {self.writer.path}: it has {ngram!r} more often "
            "than the model does. Nothing was changed; give the text just as it was ingested"
        )


def _negated(counts: Counts) -> Counts:
    return counts._replace(counts=np.negative(counts.counts))
