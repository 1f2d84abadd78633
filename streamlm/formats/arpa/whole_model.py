"""The back-off form of an estimator that is worked out in memory."""

from collections.abc import Generator

import numpy as np

from streamlm.base.ids import GAP
from streamlm.estimators.whole_model import WholeModelEstimator, pairs_of
from streamlm.formats.arpa.nemo import suits_nemo, warn_if_left_out
from streamlm.formats.arpa.text_writer import FILLER_BIGRAMS, ArpaRows, log10_of
from streamlm.formats.line_renderer import pieces_of
from streamlm.formats.ngrams import distinct, ids_of
from streamlm.query.whole_model import WholeModelScorer
from streamlm.store.scratch import Scratch
from streamlm.store.snapshot import Snapshot


class WholeModelForm:
    """Besides the listed n-grams, it has every context, prefix and suffix that a reader needs."""

    def __init__(
        self,
        snapshot: Snapshot,
        estimator: WholeModelEstimator,
        scratch: Scratch,
        *,
        for_nemo: bool,
    ) -> None:
        self._scorer = WholeModelScorer(snapshot, estimator, scratch.resources)
        estimates, top = self._scorer.estimates, snapshot.state.settings.order
        self._ngrams = {order: np.empty((0, order), np.uint32) for order in range(2, top + 2)}
        for order in range(len(estimates), 1, -1):
            estimate, longer = estimates[order - 1], self._ngrams[order + 1]
            rows, words = pairs_of(estimate.codes)
            contexts = estimate.order.h.keys[rows, order - 2 :: -1]
            listed = np.column_stack([contexts, words.astype(np.uint32)])
            needed = [listed, longer[:, :-1], longer[:, 1:]]
            for above in estimates[order : order + 1]:
                needed.append(above.order.h.keys[above.weights != 1, order - 1 :: -1])
            self._ngrams[order] = ids_of(distinct(np.concatenate(needed), order - 1), order)
        if for_nemo:
            self._leave_out_unknown_words()
        if not len(self._ngrams[2]):
            self._ngrams[2] = FILLER_BIGRAMS
        self.header = snapshot.state.header_ngrams
        self.header[1:] = [len(self._ngrams[order]) for order in range(2, top + 1)]
        # An empty order stays if the back-offs below it would otherwise be lost.
        self.least_order = 2 if for_nemo else max(len(estimates), 2)

    def unigrams(self, words: np.ndarray) -> ArpaRows:
        return self._rows(words[:, None])

    def section(self, order: int) -> Generator[ArpaRows, None, None]:
        for span in pieces_of(len(self._ngrams[order])):
            yield self._rows(self._ngrams[order][span])

    def _leave_out_unknown_words(self) -> None:
        kept = {order: ids[suits_nemo(ids)] for order, ids in self._ngrams.items()}
        warn_if_left_out(sum(map(len, self._ngrams.values())) - sum(map(len, kept.values())))
        self._ngrams = kept

    def _rows(self, ngrams: np.ndarray) -> ArpaRows:
        scorer, (size, order) = self._scorer, ngrams.shape
        ids, ends = np.insert(ngrams, 0, GAP, axis=1).ravel(), np.arange(1, size + 1) * (order + 1)
        probabilities = scorer.probabilities_of(
            ngrams[:, -1], scorer.contexts_before(ids, ends - 1)
        )
        weights = np.ones(size)
        for contexts, rows in scorer.contexts_before(ids, ends)[order:]:
            weights[contexts] = scorer.estimates[order].weights[rows]
        return ArpaRows(ngrams, log10_of(probabilities), log10_of(weights))
