"""Subtracts text, as if it had never been ingested."""

from collections.abc import Iterable

import numpy as np

from streamlm.base.errors import InputError, warn
from streamlm.counting.counts import Counts, CountSource, Rewritten
from streamlm.ingest.join import CountBelowZero, Join, update_classes
from streamlm.ingest.learner import Ingested, Learner
from streamlm.ingest.ledger import Ledger
from streamlm.ingest.passes import counted_end, last_pass
from streamlm.ingest.seen import Seen
from streamlm.ingest.verdict import Verdict
from streamlm.kinds import Need, require
from streamlm.store.lexicon import TokenStream
from streamlm.store.transaction import Transaction
from streamlm.store.upgrade import upgrade
from streamlm.store.writer import Writer
from streamlm.text.pieces import ReadOptions
from streamlm.text.sources import read_file


def forget(writer: Writer, texts: Iterable[bytes]) -> Ingested:
    """Canonical texts. All of them are forgotten, or none."""
    forgetter = _Forgetter(writer)
    forgetter.add_document(texts)
    forgetter.commit()
    return forgetter.committed


def forget_files(writer: Writer, paths: list[str], reading: ReadOptions) -> Ingested:
    """Of a recorded file, just what it gave; of any other, and of a pipe, all its text."""
    forgetter, ledger, settings = _Forgetter(writer), Ledger(writer), writer.state.settings
    if reading.table:
        from streamlm.ingest.sql_tables import texts_given

        for path in paths:
            forgetter.add_document(texts_given(path, ledger, settings, reading))
        paths = []
    scan, verdict = ledger.survey(paths)
    ledger.fold_overlaps(verdict)
    taken = ledger.names_taken()
    for file in scan.listed:
        if isinstance(file, Seen) and file.stamp.size and (why := _doubt(file, verdict, taken)):
            raise InputError(
                f"{file.name} {why}. Nothing was changed. To subtract all its lines, whichever "
                "source gave them, send them through standard input"
            )
    for file in scan.listed:
        if isinstance(file, Seen) and (record := verdict.known.get(file)):
            if record.position:
                end = counted_end(record) or 0
                forgetter.add_document(last_pass(file, record, end, settings, reading))
                ledger.uncount(record)
        else:
            pieces = read_file(file if isinstance(file, str) else file.address, settings, reading)
            forgetter.add_document(piece.text for piece in pieces)
    forgetter.commit(ledger.write)
    return forgetter.committed


def _doubt(file: Seen, verdict: Verdict, taken: set[str]) -> str | None:
    """Why it cannot be told which text the model has from this file."""
    record = verdict.known.get(file)
    if record is None:
        is_other = file.path in taken or file.origin in taken
        return "no longer holds the text that was ingested under its name" if is_other else None
    if record.forgotten:
        return "is forgotten already"
    if not record.position:
        return "has given the model no text"
    if record.deduped:
        return "was read under --dedupe, and which of its lines were skipped is not known"
    if file in verdict.shorter or counted_end(record) is None:
        return "is only partly ingested; ingest it to its end first"
    return None


class _Forgetter(Learner):
    def __init__(self, writer: Writer) -> None:
        require(writer, Need.ALL_COUNTS, "forget")
        require(writer, Need.EDITING, "forget", "wait for it to expire, or start a new model")
        upgrade(writer)
        super().__init__(writer)

    def add_document(self, texts: Iterable[bytes]) -> None:
        stream = self.new_stream()
        for text in texts:
            self.add(text, stream)

    def tidy(self) -> None:
        super().tidy()
        if self.writer.state.remembers_lines:
            warn("the filter of seen lines cannot forget: --dedupe will still skip these lines")

    def add(self, text: bytes, stream: TokenStream) -> None:
        super().add(text, stream)
        if self.lexicon.added:
            raise self._refusal(next(iter(self.lexicon.added)).decode())

    def apply(self, change: CountSource, transaction: Transaction) -> None:
        shape = self.settings.order, self.lexicon.id_limit
        join = Join(self.writer.counts, Rewritten(change, _negated), *shape, self.writer.resources)
        try:
            join.add_to(transaction, -self.pending.sentences, -self.pending.tokens)
        except CountBelowZero as error:
            raise self._refusal(" ".join(self.lexicon.names[error.ngram])) from None
        update_classes(self.writer, transaction, self.lexicon.id_limit)
        if len(join.vanished) and not self.settings.closed_vocabulary:
            transaction.update_words({}, [w.encode() for w in self.lexicon.names[join.vanished]])

    def _refusal(self, ngram: str) -> InputError:
        return InputError(
            f"this text was not ingested into {self.writer.path}: it has {ngram!r} more often "
            "than the model does. Nothing was changed; give the text just as it was ingested"
        )


def _negated(counts: Counts) -> Counts:
    return counts._replace(counts=np.negative(counts.counts))
