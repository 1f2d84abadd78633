"""The methods that say what a model holds."""

from typing import Any

from streamlm.model.opening import OpenModel, Paths
from streamlm.text.pieces import ReadOptions
from streamlm.text.tokenizers import Line


class Reports(OpenModel):
    def count(self, ngram: Line) -> int:
        """How often the n-gram was seen."""
        from streamlm.operations.count import count_of

        with self._reader.latest() as (snapshot, view):
            return count_of(snapshot, view.lexicon, ngram)

    def adjusted_count(self, ngram: Line) -> float:
        """What this model's estimator makes of that count: C(h) p(w | h)."""
        from streamlm.operations.count import adjusted_count_of

        with self._reader.latest() as (snapshot, view):
            return adjusted_count_of(snapshot, view, ngram)

    def top(self, order: int | None = None, k: int = 20) -> list[tuple[str, int]]:
        """The k commonest n-grams of an order, by default bigrams, with their counts."""
        from streamlm.operations.top import commonest

        with self._reader.latest() as (snapshot, view):
            return commonest(snapshot, view.lexicon, order, k)

    def word_counts(self, min_count: int = 0, size: int | None = None) -> list[tuple[str, int]]:
        """The words with their counts, commonest first: at most `size`, none below `min_count`."""
        from streamlm.operations.vocab import word_counts

        with self._reader.latest() as (snapshot, view):
            return word_counts(snapshot, view.lexicon, min_count, size)

    def classes(self, size: int | None = None) -> list[list[str]]:
        """The words of each learned class, commonest first. `size` is 50, 150 or 500."""
        from streamlm.operations.word_classes import word_classes

        with self._reader.latest() as (snapshot, view):
            return word_classes(snapshot, view.lexicon, size)

    def counts_of_counts(
        self, held_out: Paths | None = None, **reading: Any
    ) -> list[dict[str, Any]]:
        """By order: how many n-grams have each count, and their Good-Turing adjusted counts.

        With `held_out` files, also how often those n-grams occur there.
        """
        from streamlm.operations.counts_of_counts import counts_of_counts

        with self._reader.latest() as (snapshot, view):
            return counts_of_counts(snapshot, view, held_out, ReadOptions.of(**reading))

    def info(self) -> dict[str, Any]:
        """What is in the model: the fields of `streamlm info --json`."""
        from streamlm.operations.info import describe

        with self._reader.latest() as (snapshot, _):
            return describe(snapshot)
