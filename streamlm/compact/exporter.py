"""Writes a quantised back-off form, as a model or as ARPA text."""

from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from streamlm.base.resources import Resources
from streamlm.base.settings import Settings
from streamlm.compact.codebooks import CODEBOOK_RECORDS, UNIGRAM_RECORD
from streamlm.compact.golomb_writer import write_golomb
from streamlm.compact.quantiser import QuantisedForm
from streamlm.compact.trie_writer import write_trie
from streamlm.estimators.base import Estimator
from streamlm.formats.arpa.stored_probabilities import StoredProbabilities
from streamlm.formats.arpa.text_writer import write_arpa
from streamlm.formats.output import scratch_beside
from streamlm.store.snapshot import Snapshot
from streamlm.store.writer import new_model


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
        books = form.codebooks
        if bits:
            write_golomb(form, snapshot, bits, writer.scratch, transaction)
        else:
            books = write_trie(form, snapshot.state.id_limit, writer, transaction)
        transaction.put_records(CODEBOOK_RECORDS, ((n, b.to_bytes()) for n, b in books.items()))
        transaction.put_records(UNIGRAM_RECORD, [(0, form.unigram_bytes())])
        transaction.update_words(snapshot.words.as_dict())
        transaction.hold_compact(form.header, snapshot, StoredProbabilities.name, quantize, bits)
    return form.header
