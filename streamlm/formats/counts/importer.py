"""Count files into an ordinary model."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from streamlm.base import progress
from streamlm.base.errors import InputError, warn
from streamlm.base.ids import BOS, EOS, FIRST_WORD
from streamlm.base.resources import Resources
from streamlm.base.settings import MAX_ORDER, Settings
from streamlm.counting.keys import key_width
from streamlm.formats import line_parser
from streamlm.formats.counts.closure import Closure, require_room
from streamlm.formats.counts.files import CountFiles
from streamlm.formats.file_words import FileWords
from streamlm.formats.line_blocks import Block
from streamlm.formats.output import scratch_beside
from streamlm.ingest.join import Join
from streamlm.store.scratch import Scratch
from streamlm.store.sorter import Sorter
from streamlm.store.state import THRESHOLDED
from streamlm.store.writer import new_model
from streamlm.text.decoder import count_lines

_USUAL_SORTERS = 8
_FOR_THRESHOLDED = "witten-bell"  # it needs neither continuation counts nor counts-of-counts
_ADVICE = "`import` takes ARPA, or lines such as `the cat<TAB>12`; for text, use `streamlm ingest`"
_PROBLEMS = {
    line_parser.BAD_COUNT: f"it does not end in a whole count below 2^62. {_ADVICE}",
    line_parser.FEW_WORDS: f"it has a count but no words. {_ADVICE}",
}


def import_counts(
    path: Path,
    blocks: Iterable[Block],
    place: str,
    resources: Resources,
    *,
    files: CountFiles,
    order: int | None,
    encoding: str | None,
    force: bool,
) -> None:
    """`blocks` come by way of `files`, and `place` names those in messages."""
    with scratch_beside(path, resources) as scratch:
        listing = _Listing(scratch, order)
        progress.begin("reading counts")
        for block in blocks:
            listing.add(block)
        progress.begin("matching the orders")
        closure = Closure(listing.by_order, scratch, place)
        counts = closure.ngrams.sorted()
        root = counts.root()
        if not len(root.words) and files.has_books:
            raise InputError(f"{place} has no untagged n-grams in these years; give others")
        if not len(root.words):
            raise InputError(f"{place} has no counts of words. {_ADVICE}")
        unseen = np.setdiff1d(np.concatenate([root.words, *listing.uncounted]), root.words)
        unseen = unseen[unseen >= FIRST_WORD]
        vocabulary = listing.words.vocabulary(np.union1d(root.words, unseen), place, encoding)
        settings = Settings(closure.order, closed_vocabulary=bool(len(unseen)))
        thresholded = files.has_books or not closure.exact
        sentences = closure.openings or int(root.counts[root.words == EOS].sum())
        with (
            new_model(path, settings, resources, force=force) as writer,
            writer.transaction() as transaction,
        ):
            progress.begin("storing", counts.ngrams)
            join = Join(writer.counts, counts, closure.order, listing.words.id_limit, resources)
            join.add_to(transaction, sentences, int(root.counts.sum()))
            transaction.update_words(vocabulary)
            if thresholded:
                transaction.approximate(THRESHOLDED)
                transaction.set_default_estimator(_FOR_THRESHOLDED)

    if thresholded:
        warn(
            f"{place} lacks rare n-grams, on which Kneser-Ney depends, so the model's default "
            f"estimator is {_FOR_THRESHOLDED}; -e picks another"
        )
    if len(unseen):
        warn(
            f"{place} gives {len(unseen):,} word(s) the count 0, such as "
            f"{listing.words.quote(unseen[:1])}, so the model's vocabulary is fixed, as by --vocab"
        )
    if listing.straddling:
        warn(f"{place}: left out {listing.straddling:,} n-gram(s) that span a sentence boundary")
    if closure.repaired:
        warn(
            f"{place} lacks {closure.repaired:,} n-gram(s) that longer ones contain, such as "
            f"{listing.words.quote(closure.example)}; each gets the count that those imply"
        )
    if closure.overdrawn:
        warn(
            f"{place} has {closure.overdrawn:,} n-gram(s) with lower counts than their extensions "
            "add up to; the counts are kept as they are"
        )


class _Listing:
    """The n-grams as the files list them, summed."""

    def __init__(self, scratch: Scratch, longest: int | None) -> None:
        self._scratch, self._longest = scratch, longest
        self._totals = [0.0] * (MAX_ORDER + 1)
        self.words = FileWords()
        self.by_order: dict[int, Sorter] = {}
        self.straddling = 0
        self.uncounted: list[np.ndarray] = []  # the words whose unigram line says 0

    def add(self, block: Block) -> None:
        ids = np.empty(len(block.text) // 2 + 1, np.uint32)
        values = np.empty((2, count_lines(block.text)), np.int64)
        size, place = self.words.parse(
            line_parser.parse_counts, block.text, ids, values, learning=True
        )
        if size < 0:
            raise block.error(place, _PROBLEMS[size])
        counts, orders = values[:, :size]
        if not self._longest and orders.max(initial=0) > MAX_ORDER:
            raise InputError(
                f"{block.file} has a line of {orders.max()} words, after line "
                f"{block.first_line - 1}, and a model's order is at most {MAX_ORDER}; give --order"
            )
        self.words.to_ids(ids[: orders.sum()])
        starts = np.cumsum(orders) - orders
        if len(zeros := starts[(orders == 1) & (counts == 0)]):
            self.uncounted.append(ids[zeros])
        for order in np.unique(orders[orders <= (self._longest or MAX_ORDER)]).tolist():
            lines = np.flatnonzero((orders == order) & (counts > 0))
            rows = ids[starts[lines, None] + np.arange(order)]
            inside = (rows[:, 1:] != BOS).all(axis=1) & (rows[:, :-1] != EOS).all(axis=1)
            self.straddling += int(np.count_nonzero(~inside))
            if inside.any():
                self._add(rows[inside], counts[lines[inside]], block.file)

    def _add(self, rows: np.ndarray, counts: np.ndarray, file: str) -> None:
        order = rows.shape[1]
        self._totals[order] += float(counts.sum(dtype=np.float64))
        require_room(self._totals[order], order, file)
        if order not in self.by_order:
            self.by_order[order] = Sorter(self._scratch, key_width(order), _USUAL_SORTERS)
        self.by_order[order].add(rows, counts, 0)
