"""Writes a quantised back-off form, as a model or as ARPA text."""

from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamlm.base import progress
from streamlm.base.resources import Resources
from streamlm.base.settings import Settings
from streamlm.compact.codebooks import CODEBOOK_RECORDS
from streamlm.compact.golomb_writer import write_golomb
from streamlm.compact.quantiser import QuantisedForm
from streamlm.estimators.base import Estimator
from streamlm.formats.arpa.entries import Entries, Rows
from streamlm.formats.arpa.stored_probabilities import StoredProbabilities
from streamlm.formats.arpa.text_writer import to_units, write_arpa
from streamlm.formats.output import scratch_beside
from streamlm.store.snapshot import Snapshot
from streamlm.store.transaction import Transaction
from streamlm.store.writer import Writer, new_model


def export_quantised_arpa(
    snapshot: Snapshot,
    estimator: Estimator,
    output: Path,
    resources: Resources,
    *,
    quantize: int,
    force: bool,
) -> list[int]:
    """Returns the n-grams written, by order."""
    with scratch_beside(output, resources) as scratch, ExitStack() as threads:
        form = QuantisedForm(snapshot, estimator, scratch, quantize)
        higher = [threads.enter_context(closing(form.section(n))) for n in form.codebooks]
        contents = form.names, form.header, [[form.unigrams], *higher]
        return write_arpa(
            output, *contents, resources, force=force, least=form.least_order, quantised=True
        )


def export_compact(
    snapshot: Snapshot,
    estimator: Estimator,
    output: Path,
    resources: Resources,
    settings: Settings,
    bits: int | None,
    *,
    quantize: int,
    force: bool,
) -> list[int]:
    """With the `bits` of its keys, it is Golomb-coded. `settings` say how it reads text.

    Returns the n-grams written, by order.
    """
    settings = replace(settings, order=snapshot.state.settings.order)
    with (
        new_model(output, settings, resources, force=force) as writer,
        writer.transaction() as transaction,
    ):
        form = QuantisedForm(snapshot, estimator, writer.scratch, quantize)
        if bits:
            write_golomb(form, snapshot, bits, writer.scratch, transaction)
        else:
            _write_tree(form, writer, transaction)
        books = {order: book.to_bytes() for order, book in form.codebooks.items()}
        transaction.put_records(CODEBOOK_RECORDS, books.items())
        transaction.update_words(snapshot.words.as_dict())
        transaction.hold_compact(form.header, snapshot, StoredProbabilities.name, quantize, bits)
    return form.header


def _write_tree(form: QuantisedForm, writer: Writer, transaction: Transaction) -> None:
    entries, (words, probabilities, backoffs) = Entries(writer), form.unigrams
    assert backoffs is not None
    entries.add(Rows(words, np.minimum(to_units(probabilities), 0), to_units(backoffs)))
    progress.begin("quantising", sum(form.header[1:]))
    for order in form.codebooks:
        with closing(form.coded(order)) as section:
            for rows in section:
                entries.add(Rows(*rows))
                progress.advance(len(rows.ids))
    transaction.list_segments(entries.tree().write(transaction))
