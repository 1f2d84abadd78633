"""A quantised model's n-grams. Each is stored by what its prefix and its suffix leave open.

The prefix is known by its index in the order below. The last word is known by a label: the rank of
the suffix among the followers of its own prefix (Pibiri and Venturini, 2017), or if the suffix is
not stored, the word's id with a flag. A bigram's label is the id.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from streamlm.compact.codebooks import Codebook, decoding
from streamlm.compact.trie_pages import BY_INDEX, BY_KEY, GUESSED, Pages
from streamlm.native import as_int, inline, kernel
from streamlm.store.database import Database
from streamlm.store.numbers import unzigzag
from streamlm.store.snapshot import Snapshot

ABSENT = -1
# What is stored of an n-gram: its index, or ABSENT; the label of the longer n-grams whose suffix it
# is; and its two codes.
MATCH = np.dtype([(name, np.int64) for name in ("index", "label", "probability", "backoff")])


def matches_of_words(ids: np.ndarray) -> np.ndarray:
    return ids.astype(np.int64).repeat(4).view(MATCH)


class Trie:
    """It has the orders that were opened."""

    def __init__(
        self, database: Database, ngrams: Sequence[int], id_limit: int, memory: int
    ) -> None:
        self._database, self._ngrams, self._memory = database, ngrams, memory
        self.label_bits, self._flag = id_limit.bit_length() + 1, 1 << id_limit.bit_length()
        self.books: dict[int, Codebook] = {}
        self.pages: dict[int, Pages] = {}

    @classmethod
    def of(cls, model: Snapshot, books: dict[int, Codebook], memory: int) -> "Trie":
        trie = cls(model.database, model.state.ngrams, model.state.id_limit, memory)
        for order in range(2, model.state.settings.order + 1):
            trie.open(order, books[order])
        return trie

    def open(self, order: int, book: Codebook) -> None:
        share = self._memory * self._ngrams[order - 1] // sum(self._ngrams)
        with decoding(self._database):
            self.pages[order] = Pages(self._database, order, self.label_bits, share)
        self.books[order] = book

    def lengthened(
        self, order: int, prefixes: np.ndarray, suffixes: np.ndarray, words: np.ndarray
    ) -> np.ndarray:
        """MATCH for the n-grams of this order that have these prefixes, suffixes and last words."""
        keys = prefixes["index"] << self.label_bits | suffixes["label"]
        return self._matches(order, self.pages[order].seek(BY_KEY, keys), prefixes, suffixes, words)

    def spans_of(self, rows: np.ndarray, longest: int) -> Iterator[np.ndarray]:
        """By length up to `longest`, MATCH for all rows' spans from column 0, then from 1..."""
        ids, size = rows.T.ravel(), len(rows)
        yield (spans := matches_of_words(ids))
        for order in range(2, longest + 1):
            spans = self.lengthened(order, spans[:-size], spans[size:], ids[(order - 1) * size :])
            yield spans

    def guesses(self, order: int, prefixes: np.ndarray, suffixes: np.ndarray) -> np.ndarray:
        """The guessed code of each n-gram's probability, or ABSENT where there is none."""
        out = np.full(len(prefixes), ABSENT)
        if order > 2:
            _guess_all(self.books[order - 1], self.books[order], prefixes, suffixes, out)
        return out

    def followers(self, contexts: Sequence[np.ndarray]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Given MATCH[1] for a context of each length from 1 up, each the suffix of the next: the
        words that are stored after each, and their MATCH.
        """
        words, matches = np.empty(0, np.uint32), np.empty(0, MATCH)
        for order, context in enumerate(contexts, 2):
            entries = self._after(order, int(context["index"][0]))
            labels, earlier = self._labels(entries), words
            suffixes, words = matches_of_words(labels), (labels & ~self._flag).astype(np.uint32)
            ranked = np.flatnonzero((labels < self._flag) & (order > 2))
            words[ranked], suffixes[ranked] = earlier[labels[ranked]], matches[labels[ranked]]
            matches = self._matches(order, entries, context.repeat(len(words)), suffixes, words)
            yield words, matches

    def spelled(self, order: int, indices: np.ndarray) -> np.ndarray:
        """uint32[indices, order]: the words of these n-grams."""
        if order == 1:
            return indices.astype(np.uint32)[:, None]
        entries = self.pages[order].seek(BY_INDEX, indices)
        prefixes, of_entry = np.unique(entries["key"] >> self.label_bits, return_inverse=True)
        contexts, labels = self.spelled(order - 1, prefixes), self._labels(entries)
        # A rank leads to the suffix's entry, and that one's label on to a shorter suffix.
        shorter = list(self.spans_of(contexts[:, 1:], order - 2)) if order > 2 else []
        for below, spans in reversed(list(enumerate(shorter, 2))):
            ranked, pages = np.flatnonzero(labels < self._flag), self.pages[below]
            owners = spans["index"][-len(contexts) :][of_entry[ranked]]
            firsts = pages.seek(BY_KEY, owners << self.label_bits)["index"]
            labels[ranked] = self._labels(pages.seek(BY_INDEX, firsts + labels[ranked]))
        return np.column_stack([contexts[of_entry], (labels & ~self._flag).astype(np.uint32)])

    def _after(self, order: int, prefix: int) -> np.ndarray:
        pages, keys = self.pages[order], np.array([prefix, prefix + 1]) << self.label_bits
        edges = pages.seek(BY_KEY, keys)
        start, stop = edges["index"] + (edges["key"] < keys) if prefix != ABSENT else (0, 0)
        return pages.seek(BY_INDEX, np.arange(start, stop))

    def _labels(self, entries: np.ndarray) -> np.ndarray:
        return entries["key"] & (1 << self.label_bits) - 1

    def _matches(self, order: int, entries: np.ndarray, *ngrams: np.ndarray) -> np.ndarray:
        out, book = np.empty(len(entries), MATCH), self.books[order]
        if _match(self.books.get(order - 1, book), book, self.label_bits, entries, *ngrams, out):
            raise self._database.damaged(f"one of its {order}-grams has an impossible code")
        return out


@inline
def _guess(below: Codebook, book: Codebook, backoff: int, lower: int) -> int:
    """The code nearest to p(w|h), from those of α(h) and p(w|h′), were w the only follower of h.

    All sums to 1 then if 1 − p(w|h) = α(h) (1 − p(w|h′)). The stored bytes depend on how this is
    rounded, so no product is added to anything: some machines would do the two in one step.
    """
    left, centres = below.backoffs[backoff] * (1 - below.probabilities[lower]), book.probabilities
    code, size = 0, len(centres)
    while size > 1:
        half = size >> 1
        upper = np.uint64(code + half)
        code += half * (2 - (centres[upper - np.uint64(1)] + centres[upper]) > 2 * left)
        size -= half
    return code


@kernel
def _guess_all(
    below: Codebook, book: Codebook, prefixes: np.ndarray, suffixes: np.ndarray, out: np.ndarray
) -> None:
    """Fill int64 `out` where the suffix is stored."""
    for at in range(len(out)):
        if suffixes[at]["index"] != ABSENT:
            out[at] = _guess(below, book, prefixes[at]["backoff"], suffixes[at]["probability"])


@kernel
def _match(
    below: Codebook,
    book: Codebook,
    label_bits: int,
    entries: np.ndarray,
    prefixes: np.ndarray,
    suffixes: np.ndarray,
    words: np.ndarray,
    out: np.ndarray,
) -> int:
    """Fill MATCH `out`, given the ENTRY that a search for each n-gram ended at. Returns 1 at a code
    that its book lacks, and else 0.
    """
    for at in range(len(out)):
        entry, prefix, suffix, match = entries[at], prefixes[at], suffixes[at], out[at]
        key = prefix["index"] << label_bits | suffix["label"]
        if key >= 0 and key == entry["key"]:
            code = entry["probability"]
            if entry["kind"] == GUESSED:
                if not _has_codes(below, suffix["probability"], prefix["backoff"]):
                    return 1
                guess = _guess(below, book, prefix["backoff"], suffix["probability"])
                code = guess + unzigzag(code)
            if not _has_codes(book, code, entry["backoff"]):
                return 1
            match["index"], match["label"] = entry["index"], entry["rank"]
            match["probability"], match["backoff"] = code, entry["backoff"]
        else:
            match["index"], match["label"] = ABSENT, 1 << label_bits - 1 | as_int(words[at])
            match["probability"] = match["backoff"] = 0
    return 0


@inline
def _has_codes(book: Codebook, probability: int, backoff: int) -> bool:
    return 0 <= probability < len(book.probabilities) and 0 <= backoff < len(book.backoffs)
